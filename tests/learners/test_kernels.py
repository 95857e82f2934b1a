import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge

from loobench import Unsupported
from loobench.learners import RLM, SGD, KernelRLM, KernelSGD
from support.problems import regression, tau_of

PAIRS = [(RLM(bound=bound), KernelRLM(kernel="linear", bound=bound)) for bound in ("paper", "gradient", "curvature")]
PAIRS.append((SGD(learning_rate=0.05), KernelSGD(kernel="linear", learning_rate=0.05)))


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("pair", PAIRS)
def test_the_linear_kernel_gives_the_plain_learner_and_its_bounds(pair, intercept):
    data, learners = regression(noise=1.0), [learner.replace(intercept=intercept) for learner in pair]
    np.testing.assert_allclose(*(each.fit(data.X, data.y, 3).predict(data.X_test) for each in learners), atol=1e-8)
    for kind in ("leave_one_out", "replace_one"):
        np.testing.assert_allclose(*(tau_of(each, data, kind) for each in learners), rtol=1e-6)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"kernel": "rbf", "bandwidth": 0.5}, {"kernel": "rbf", "gamma": 2.0}),
        ({"kernel": "poly", "degree": 3, "offset": 0.5}, {"kernel": "poly", "degree": 3, "coef0": 0.5, "gamma": 1.0}),
    ],
)
def test_with_a_wide_threshold_it_is_kernel_ridge(ours, theirs):
    data = regression()
    expected = KernelRidge(alpha=40 * 0.01, **theirs).fit(data.X, data.y).predict(data.X_test)
    np.testing.assert_allclose(
        KernelRLM(l2=0.01, epsilon=1e3, **ours).fit(data.X, data.y).predict(data.X_test), expected
    )


@pytest.mark.parametrize("learner", [KernelRLM(), KernelSGD()])
def test_a_kernel_matrix_past_the_limit_is_refused_with_its_size(learner):
    with pytest.raises(Unsupported, match=r"needs 74\.5 GiB, more than memory_limit = 2 GiB"):
        learner.fit(np.zeros((100_000, 1)), np.zeros(100_000))
