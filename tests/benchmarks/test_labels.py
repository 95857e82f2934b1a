"""Label sets from one fit, beside refits and CV+."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from loobench import Query, Sample, Training
from loobench.datasets.labelled import Mixture
from loobench.learners import RLM, ClassMeans, Logistic, SklearnLearner
from loobench.methods import LabelCVPlus, LabelFull, LabelFullCertified, LabelFullExact, LabelLeaveOneOutStable
from support.labels import clouds
from support.large import in_turns

METHODS = {"loo-stab": LabelLeaveOneOutStable(), "full": LabelFull(score="margin")}


def solve(name, data):
    train = Training.of(RLM(), data.X, data.y, 0, has_labels=True)
    return METHODS[name].checked_labels(train, METHODS[name].fit(train), Query(data.X_test), 0.1)


@pytest.mark.parametrize(("name", "rows"), [("full", 1000), *(("loo-stab", 10**power) for power in (3, 4, 5))])
def test_labels(benchmark, name, rows):
    data = Mixture(classes=10, separation=3.0).checked_sample(rows, rows, seed=0)
    sets = benchmark.pedantic(solve, [name, data], rounds=3 if name == "full" else 7, warmup_rounds=1)
    tracemalloc.start()
    solve(name, data)
    benchmark.extra_info |= {"peak_bytes": tracemalloc.get_traced_memory()[1], "size": float(sets.sizes().mean())}
    tracemalloc.stop()
    assert sets.contains(data.y_test).mean() > 0.87
    assert sets.sizes().mean() < 2


def sets_by(method, learner, data):
    train = Training.of(learner, data.X, data.y, 0, has_labels=True)
    return method.checked_labels(train, method.fit(train), Query(data.X_test), 0.1).members


@pytest.mark.parametrize(("classes", "rows"), [(3, 500), (11, 150)])
def test_logistic_beside_refits(benchmark, classes, rows):
    data = Mixture(classes=classes, d=10).checked_sample(rows, 50, seed=0)
    calls = (partial(sets_by, method, Logistic(), data) for method in (LabelFullCertified(), LabelFull()))
    certified, seconds, refit_seconds = in_turns(benchmark, *calls, rounds=2)
    full = sets_by(LabelFull(), Logistic(), data)
    benchmark.extra_info |= {
        "ratio": float(np.median(refit_seconds / seconds)),
        "differing": (certified != full).mean(),
    }
    assert (full <= certified).all()


def test_class_means_beside_cv_plus(benchmark):
    """The peer is scikit-learn's logistic regression, untuned, on rows of unit length."""
    X, y = clouds(1300, 384, 48, apart=0.8)
    data = Sample(X[:800], y[:800], X[800:], y[800:])
    peer = SklearnLearner(estimator=LogisticRegression(C=10))
    calls = partial(sets_by, LabelFullExact(), ClassMeans(), data), partial(sets_by, LabelCVPlus(), peer, data)
    sets, seconds, peer_seconds = in_turns(benchmark, *calls, rounds=3)
    benchmark.extra_info["ratio"] = float(np.median(seconds / peer_seconds))
    assert sets[np.arange(500), data.y_test.astype(int)].mean() > 0.85
