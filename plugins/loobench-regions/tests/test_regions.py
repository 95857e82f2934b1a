import json
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression

import loobench
from loobench import ConformalPredictor, InputError, LoobenchWarning, Query, Training, Unsupported
from loobench.learners import RLM, SGD
from loobench.testing import check_method, rotation_test
from loobench_regions import Bonferroni, LeaveOneOutStable, Regions, Split
from loobench_regions.shapes import Shape
from loobench_regions.tables import TABLES
from support.runs import cli


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    X, noise = rng.normal(size=(n, 3)), rng.normal(size=(n, 3))
    return X, X + noise @ np.array([[1, 0.9, 0.5], [0, 0.4, 0], [0, 0, 0.7]])


@pytest.mark.slow
@pytest.mark.parametrize("method", [Split(), LeaveOneOutStable(), Bonferroni()], ids=lambda each: each.name)
def test_each_method_passes_its_checks(method):
    assert all(each.status == "pass" for each in check_method(method).checks)


@pytest.mark.parametrize("method", [Split(shape="box"), LeaveOneOutStable(shape="box")], ids=lambda each: each.name)
def test_boxes_pass_the_rotation_test_on_counts(method):
    X, Y = table(50)
    assert rotation_test(method, RLM(l2=1.0), X.round(), Y.round(), 0.3).passed


@pytest.mark.parametrize(
    ("shape", "learner"), [("box", RLM(l2=0.1)), ("ellipsoid", RLM(l2=0.1)), ("ellipsoid", RLM(l2=1.0, bound="paper"))]
)
def test_the_stable_region_holds_every_response_that_a_refit_keeps(shape, learner):
    (X, Y), method, rng = table(81), LeaveOneOutStable(shape=shape), np.random.default_rng(1)
    fitted = method.fit(Training.of(learner, X[:80], Y[:80], 0))
    region, train, kept = method.regions(fitted, Query(X[80:]), 0.2), fitted.train, 0
    radius, rows = loobench.conformal_quantile(fitted.shape.lengths(fitted.residuals), 0.2), np.vstack([train.X, X[80]])
    for direction in rng.normal(size=(120, 3)):
        # Near the edge, where the refit decides.
        y = region.centres[0] + direction / fitted.shape.lengths(direction) * radius * rng.uniform(0.9, 1.2)
        responses = np.vstack([train.y, y])
        refit = np.column_stack([learner.fit(rows, column.copy(), 0).predict(rows) for column in responses.T])
        *scores, own = fitted.shape.lengths(responses - refit)[train.pilot :]
        if own <= loobench.conformal_quantile(scores, 0.2):
            kept += 1
            assert region.contains([y])[0]
    assert 10 < kept < 110


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(2, 10), st.booleans(), st.integers(0, 999))
def test_no_move_within_the_box_changes_a_length_by_more_than_the_bound(q, is_box, seed):
    rng = np.random.default_rng(seed)
    residuals = rng.normal(size=(30, q)) @ rng.normal(size=(q, q))
    shape, tau = Shape.of(residuals, residuals, is_box=is_box), rng.exponential(size=q)
    corners = np.array(list(product([-1, 1], repeat=q))) * tau
    assert shape.lengths(corners).max() <= shape.largest_moves(tau) * (1 + 1e-12)


@pytest.mark.parametrize("is_box", [True, False])
def test_volumes_and_intervals_are_those_of_the_points_inside(is_box):
    residuals = table(100)[1] * [1, 2, 3]
    points = np.random.default_rng(0).uniform(-10, 10, (400_000, 3))
    regions = Regions(np.zeros(points.shape), np.full(len(points), 1.5), Shape.of(residuals, residuals, is_box=is_box))
    inside = points[regions.contains(points)]
    assert regions.volumes()[0] == pytest.approx(len(inside) / len(points) * 20**3, rel=0.03)
    assert regions.intervals()[0, :, 1] == pytest.approx(inside.max(axis=0), rel=0.05)


@pytest.mark.parametrize("method", ["split", "loo-stab", "bonferroni"])
def test_the_units_of_the_responses_change_no_answer(method):
    (X, Y), units, centres = table(900), np.array([1e-6, 1.0, 1e9]), np.array([0, 1e7, -1e9])
    plain, scaled = (
        ConformalPredictor("regions", method, random_state=0).fit(X[:500], each[:500]).predict(X[500:])
        for each in (Y, Y * units + centres)
    )
    assert (scaled.contains(Y[500:] * units + centres) == plain.contains(Y[500:])).all()
    assert scaled.volumes() == pytest.approx(plain.volumes() * units.prod(), rel=1e-5)
    assert 0.85 < plain.contains(Y[500:]).mean() < 0.98


@pytest.mark.parametrize("method", ["split", "loo-stab"])
def test_a_collinear_response_is_covered_by_a_thin_ellipsoid(method):
    X, Y = table(1500)
    Y[:, 2] = Y[:, 0] + Y[:, 1]
    thin, box = (
        ConformalPredictor("regions", each, random_state=0).fit(X[:1000], Y[:1000]).predict(X[1000:])
        for each in (method, "bonferroni")
    )
    assert thin.contains(Y[1000:]).mean() > 0.86
    assert np.median(thin.volumes()) < 0.5 * np.median(box.volumes())


def test_bad_responses_get_their_cause():
    X, Y = table(100)
    model, frame = ConformalPredictor("regions", "split"), pd.DataFrame(Y, columns=["a", "b", "c"])
    for y, cause in [
        (frame.assign(b=3.0), "response 2 of 3 is constant"),
        (frame.assign(c=frame["c"].where(frame.index != 4)), "no value in row 4, column 'c'"),
        (frame["a"], "several columns"),
    ]:
        with pytest.raises((InputError, Unsupported), match=cause):
            model.fit(X, y)
    regions = model.fit(X, frame).predict(X[:2])
    for responses, cause in [([[0, np.nan, 0]] * 2, "missing response"), (Y[:2, :2], "must have the shape")]:
        with pytest.raises(InputError, match=cause):
            regions.contains(responses)
    with pytest.warns(LoobenchWarning, match="infinite"):
        assert np.isinf(model.fit(X[:8], Y[:8]).predict(X[:2]).volumes()).all()


@pytest.mark.parametrize(
    ("method", "learner"), [("loo-stab", None), ("loo-stab", SGD()), ("split", LinearRegression())]
)
def test_a_saved_model_opens_without_being_trusted(method, learner, tmp_path):
    X, Y = table(120)
    frame = pd.DataFrame(X).add_prefix("x").assign(kind=np.where(X[:, 0] > 0, "a", "b"))
    model = ConformalPredictor("regions", method, learner, random_state=0).fit(frame[:100], Y[:100])
    model.save(tmp_path / "m")
    assert (
        loobench.load(tmp_path / "m").predict(frame[100:]).intervals() == model.predict(frame[100:]).intervals()
    ).all()
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr("loobench.estimators.saving.VERSION", "later")
        assert loobench.load(tmp_path / "m").predict(frame[100:]).radii == pytest.approx(
            model.predict(frame[100:]).radii
        )


def test_the_tables_have_the_responses_that_they_name():
    assert [each().load()[1].shape[1] for each in TABLES] == [8, 2, 6, 5, 2, 2, 3]


@pytest.mark.slow
def test_a_suite_reports_draws_and_compares(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "35 cells" in cli("run", "regions", "--dry-run").stdout
    keys = 'name = "e"\ntask = "regions"\nrepeats = 3\ndatasets = "nlsy-youths"\nlearners = "ridge"\nmethods = "split"'
    Path("suite.toml").write_text(f"[[experiment]]\n{keys}")
    cli("run", "suite.toml", "--out", "out", "--jobs", 1)
    assert Path("out/figures/e.outlines.png").is_file()
    assert len(json.loads(cli("compare", "out", "out", "--format", "json").stdout)["cells"]) == 1
