import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loobench import Unsupported
from loobench.learners import SGD, KernelSGD
from loobench.methods import LeaveOneOutStable, ReplaceOneStable, Split
from loobench.numerics.draws import visit_order
from support import plain
from support.problems import awkward_regressions, regression, sets_of, tau_of


@pytest.mark.parametrize(("n", "d"), [(50, 1), (50, 13), (20, 100)])
def test_it_equals_a_plain_loop(n, d):
    data = regression(n, d, noise=2)
    expected = plain.sgd_weights(data.X, data.y, visit_order(7, 4, n), 0.1, 0.8)
    np.testing.assert_allclose(SGD(epochs=4, learning_rate=0.1, epsilon=0.8).fit(data.X, data.y, 7).weights, expected)


@given(
    awkward_regressions(),
    st.sampled_from([SGD(epochs=3), SGD(intercept=True), KernelSGD(epochs=4), KernelSGD(kernel="poly")]),
    st.sampled_from([0.001, 0.3, 0.999]),
    st.integers(0, 100),
)
def test_no_refit_moves_beyond_tau_up_to_the_largest_safe_rate(data, learner, share, seed):
    learner = learner.replace(learning_rate=share * 2 / learner.norms(data.X).max() ** 2)
    model, bounds = learner.fit(data.X, data.y, seed), (tau_of(learner, data), tau_of(learner, data, "replace_one"))
    for x, leave_one_out, replace_one in zip(data.X_test, *bounds, strict=True):
        refits = np.array([plain.refit(learner, data.X, data.y, x, response, seed) for response in (-1e9, 0.3, 1e9)])
        assert (np.abs(refits - model.predict(np.vstack([data.X, x]))) <= leave_one_out * (1 + 1e-9) + 1e-9).all()
        assert (np.ptp(refits, axis=0) <= replace_one * (1 + 1e-9) + 1e-9).all()


@pytest.mark.parametrize("method", [LeaveOneOutStable(), ReplaceOneStable()])
def test_the_stable_methods_refuse_an_unsafe_rate_and_name_a_safe_one(method):
    data = regression()
    with pytest.raises(Unsupported, match="largest safe rate") as refusal:
        sets_of(method, SGD(learning_rate=5), data)
    named = float(str(refusal.value).split()[-1])
    assert named == pytest.approx(2 / (data.X**2).sum(axis=1).max(), rel=0.01)
    assert len(sets_of(method, SGD(learning_rate=named), data)) == len(sets_of(Split(), SGD(learning_rate=5), data))
