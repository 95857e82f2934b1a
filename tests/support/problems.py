"""Data for tests, and short ways to call a method on it."""

import numpy as np
from hypothesis import strategies as st

from loobench import Learner, Query, Sample, Training
from loobench.core.metered import MeteredLearner
from loobench.testing.audit import dense


def regression(n=40, d=4, m=5, seed=0, noise=0.5):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n + m, d)) / np.sqrt(d)
    y = X @ rng.standard_normal(d) + noise * rng.standard_normal(n + m)
    return Sample(X[:n], y[:n], X[n:], y[n:])


@st.composite
def awkward_regressions(draw):
    """Small problems that may have d > n, outliers, high-leverage, repeated and all-zero rows."""
    data = regression(draw(st.integers(3, 40)), draw(st.sampled_from([1, 2, 6, 50])), 3, draw(st.integers(0, 10**6)))
    if draw(st.booleans()):
        data.y[::4] *= 40
    if draw(st.booleans()):
        data.X[0] *= 20
    if draw(st.booleans()):
        data.X[1], data.y[1], data.X_test[1] = data.X[2], data.y[2], data.X[2]
    if draw(st.booleans()):
        data.X[-1] = 0
    data.X_test[0] *= draw(st.sampled_from([0.0, 1.0, 15.0]))
    return data


def training(learner, data, seed=0, pilot=0):
    return Training.of(learner, data.X, data.y, seed, pilot, data.groups)


def sets_of(method, learner, data, alpha=0.1, seed=0, pilot=0):
    train = training(learner, data, seed, pilot)
    test = Query(data.X_test, data.y_test if method.needs_test_labels else None, groups=data.test_groups)
    return method.checked_sets(train, method.fit(train), test, alpha)


def p_values_of(method, learner, data, threshold=0.0, seed=0):
    train = training(learner, data, seed)
    test = Query(data.X_test, thresholds=np.full(len(data.X_test), threshold, dtype=float))
    return method.checked_p_values(train, method.fit(train), test)


def tau_of(learner, data, kind="leave_one_out", seed=0):
    """Shape (m, n + 1): τ at the training rows, then at the test row."""
    metered, arrays = MeteredLearner(learner), (data.X, data.y, data.X_test)
    model = [metered.fit(data.X, data.y, seed)] if kind == "leave_one_out" else []
    return dense(getattr(metered, kind)(*model, *arrays), len(data.y), len(data.X_test))


class Constant(Learner):
    """Predicts ``float(value)`` everywhere, in an array with ``columns`` columns if that is set."""

    name = "constant"

    value: str = "0"
    columns: int = 0

    def fit(self, X, y, seed):
        return self

    def predict(self, X):
        return np.full((len(X), self.columns) if self.columns else len(X), float(self.value))
