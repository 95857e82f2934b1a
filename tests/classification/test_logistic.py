"""The logistic regression against scikit-learn's, and its stable sets against refits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

from loobench import ConformalClassifier
from loobench.learners import Logistic
from loobench.learners.logistic import bounds
from loobench.methods import LabelFull, LabelFullCertified, LabelLeaveOneOutStable
from loobench.testing import examine_learner, rotation_test
from support.labels import clouds, label_sets, with_lone_rows

pytestmark = pytest.mark.filterwarnings("ignore::loobench.LoobenchWarning")


def test_the_fit_is_scikit_learns():
    X, y = clouds(80, 4, 3)
    peer = LogisticRegression(C=1 / (80 * 0.01), fit_intercept=False, tol=1e-10, max_iter=1000)
    expected = peer.fit(ones := np.column_stack([X, np.ones(80)]), y).predict_proba(ones)
    assert Logistic(l2=0.01).fit_classes(X, y.astype(int), 3).probabilities(X) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("n", "d", "classes", "l2", "score", "is_dense"),
    [
        (120, 3, 3, 0.01, "lac", True),
        (60, 4, 5, 0.001, "margin", True),
        (30, 50, 3, 0.003, "lac", True),
        (60, 4, 4, 0.003, "lac", False),
    ],
)
def test_the_stable_sets_hold_those_of_refits_and_the_certified_ones_little_more(
    n, d, classes, l2, score, is_dense, monkeypatch
):
    if not is_dense:
        monkeypatch.setattr(bounds, "_MOST_DENSE_WEIGHTS", 0)
    X, y = clouds(n + 110 // classes, d, classes)
    methods = LabelFull, LabelFullCertified, LabelLeaveOneOutStable
    full, certified, stable = (label_sets(each(score=score), Logistic(l2=l2), X, y, n) for each in methods)
    assert (full <= certified).all() and (certified <= stable).all()
    assert (certified != full).mean() < 0.01
    assert not full.all()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([1e-4, 1e-2, 1.0]), st.sampled_from([0.1, 1.0, 30.0]))
def test_no_label_is_lost_on_counts_that_tie(seed, l2, scale):
    rng = np.random.default_rng(seed)
    X, y = scale * rng.poisson(0.7, (28, 2)), rng.integers(3, size=28).astype(float)
    full, certified = (label_sets(each(), Logistic(l2=l2), X, y, 24, 0.3) for each in (LabelFull, LabelFullCertified))
    assert (full <= certified).all()


@pytest.mark.parametrize("method", [LabelLeaveOneOutStable(), LabelFullCertified()], ids=lambda each: each.name)
def test_rotation_with_classes_of_one_row(method):
    found = rotation_test(method, Logistic(l2=0.05), *with_lone_rows(*clouds(30, 2, 3)), alpha=0.2)
    assert found.passed and found.rows == 30


def test_the_audit_finds_a_reach_that_is_too_short(monkeypatch):
    reaches = bounds._Curvature.reaches
    monkeypatch.setattr(bounds._Curvature, "reaches", lambda self, X: reaches(self, X) / 5)
    monkeypatch.setattr("loobench.testing.learners.judge_rotation", lambda *_: ("skip", ""))
    assert [each.name for each in examine_learner(Logistic(l2=0.1)).failures] == ["label bound"]


def test_the_estimator_tunes_it_and_certifies_its_sets():
    X, y = clouds(500, 3, 3)
    model = ConformalClassifier("logistic", random_state=0).fit(X[:300] * [1, 100, 1e4], y[:300])
    assert (model.method_.name, model.guarantee_) == ("full-certified", "exact")
    assert model.learner_.l2 != Logistic().l2
    sets = model.predict_sets(X[300:] * [1, 100, 1e4])
    assert sets[np.arange(200), y[300:].astype(int)].mean() > 0.82 and sets.sum(axis=1).mean() < 2.3
