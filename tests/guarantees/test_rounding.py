"""Rounding decides no tie, and costs no length to speak of."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

from loobench import ConformalRegressor, Query, Sample
from loobench.datasets.real import Boston
from loobench.learners import RLM, KernelRLM, SklearnLearner
from loobench.methods import LeaveOneOutStable, MajoritySplit, ReplaceOneStable, Split, SplitScreen
from support.problems import p_values_of, regression, sets_of, tau_of, training
from support.tables import intervals

TIED_VALUES = [(0.1, 0.7), (-0.3, 1e-3), (1 / 3, 2 / 3), (1e8 + 0.1, 1e8 + 0.7), (3e-9, 7e-9), (0.0, 123.456)]


def decided_by_one_feature(values, rows, seed):
    x = np.random.default_rng(seed).integers(2, size=rows)
    return x[:, None].astype(float), np.array(values)[x]


@pytest.mark.parametrize("values", TIED_VALUES)
@pytest.mark.parametrize("method", ["split", "mm-split"])
def test_a_response_that_a_tree_predicts_exactly_is_covered(values, method):
    for seed in range(8 if method == "split" else 2):
        X, y = decided_by_one_feature(values, 240, seed)
        model = ConformalRegressor(DecisionTreeRegressor(), method, random_state=seed).fit(X[:200], y[:200])
        assert model.predict_sets(X[200:]).contains(y[200:]).all()


@pytest.mark.parametrize("values", TIED_VALUES)
def test_it_is_still_covered_in_the_written_file(here, values):
    tree = ["--learner", "sklearn", "--param", "estimator=sklearn.tree.DecisionTreeRegressor", "--method", "split"]
    for seed in range(4):
        X, y = decided_by_one_feature(values, 240, seed)
        table = pd.DataFrame({"x": X[:, 0], "price": y})
        _, lower, upper = intervals(table[:200], table[200:], *tree, "--seed", seed).T
        assert ((lower <= y[200:]) & (y[200:] <= upper)).all()


@pytest.mark.parametrize(("columns", "scale"), [(30, 1.0), (7, 1.0), (61, 1e4), (200, 1e-3)])
def test_equal_rows_get_one_p_value_in_any_batch(columns, scale):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        distinct = scale * rng.standard_normal((2, columns))
        which, y = np.repeat([0, 1], 500), rng.integers(2, size=1000).astype(float)
        data = Sample(distinct[which], y, distinct, np.zeros(2))
        kept, held_out = training(SklearnLearner(), data, seed).split(0.7)
        # Counted from which of the two rows each is, where no rounding can enter.
        higher = SklearnLearner().fit(data.X[kept], y[kept]).predict(distinct).argmax()
        nulls = which[held_out][y[held_out] == 0]
        counts = np.array([len(nulls) if row != higher else (nulls == higher).sum() for row in (0, 1)])
        for size in (1, 2, 3, 7, 37):
            rows = np.arange(size) % 2 if size > 1 else np.array([higher])
            found = p_values_of(SplitScreen(), SklearnLearner(), replace(data, X_test=distinct[rows]), seed=seed)
            assert found.tolist() == ((counts[rows] + 1) / 301).tolist()


@pytest.mark.parametrize(("size", "columns", "l2"), [(1e7, 2, 0.01), (1e6, 3, 1e-4), (1e8, 2, 1.0), (3e7, 4, 0.1)])
def test_refits_on_nearly_collinear_columns_stay_within_tau(size, columns, l2):
    learner = RLM(l2=l2)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(40, 101))
        X = size * rng.standard_normal((n + 1, 1)) + rng.standard_normal((n + 1, columns))
        y = X[:, 0] - X[:, 1] + 0.3 * rng.standard_normal(n + 1)
        tau = tau_of(learner, Sample(X[:n], y[:n], X[n:], y[n:]))[0]
        before = learner.fit(X[:n], y[:n]).predict(X)
        for response in (-70.0, 70.0):
            assert (np.abs(learner.fit(X, np.append(y[:n], response)).predict(X) - before) <= tau).all()


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("method", [Split(), LeaveOneOutStable(), ReplaceOneStable(), MajoritySplit(splits=3)])
@pytest.mark.parametrize("kind", [RLM, KernelRLM])
def test_rounding_outwards_widens_by_less_than_a_billionth_of_the_scale(kind, method, scale):
    data = regression(n=120, m=20)
    data = replace(data, y=scale * data.y)
    train, test = training(kind(epsilon=scale), data), Query(data.X_test)
    fitted = method.fit(train)
    bare, rounded = (answer(train, fitted, test, 0.2) for answer in (method.predict_sets, method.checked_sets))
    widening = (rounded.lengths() - bare.lengths()) / data.y.std()
    assert ((widening > 0) & (widening < 1e-9)).all()


@pytest.mark.parametrize(("l2", "released"), [(0.01, 1.6468966), (0.001, 1.60248)])
def test_allowing_for_rounding_leaves_curvatures_lengths_on_boston_as_released(l2, released):
    samples = (Boston().checked_sample(406, 100, seed) for seed in range(10))
    lengths = [sets_of(LeaveOneOutStable(), RLM(l2=l2), data).lengths().mean() for data in samples]
    assert np.mean(lengths) == pytest.approx(released, rel=1e-6)
