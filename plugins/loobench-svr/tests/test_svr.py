import cvxpy as cp
import numpy as np
import pytest

from loobench import ConformalRegressor
from loobench.testing import check_learner
from loobench_svr import SVR

rng = np.random.default_rng(0)
X = rng.standard_normal((60, 4)) / 2
y = X.sum(axis=1) + rng.standard_normal(60)


@pytest.mark.parametrize("l2", [0.01, 0.1, 2.0])
def test_it_keeps_the_contract_and_its_bounds(l2):
    assert check_learner(SVR(l2=l2)).passed


def test_it_minimises_the_objective_that_the_bound_is_about():
    weights = cp.Variable(4)
    loss = cp.sum(cp.pos(cp.abs(y - X @ weights) - 0.2)) / len(y)
    # cvxpy's default solver for this problem stops well short of the minimum.
    cp.Problem(cp.Minimize(loss + 0.05 / 2 * cp.sum_squares(weights))).solve(solver=cp.CLARABEL)
    np.testing.assert_allclose(SVR(l2=0.05, epsilon=0.2).fit(X, y).predict(X), X @ weights.value, atol=1e-4)


def test_it_is_found_by_name():
    assert ConformalRegressor("svr", random_state=0).fit(X, y).guarantee_ == "exact"


@pytest.mark.parametrize("response", [-1e30, 1e9, 1e18])
@pytest.mark.parametrize("l2", [0.01, 0.1, 2.0])
@pytest.mark.parametrize("rows", [60, 1000])
def test_an_extreme_response_moves_no_prediction_beyond_tau(rows, l2, response):
    X, noise = np.hsplit(np.random.default_rng(rows).standard_normal((rows, 5)) / 2, [4])
    y = X.sum(axis=1) + noise[:, 0]
    learner = SVR(l2=l2)
    model = learner.fit(X[:-1], y[:-1])
    bound = learner.leave_one_out(model, X[:-1], y[:-1], X[-1:])
    moved = learner.fit(X, np.append(y[:-1], response)).predict(X) - model.predict(X)
    assert (np.abs(moved) <= np.append(bound.train, bound.test) * bound.scale).all()


@pytest.mark.parametrize("epsilon", [0.0, 0.2])
def test_the_certified_distance_is_never_below_the_true_one(epsilon):
    learner = SVR(epsilon=epsilon)
    best = learner.fit(X, y).coef_
    assert learner.distance_from_minimiser(best, X, y) < 1e-4
    for size in (1e-3, 0.1, 5):
        assert learner.distance_from_minimiser(best + size / 2, X, y) >= size - 1e-4
