import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from loobench import ConformalRegressor, ConformalSelector, InputError, run_suite
from loobench.estimators.preparation import Preparer
from loobench.learners import RLM, SGD
from loobench.methods import Split
from loobench.tasks.intervals import Intervals
from support.problems import regression
from support.runs import write_mean_suite

X, y = load_diabetes(return_X_y=True, scaled=False)


@parametrize_with_checks([ConformalRegressor(), ConformalRegressor(RLM(), prepare=False), ConformalSelector()])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


def test_loo_stab_fits_once_and_serves_any_alpha():
    fits = []

    class Counted(RLM):
        def fit(self, X, y, seed=0):
            fits.append(len(y))
            return super().fit(X, y, seed)

    model = ConformalRegressor(Counted(), random_state=0).fit(X[:400], y[:400])
    wide, narrow = (model.predict_interval(X[400:], alpha) for alpha in (0.05, 0.5))
    assert fits == [400]
    assert (wide[:, 0] < narrow[:, 0]).all()
    assert_allclose(narrow.mean(axis=1), model.predict(X[400:]))
    assert_array_equal(
        wide, ConformalRegressor(alpha=0.05, random_state=0).fit(X[:400], y[:400]).predict_interval(X[400:])
    )


@pytest.mark.parametrize("learner", ["sgd", RLM(l2=0.1), Ridge()], ids=["name", "learner", "regressor"])
def test_clone_pickle_pipeline_and_frames(learner):
    model = ConformalRegressor(learner, "split", random_state=0)
    with pytest.raises(NotFittedError):
        model.predict_interval(X)
    expected = model.fit(X, y).predict_interval(X[:5])
    frame = pd.DataFrame(X, columns=list("abcdefghij"))
    pipeline = make_pipeline(FunctionTransformer(), clone(model)).fit(frame, pd.Series(y))
    # A user's estimator gets the frame itself, whose layout in memory makes BLAS round differently.
    assert_allclose(pipeline[-1].predict_interval(frame[:5]), expected, rtol=1e-10)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict_interval(X[:5]), expected)
    assert_allclose(pipeline[-1].predict_interval(frame[frame.columns[::-1]][:5]), expected, rtol=1e-10)
    with pytest.raises(ValueError, match="feature names"):
        pipeline[-1].predict_interval(frame.rename(columns={"a": "z"}))


def test_a_grid_search_reaches_the_learners_parameters():
    search = GridSearchCV(ConformalRegressor(random_state=0), {"learner__l2": [100.0, 0.01]}, cv=3).fit(X, y)
    assert search.best_estimator_.learner_.l2 == 0.01


def test_the_interval_is_the_hull_of_the_exact_set():
    data = regression(n=80, d=60, m=200)
    model = ConformalRegressor(RLM(l2=1e-3), "mm-split", 0.9, prepare=False, random_state=0).fit(data.X, data.y)
    sets = model.predict_sets(data.X_test)
    pieces = [sets[row] for row in range(len(sets))]
    assert max(map(len, pieces)) > 1
    hulls = [[each[0][0], each[-1][1]] if each else [np.nan] * 2 for each in pieces]
    assert_array_equal(model.predict_interval(data.X_test), hulls)


def test_the_selector_takes_one_threshold_or_one_a_row():
    picker = ConformalSelector(SGD(), "loo-cfbh", 0.2, "residual", random_state=0).fit(X[:400], y[:400])
    mixed = picker.p_values(X[400:402], threshold=[100, 200])
    assert mixed.tolist() == [picker.p_values(X[400:402], each)[row] for row, each in enumerate((100, 200))]
    assert picker.guarantee_ == "heuristic"
    with pytest.raises(InputError, match="threshold"):
        picker.select(X[400:], threshold=[1, 2])


def test_only_pilot_rows_set_scales_fills_and_parameters():
    def prepared(X, y):
        return Preparer(Intervals(), RLM(), Split(), seed=0, needed=9).prepare(pd.DataFrame(X), y)

    others = prepared(X, y).order[44:]
    X_changed, y_changed = X.copy(), y.copy()
    X_changed[others], y_changed[others] = X[others] * 50 + 3, -y[others] * 1000
    first, second = prepared(X, y), prepared(X_changed, y_changed)
    assert (first.centre, first.unit, first.learner) == (second.centre, second.unit, second.learner)
    probe = pd.DataFrame(np.vstack([X[0], np.full(10, np.nan)]))
    assert_array_equal(first.preprocessor.transform(probe), second.preprocessor.transform(probe))
    preparer = Preparer(Intervals(), RLM(), Split(), seed=0, needed=9)
    assert [len(preparer.column_types(pd.DataFrame(np.ones(n))).pilot) for n in (30, 100, 1000, 10**6)] == [
        15,
        20,
        100,
        2000,
    ]


def test_pilot_rows_give_no_calibration_score():
    with pytest.warns(UserWarning, match="there are 80"):
        ConformalRegressor(alpha=0.01, random_state=0).fit(X[:100], y[:100]).predict_interval(X[:1])


@pytest.mark.slow
def test_defaults_cover_on_raw_tables_with_rare_levels_and_gaps():
    rng, covered = np.random.default_rng(0), []
    for seed in range(150):
        size, level = rng.lognormal(5, 1, 90), rng.geometric(0.2, 90)
        price = 1e5 + 300 * size + 4e3 * np.sin(level) + 5e3 * rng.standard_t(2, 90)
        frame = pd.DataFrame({"size": np.where(rng.random(90) < 0.1, np.nan, size), "kind": [f"k{k}" for k in level]})
        sets = ConformalRegressor(random_state=seed).fit(frame[:60], price[:60]).predict_sets(frame[60:])
        covered.append(sets.contains(price[60:]).mean())
    assert np.mean(covered) >= 0.9 - 3 * np.std(covered) / np.sqrt(len(covered))


@pytest.mark.slow
def test_run_suite_returns_the_rows_of_results_csv(here):
    frame = run_suite(write_mean_suite(), out="runs/today", jobs=1)
    saved = pd.read_csv("runs/today/results.csv")
    promised = "experiment dataset learner method n m level repeat status message guarantee coverage length fdp power"
    assert {*promised.split(), "seconds", "fits", "predictions", "bounds"} <= set(frame) == set(saved)
    assert_allclose(frame["length"], saved["length"])
