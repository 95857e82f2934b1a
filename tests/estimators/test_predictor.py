"""One estimator for any task, against the estimators of the built-in ones."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

import loobench
from loobench import ConformalPredictor, ConformalRegressor, ConformalSelector, InputError, Unsupported
from support.runs import ROOT

rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"a": rng.normal(size=260) * 1e3, "kind": rng.choice(["x", "y"], 260)})
Y = 500 + FRAME["a"] / 100 + 20 * (FRAME["kind"] == "x") + rng.normal(size=260)
OLD, NEW = FRAME[:200], FRAME[200:]


@pytest.mark.parametrize(
    ("method", "learner"), [("loo-stab", None), ("full-exact", "ridge"), ("split", LinearRegression())]
)
def test_intervals_are_the_regressors(method, learner):
    ours = ConformalPredictor("intervals", method, learner, [0.1, 0.2], 0).fit(OLD, Y[:200])
    theirs = ConformalRegressor(learner, method, random_state=0).fit(OLD, Y[:200])
    for answer, alpha in zip(ours.predict(NEW), [0.1, 0.2], strict=True):
        assert answer.hull() == pytest.approx(theirs.predict_interval(NEW, alpha))


def test_quantiles_are_in_the_users_units():
    answer = ConformalPredictor("quantiles", "split", random_state=0).fit(OLD, Y[:200]).predict(NEW)
    assert np.abs(answer.quantiles[:, 3] - Y[200:]).mean() < 2


def test_label_sets_hold_the_users_labels():
    labels = np.where(Y > 510, "high", "low")
    sets = ConformalPredictor("classification", "split", random_state=0).fit(OLD, labels[:200]).predict(NEW)
    assert sets.classes.tolist() == ["high", "low"]
    assert sets.contains(labels[200:]).mean() > 0.75 and sets.sizes().mean() < 1.2


def test_screening_takes_thresholds_and_guesses_none():
    model = ConformalPredictor("screening", "cfbh", level=0.2, random_state=0).fit(OLD, Y[:200])
    expected = ConformalSelector(method="cfbh", q=0.2, random_state=0).fit(OLD, Y[:200]).select(NEW, 510)
    assert expected.any() and (model.predict(NEW, thresholds=510) == expected).all()
    with pytest.raises(InputError, match="needs `thresholds`"):
        model.predict(NEW)
    assert 0.2 < clone(model).fit(OLD, Y[:200] > 510).predict(NEW).mean() < 0.8


def test_it_fits_once_and_saves(tmp_path):
    model = ConformalPredictor("intervals", "loo-stab", random_state=0).fit(OLD, Y[:200])
    first, _ = model.predict(NEW), model.predict(NEW, 0.3)
    assert model._train.learner.counts.fits == 1
    model.save(tmp_path / "m")
    assert (loobench.load(tmp_path / "m").predict(NEW).hull() == first.hull()).all()


class Ceilings(loobench.Task):
    """It has only ``answers``, as a task of release 0.3 has, and does not say how to change their units."""

    name, target_metric, quality_metric = "ceilings", "overrun", "headroom"

    def answers(self, method, train, test, levels):
        return [np.full(len(test.X), loobench.conformal_quantile(train.y[train.scored], each)) for each in levels]


class Constant(loobench.Method):
    name, task = "constant", "ceilings"


def test_a_task_with_only_answers_gets_the_responses_as_they_are():
    ceilings = ConformalPredictor(Ceilings(), Constant(), random_state=0).fit(OLD, Y[:200]).predict(NEW)
    assert ceilings == pytest.approx(np.quantile(Y, 0.9), abs=4)


@pytest.mark.parametrize(
    ("task", "method", "y", "cause"),
    [
        ("interval", "split", Y, "Did you mean 'intervals'"),
        ("forecasting", "aci", Y, "use ConformalForecaster"),
        ("screening", "loo-stab", Y, "is for intervals"),
        ("intervals", "split", np.column_stack([Y, Y]), "One target"),
        ("intervals", "split", Y.where(Y.index != 7), "no value in row 7"),
        ("intervals", "split", FRAME["kind"], "numbers only"),
    ],
)
def test_bad_input_gets_its_cause(task, method, y, cause):
    with pytest.raises((InputError, Unsupported), match=cause):
        ConformalPredictor(task, method).fit(FRAME, y)


@pytest.mark.parametrize("plugin", ["regions", "multi-label"])
def test_a_task_plugin_and_loobench_meet_only_in_public_names(plugin):
    for path in ROOT.glob(f"plugins/loobench-{plugin}/src/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "loobench":
                public = loobench.__all__ if node.module == "loobench" else ["encoded_frame"]
                assert {each.name for each in node.names} <= set(public), path
    named = re.compile(rf"""["'`_]{plugin.replace("-", "[-_]")}["'`.]""")
    assert [path for path in ROOT.glob("loobench/**/*.py") if named.search(path.read_text())] == []
