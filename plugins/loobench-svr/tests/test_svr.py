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
