from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import huber

from loobench import InputError, LoobenchWarning
from loobench.learners import MLP
from loobench.methods import LeaveOneOutStable
from loobench.numerics.draws import visit_order
from support import plain
from support.problems import awkward_regressions, regression, sets_of, tau_of

SHAPES = [(1,), (20,), (10, 5), (3, 4, 2)]


@pytest.mark.parametrize("response", [0.3, 25.0])
@pytest.mark.parametrize("hidden", SHAPES)
def test_one_step_is_the_finite_difference_gradient(hidden, response):
    X, learner = regression(n=1).X, MLP(hidden=hidden, epochs=1, learning_rate=1.0)
    start = learner.initial(4, seed=2)

    def loss(parameters):
        return huber(1.0, response - replace(start, parameters=parameters).predict(X)[0])

    nudges = 1e-5 * np.eye(len(start.parameters))
    gradient = [(loss(start.parameters + nudge) - loss(start.parameters - nudge)) / 2e-5 for nudge in nudges]
    np.testing.assert_allclose(
        start.parameters - learner.fit(X, np.array([response]), 2).parameters, gradient, atol=1e-7
    )


@pytest.mark.parametrize("hidden", SHAPES)
def test_it_equals_a_plain_loop(hidden):
    data, learner = regression(), MLP(hidden=hidden, epochs=3, learning_rate=0.1)
    layers = plain.network_layers(learner.initial(4, 5), data.X, data.y, visit_order(5, 3, 40), 0.1, 1.0)
    expected = [plain.activations(layers, x)[-1][0] for x in 100 ** np.linspace(0, 1, 5)[:, None] * data.X_test]
    predictions = learner.fit(data.X, data.y, 5).predict(100 ** np.linspace(0, 1, 5)[:, None] * data.X_test)
    np.testing.assert_allclose(predictions, expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::loobench.LoobenchWarning")
@given(awkward_regressions(), st.sampled_from([1, 6]), st.sampled_from([0.001, 0.05]), st.integers(0, 100))
def test_no_refit_moves_beyond_the_nonconvex_bound(data, width, rate, seed):
    learner = MLP(hidden=width, bound="nonconvex", freeze_output=True, epochs=2, learning_rate=rate)
    model, bounds = learner.fit(data.X, data.y, seed), (tau_of(learner, data), tau_of(learner, data, "replace_one"))
    for x, leave_one_out, replace_one in zip(data.X_test, *bounds, strict=True):
        refits = np.array([plain.refit(learner, data.X, data.y, x, response, seed) for response in (-1e6, 1e6)])
        assert (np.abs(refits - model.predict(np.vstack([data.X, x]))) <= leave_one_out + 1e-12).all()
        assert (np.ptp(refits, axis=0) <= replace_one + 1e-12).all()


def test_an_overflowing_bound_gives_infinite_intervals_and_a_warning():
    learner = MLP(bound="nonconvex", freeze_output=True, epochs=100, learning_rate=10)
    with pytest.warns(LoobenchWarning, match="overflows"):
        assert np.isinf(sets_of(LeaveOneOutStable(), learner, regression()).lengths()).all()


def test_labels_follow_the_proofs():
    assert MLP().bound_guarantee().label == "heuristic"
    assert MLP(bound="nonconvex", freeze_output=True).bound_guarantee().label == "exact"
    for parameters in ({}, {"freeze_output": True, "hidden": (4, 4)}):
        with pytest.raises(InputError, match="one hidden layer and freeze_output"):
            MLP(bound="nonconvex", **parameters)
