"""Labelled rows, and a method's sets for the last of them."""

import numpy as np

from loobench import Query, Training


def clouds(n, d, classes, seed=0, apart=1.5):
    rng = np.random.default_rng(seed)
    y = rng.integers(classes, size=n)
    return (apart * rng.normal(size=(classes, d))[y] / d**0.25 + rng.normal(size=(n, d))) / d**0.5, y.astype(float)


def with_lone_rows(X, y):
    """Two classes of one row. While either row is held out, training lacks its class."""
    return X, np.concatenate([[90.0, 91.0], y[2:]])


def label_sets(method, learner, X, y, n, alpha=0.1):
    train = Training.of(learner, X[:n], y[:n], 0, has_labels=True)
    return method.checked_labels(train, method.fit(train), Query(X[n:]), alpha).members
