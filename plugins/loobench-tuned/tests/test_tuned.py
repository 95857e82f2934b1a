import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.preprocessing import scale

from loobench_tuned import Stack, TunedBoosting, TunedForest, TunedLinear, loobench_learners
from loobench_tuned.linear import PENALTIES, linear
from loobench_tuned.validation import Problem, Validated, stacked

rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (700, 3))
y = 2 * X[:, 0] + np.sin(4 * X[:, 1]) + (0.1 + 0.5 * (X[:, 2] > 0)) * rng.standard_normal(700)


def test_the_ridges_held_out_predictions_are_those_of_refits():
    rows = scale(X[:40])
    model = Ridge(RidgeCV(PENALTIES).fit(rows, y[:40]).alpha_)
    expected = cross_val_predict(model, rows, y[:40], cv=LeaveOneOut())
    np.testing.assert_allclose(linear(Problem(X[:40], y[:40], 0)).held_out, expected, atol=1e-8)


def test_the_stacks_weights_are_the_best_that_add_up_to_one():
    guesses = y[:, None] + np.random.default_rng(1).normal([0, 0.2, 3], [1, 0.5, 1], (700, 3))
    found = stacked(Problem(X, y, 0), [Validated(None, column) for column in guesses.T]).held_out
    whole = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(lambda w: np.mean((guesses @ w - y) ** 2), [1 / 3] * 3, bounds=[(0, 1)] * 3, constraints=whole)
    assert np.mean((found - y) ** 2) == pytest.approx(best.fun, rel=1e-5)


@pytest.mark.slow
def test_the_flexible_models_beat_the_linear_one_and_ignore_the_rows_order():
    def predictions(learner, rows=slice(300)):
        return learner.fit(X[rows], y[rows], 3).predict(X[300:])

    errors = [np.mean((predictions(cls()) - y[300:]) ** 2) for cls in (TunedLinear, TunedBoosting, TunedForest, Stack)]
    assert max(errors[1:]) < 0.6 * errors[0]
    np.testing.assert_array_equal(predictions(Stack()), predictions(Stack(), slice(299, None, -1)))


@pytest.mark.slow
@pytest.mark.parametrize("learner", [TunedBoosting(), TunedForest()], ids=repr)
def test_quantiles_hold_about_their_share(learner):
    low, high = learner.fit(X[:300], y[:300], 0).quantiles(X[300:], (0.1, 0.9))
    assert (np.mean(y[300:] < low), np.mean(y[300:] > high)) == pytest.approx((0.1, 0.1), abs=0.08)


@pytest.mark.parametrize("cls", loobench_learners())
def test_absent_and_single_classes_and_constant_responses(cls):
    codes = np.where(np.arange(60) == 0, 3, 2 * (X[:60, 0] > 0))
    found = cls().fit_classes(X[:60], codes, 5, 0).probabilities(X[300:])
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert not found[:, [1, 4]].any()
    assert np.mean(found.argmax(axis=1) == 2 * (X[300:, 0] > 0)) > 0.85
    assert cls().fit(X[:30], np.full(30, 2.0), 0).predict(X[:2]).tolist() == [2, 2]
