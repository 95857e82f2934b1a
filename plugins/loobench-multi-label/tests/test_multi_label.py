import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

import loobench
from loobench import ConformalPredictor, InputError, LoobenchWarning, Query, Training, Unsupported
from loobench.learners import RLM, Ridge
from loobench.testing import check_method, rotation_test
from loobench_multi_label import LeaveOneOutStable, MapieRiskControl, Split
from loobench_multi_label.methods import outputs_of
from loobench_multi_label.tables import TABLES
from support.runs import cli


def table(n, seed=0):
    """About a fifth of the rows have no label."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=(n, 4)), np.ones(n)])
    return X, (X[:, :4] + 0.7 * rng.normal(size=(n, 4)) > 0.5).astype(float)


def missed(Y, sets):
    return ((Y == 1) & ~sets).sum(axis=1) / np.maximum(Y.sum(axis=1), 1)


def threshold(outputs, Y, alpha):
    """The definition, tried at every output."""
    allowed = [
        t for t in [*outputs.ravel(), np.inf] if missed(Y, outputs >= t).sum() + 1 <= alpha * (len(Y) + 1) + 1e-9
    ]
    return max(allowed, default=-np.inf)


def sets_of(method, learner, X, Y, n, alpha):
    train = Training.of(learner, X[:n], Y[:n], 0)
    return (fitted := method.fit(train)), method.label_sets(train, fitted, Query(X[n:]), alpha)


@pytest.mark.filterwarnings("ignore::loobench.LoobenchWarning")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(8, 60), st.sampled_from([0.05, 0.1, 0.3, 0.9]), st.booleans())
def test_split_is_the_definition(seed, n, alpha, has_ties):
    X, Y = table(n + 10, seed)
    X = X.round() if has_ties else X
    fitted, sets = sets_of(Split(), Ridge(), X, Y, n, alpha)
    least = threshold(fitted.outputs, Y[fitted.rows], alpha)
    assert (sets == (outputs_of(fitted.models, X[n:]) >= least - 1e-10)).all()


@pytest.mark.parametrize("learner", [RLM(l2=0.1), RLM(l2=3.0, epsilon=0.2, bound="paper")])
def test_the_stable_set_holds_that_of_a_refit_with_the_true_labels(learner):
    X, Y = table(140)
    _, sets = sets_of(LeaveOneOutStable(), learner, X, Y, 100, 0.2)
    for row, own in zip(range(100, 140), sets, strict=True):
        rows = [*range(100), row]
        outputs = np.column_stack([learner.fit(X[rows], column.copy(), 0).predict(X[rows]) for column in Y[rows].T])
        assert (own >= (outputs[-1] >= threshold(outputs[:-1], Y[:100], 0.2))).all()
    assert not sets.all()


@pytest.mark.slow
@pytest.mark.parametrize("method", [Split(), LeaveOneOutStable()], ids=lambda each: each.name)
def test_each_method_passes_its_checks(method):
    assert all(each.status == "pass" for each in check_method(method).checks)


def test_the_rotation_test_adds_up_shares_and_can_fail():
    class Careless(Split):
        def label_sets(self, train, fitted, test, alpha):
            return super().label_sets(train, fitted, test, 1.5 * alpha)

    found = [rotation_test(method, Ridge(), *table(100), 0.2) for method in (Split(), Careless())]
    assert [each.passed for each in found] == [True, False]


def test_split_is_mapies_risk_control_but_for_its_grid():
    X, Y = table(700)
    X, Y = X[Y.any(axis=1)], Y[Y.any(axis=1)]
    ours = sets_of(Split(), Ridge(), X, Y, 200, 0.1)[1]
    coarse, fine = (sets_of(MapieRiskControl(thresholds=size), Ridge(), X, Y, 200, 0.1)[1] for size in (10, 1000))
    assert (ours <= fine).all() and (ours <= coarse).all()
    assert (ours != fine).mean() < 0.003 < (ours != coarse).mean()


@pytest.mark.parametrize(
    ("method", "learner"), [("loo-stab", None), ("split", "logistic"), ("split", LogisticRegression())]
)
def test_the_estimator_takes_a_frame_of_flags_and_saves(method, learner, tmp_path):
    X, Y = table(1400)
    # No training row has the last label.
    labels = pd.DataFrame(Y == 1).assign(unseen=False)
    model = ConformalPredictor("multi-label", method, learner, random_state=0).fit(X[:800], labels[:800])
    sets = model.predict(X[800:])
    assert (sets.dtype, sets.shape, sets[:, -1].any()) == (bool, (600, 5), False)
    assert 0.05 < missed(Y[800:], sets[:, :4]).mean() < 0.135
    model.save(tmp_path / "m")
    assert (loobench.load(tmp_path / "m").predict(X[800:]) == sets).all()


def test_bad_labels_get_their_cause():
    (X, Y), model = table(60), ConformalPredictor("multi-label", "split")
    for y, cause in [(2 * Y, "one holds 2"), (np.where(Y, np.nan, 0), "no value in row"), (Y[:, 0], "several columns")]:
        with pytest.raises((InputError, Unsupported), match=cause):
            model.fit(X, y)
    with pytest.warns(LoobenchWarning, match="too few"):
        assert model.fit(X[:10], Y[:10]).predict(X[:3]).all()
    assert not model.fit(X, 0 * Y).predict(X).any()


@pytest.mark.slow
def test_its_suite_reports_and_compares(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert f"{6 * len(TABLES)} cells" in cli("run", "multi-label", "--dry-run").stdout
    keys = 'name = "e"\ntask = "multi-label"\nrepeats = 3\ndatasets = "yeast"\nlearners = "ridge"\nmethods = "split"'
    Path("suite.toml").write_text(f"[[experiment]]\n{keys}")
    cli("run", "suite.toml", "--out", "out", "--jobs", 1)
    assert "Missed share" in Path("out/index.html").read_text()
    assert len(json.loads(cli("compare", "out", "out", "--format", "json").stdout)["cells"]) == 1
