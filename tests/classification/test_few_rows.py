"""Sets whose every choice is made on all n + 1 rows, against plain loops over test rows and labels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_softmax, softmax

import loobench
from loobench import ConformalClassifier, ConformalRegressor, Training
from loobench.core.geometry import coarse_units
from loobench.core.learner import NoLearner
from loobench.learners import ClassMeans, Ridge
from loobench.methods import LabelAuto, LabelFull, LabelFullExact
from loobench.testing import rotate, rotation_test
from support.labels import clouds, label_sets, with_lone_rows
from support.runs import cli

pytestmark = pytest.mark.filterwarnings("ignore::loobench.LoobenchWarning")


def cosines(X, Y):
    centred = X - X.mean(axis=0)
    directions = centred / np.linalg.norm(centred, axis=1, keepdims=True)
    sums = [np.delete(Y, i, 0).T @ np.delete(directions, i, 0) for i in range(len(X))]
    return np.array([own @ z / (np.linalg.norm(own, axis=1) + 1e-300) for own, z in zip(sums, directions, strict=True)])


def left_out_ridge(kernel, Y, penalty):
    rests = [np.delete(np.arange(len(Y)), i) for i in range(len(Y))]
    solved = [np.linalg.solve(kernel[np.ix_(r, r)] + penalty * np.eye(len(r)), Y[r]) for r in rests]
    return np.array([kernel[i, rests[i]] @ solved[i] for i in range(len(Y))])


def of_auto(X, Y):
    kernel = np.exp(-np.square(X[:, None] - X).sum(axis=2) / 2)
    return [cosines(X, Y), left_out_ridge(kernel, Y, 0.2)]


def of_ridge(X, Y):
    return [left_out_ridge(X @ X.T, Y, penalty) for penalty in (0.01, 0.1, 0.5, 2.0)]


def plain_sets(outputs, choices, X, y, n, alpha):
    classes, sets = np.unique(y[:n]), []
    is_alone = (y[:n, None] == y[:n]).sum(axis=1) == 1
    for row in X[n:]:
        rows = np.vstack([X[:n], row])
        rows = rows / coarse_units(rows.mean(axis=0), rows.var(axis=0))
        for label in classes:
            Y = np.append(y[:n], label)[:, None] == classes
            stacked = np.stack(outputs(rows, Y * 1.0), axis=-1)
            best = max(choices, key=lambda weights: log_softmax(stacked @ weights, axis=1)[Y].sum())
            scores = 1 - softmax(stacked @ best, axis=1)[Y]
            sets.append((scores[:-1][~is_alone] < scores[-1]).sum() < loobench.conformal_rank(n, alpha))
    return np.reshape(sets, (-1, len(classes)))


@pytest.mark.parametrize("units", [1.0, np.geomspace(1e-3, 1e3, 64)], ids=["one unit", "many units"])
@pytest.mark.parametrize(
    ("method", "learner", "outputs"),
    [
        (LabelAuto(aim="short"), NoLearner(), of_auto),
        (LabelFullExact(), Ridge(), of_ridge),
        (LabelFullExact(), ClassMeans(), lambda X, Y: [cosines(X, Y)]),
    ],
    ids=["auto", "ridge", "class-means"],
)
def test_the_closed_form_is_the_plain_loop(method, learner, outputs, units):
    X, y = with_lone_rows(*clouds(36, 64, 4, apart=1.0))
    X = (X + 0.2) * units
    fitted = method.fit(Training.of(learner, X[:24], y[:24], 0, has_labels=True))
    expected = plain_sets(outputs, fitted.model.choices, X, y, 24, 0.3)
    assert fitted.train.pilot == 0 and 0 < expected.mean() < 1
    assert (label_sets(method, learner, X, y, 24, 0.3) == expected).all()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 999), st.integers(1, 4), st.sampled_from(["lac", "aps", "margin"]), st.sampled_from([None, "class"])
)
def test_class_means_lose_no_label_of_their_refits_on_counts_that_tie(seed, d, score, by):
    rng = np.random.default_rng(seed)
    X, y = rng.poisson(0.8, (26, d)) * 1.0, rng.integers(3, size=26) * 1.0
    # Where cosines tie, rounding reorders the labels, which moves aps by a whole probability.
    X += (score == "aps") * rng.normal(size=X.shape)
    full, exact = (
        label_sets(each(score=score, by=by), ClassMeans(), X, y, 20, 0.3) for each in (LabelFull, LabelFullExact)
    )
    assert (full <= exact).all()


@pytest.mark.parametrize("is_rounded", [False, True])
@pytest.mark.parametrize(
    ("method", "learner"), [(LabelAuto(), NoLearner()), (LabelFullExact(), Ridge()), (LabelFullExact(), ClassMeans())]
)
def test_rotation_with_classes_of_one_row(method, learner, is_rounded):
    X, y = with_lone_rows(*clouds(30, 64, 5, apart=0.7))
    found = rotation_test(method, learner, np.round(4 * X) if is_rounded else X, y, alpha=0.2)
    assert found.passed and found.rows == 30


@pytest.mark.parametrize("gap", [False, True], ids=["complete", "one row has a gap"])
def test_rotation_from_a_frame_to_its_sets(gap):
    X, y = clouds(24, 64, 3, apart=0.7)
    frame = pd.DataFrame(X).add_prefix("e")
    frame.iloc[-1, 0] = np.nan if gap else 0.0

    def covers(others, place):
        model = ConformalClassifier(alpha=0.25, random_state=0, auto_check=False).fit(frame.iloc[others], y[others])
        return model.predict_sets(frame.iloc[[place]])[0, int(y[place])]

    pilot = ConformalClassifier(random_state=0).fit(frame.iloc[1:], y[1:])._data
    assert pilot.pilot == (5 if gap else 0)
    assert rotate(covers, 24, np.setdiff1d(np.arange(23), pilot.order[: pilot.pilot]), 0.25).passed


def test_an_embedding_keeps_its_geometry_and_a_table_of_many_units_does_not():
    X, y = clouds(200, 80, 3)
    for units, is_kept in ((np.linspace(1, 4, 80), True), (np.geomspace(1, 1e6, 80), False)):
        for model in (ConformalClassifier("ridge", "split"), ConformalRegressor("ridge", "split")):
            spreads = model.set_params(random_state=0).fit(X * units, y)._train.X[:, :-1].std(axis=0)
            assert np.allclose(spreads / (X * units).std(axis=0), spreads[0] / X[:, 0].std()) == is_kept


def test_turning_an_embedding_changes_no_set_and_a_saved_model_gives_the_same(tmp_path):
    X, y = clouds(80, 64, 8)
    turned = X @ np.linalg.qr(np.random.default_rng(0).normal(size=(64, 64)))[0]
    model, other = (ConformalClassifier(random_state=0).fit(each[:50], y[:50]) for each in (X, turned))
    assert (model.n_pilot_, model.guarantee_) == (0, "exact") and "Class means" in model.choice_
    assert (model.predict_sets(X[50:]) == other.predict_sets(turned[50:])).all()
    model.save(tmp_path / "m")
    assert (loobench.load(tmp_path / "m").predict_sets(X[50:]) == model.predict_sets(X[50:])).all()


@pytest.mark.parametrize("words", [[], ["--learner", "class-means"], ["--learner", "logistic"]])
def test_the_command_takes_a_file_of_embeddings_with_names(words, here):
    X, y = clouds(100, 64, 6, apart=2)
    frame = pd.DataFrame(X).add_prefix("e").assign(file=[f"{k}.png" for k in range(100)], label=y.astype(int))
    frame[:60].to_csv("train.csv", index=False)
    frame[60:].drop(columns="label").to_csv("new.csv", index=False)
    told = cli("classify", "train.csv", "new.csv", "--target", "label", "--out", "out.csv", *words).stderr
    assert "left out 'file'" in told and "exact" in told
    assert (pd.read_csv("out.csv")["prediction"] == y[60:]).mean() > 0.7
