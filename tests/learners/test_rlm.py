from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loobench import InputError, Sample
from loobench.datasets.real import Boston
from loobench.learners import RLM, KernelRLM
from loobench.methods import LeaveOneOutStable
from support import plain
from support.problems import awkward_regressions, regression, sets_of, tau_of

PENALTIES = st.sampled_from([1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0])
LEARNERS = st.sampled_from([RLM(), RLM(intercept=True, epsilon=0.3), KernelRLM(), KernelRLM(kernel="poly")])
BOUNDS = ("paper", "gradient", "curvature")


@pytest.mark.parametrize("l2", [1e-4, 1e-2, 1.0, 10.0])
@pytest.mark.parametrize(("n", "d"), [(200, 5), (100, 100), (20, 60), (15, 250)])
def test_it_equals_cvxpy(n, d, l2):
    data = regression(n, d)
    data.y[::7] *= 10
    tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-13)
    expected = plain.huber_weights(data.X, data.y, l2, 1.0, solver="CLARABEL", **tight)
    np.testing.assert_allclose(RLM(l2=l2).fit(data.X, data.y).predict(np.eye(d)), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("n", "scale", "l2"), [(60_000, 1.0, 1e-4), (300, 1e5, 1e-3), (300, 1e-6, 1e-3)])
def test_the_gradient_vanishes_on_large_and_on_badly_scaled_data(n, scale, l2):
    data = regression(n, 8, noise=2.0)
    weights = RLM(l2=l2).fit(data.X, scale * data.y).weights
    gradient = l2 * weights - np.clip(scale * data.y - data.X @ weights, -1, 1) @ data.X / n
    assert np.linalg.norm(gradient) <= 1e-9 * min(scale, 1)


def test_an_intercept_is_a_penalised_constant_feature():
    data = regression()
    wide = np.column_stack([data.X, np.ones(40)])
    expected = RLM().fit(wide, data.y + 3).predict(wide)
    np.testing.assert_allclose(RLM(intercept=True).fit(data.X, data.y + 3).predict(data.X), expected)


@pytest.mark.parametrize("bound", BOUNDS)
@given(awkward_regressions(), LEARNERS, PENALTIES)
def test_no_refit_moves_beyond_tau(bound, data, learner, l2):
    learner = learner.replace(l2=l2, bound=bound)
    model = learner.fit(data.X, data.y)
    for x, leave_one_out, replace_one in zip(
        data.X_test, tau_of(learner, data), tau_of(learner, data, "replace_one"), strict=True
    ):
        base = model.predict(np.vstack([data.X, x]))
        refits = np.array([plain.refit(learner, data.X, data.y, x, base[-1] + gap) for gap in (-1e6, -0.5, 0, 2, 1e6)])
        solver_error = 1e-6 * (1 + np.abs(refits).max())
        assert (np.abs(refits - base) <= leave_one_out + solver_error).all()
        assert (np.ptp(refits, axis=0) <= replace_one + solver_error).all()


@given(awkward_regressions(), LEARNERS, PENALTIES)
def test_curvature_is_below_gradient_which_is_below_half_of_the_papers(data, learner, l2):
    paper, gradient, curvature = (tau_of(learner.replace(l2=l2, bound=bound), data) for bound in BOUNDS)
    assert (curvature <= gradient * (1 + 1e-6) + 1e-9).all()
    assert (gradient <= paper / 2 * (1 + 1e-6) + 1e-9).all()


@pytest.mark.parametrize("epsilon", [0.3, 0.5, 1.0])
def test_curvature_stays_near_the_true_movement_at_a_high_leverage_row(epsilon):
    """Certifying with whole rows only, and no weights between 0 and 1, falls back to ``gradient`` here."""
    table, learner = Boston().checked_sample(505, 1, seed=0), RLM(l2=0.001, epsilon=epsilon)
    by_crime = np.argsort(table.X[:, 0])
    X, y = table.X[by_crime], table.y[by_crime]
    data = Sample(X[:-1], y[:-1], X[-1:], y[-1:])
    base = learner.fit(data.X, data.y).predict(data.X_test)[0]
    moved = max(abs(plain.refit(learner, data.X, data.y, X[-1], far)[-1] - base) for far in (-1e6, 1e6))
    assert moved <= tau_of(learner, data)[0, -1] < tau_of(learner.replace(bound="gradient"), data)[0, -1] / 10


def test_the_papers_bound_is_theorem_2():
    data, norm = regression(), np.linalg.norm
    scale = 2 * 0.5 * (norm(data.X_test[0]) + norm(data.X, axis=1).mean()) / (2 * 41)
    expected = norm(np.vstack([data.X, data.X_test[0]]), axis=1) * scale
    np.testing.assert_allclose(tau_of(RLM(l2=2, epsilon=0.5, bound="paper"), data)[0], expected)


@given(awkward_regressions(), LEARNERS, PENALTIES)
def test_a_rows_interval_does_not_depend_on_its_batch(data, learner, l2):
    def hull(X_test):
        return sets_of(LeaveOneOutStable(), learner.replace(l2=l2), replace(data, X_test=X_test), alpha=0.3).hull()

    assert hull(data.X_test).tolist() == [hull(row[None])[0].tolist() for row in data.X_test]


@pytest.mark.parametrize("parameters", [{"l2": 0}, {"l2": -1}, {"l2": np.nan}, {"epsilon": 0}, {"bound": "best"}])
def test_a_bad_parameter_is_named(parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        RLM(**parameters)


def test_unequal_lengths_are_named():
    with pytest.raises(InputError, match="X has 3 rows and y has 2"):
        RLM().fit(np.ones((3, 1)), np.ones(2))


def test_among_many_rows_a_shrunken_hessian_bounds_refits_nearly_as_tightly(monkeypatch):
    rng = np.random.default_rng(0)
    X, X_new, learner = rng.normal(size=(300_000, 2)), rng.normal(size=(3, 2)), RLM(l2=1e-3)
    y = X[:, 0] + rng.normal(size=len(X))
    model = learner.fit(X, y, 0)

    def taus():
        found = np.empty((len(X_new), 100))
        for bound in learner.leave_one_out(model, X, y, X_new):
            found[bound.where] = np.outer(bound.scale, bound.train[:100])
        return found

    shrunken = taus()
    monkeypatch.setattr("loobench.learners.convex.curvature._MANY_ROWS", len(X) + 1)
    assert 1 < (shrunken / taus()).max() < 1.02
    for row, tau in zip(X_new, shrunken, strict=True):
        refit = learner.fit(np.vstack([X, row]), np.append(y, 100.0), 0)
        assert 0.9 < (abs(refit.predict(X[:100]) - model.predict(X[:100])) / tau).max() <= 1
