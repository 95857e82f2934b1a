import numpy as np

from loobench import ConformalRegressor
from loobench.learners import Ridge
from loobench.testing import check_method
from loobench_online_cp import OnlineRidge


def test_it_keeps_the_contract():
    assert check_method(OnlineRidge()).passed


def test_under_symmetric_noise_it_is_close_to_full_exact():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2010, 3))
    y = X.sum(axis=1) + rng.standard_normal(2010)
    theirs, ours = (
        ConformalRegressor(Ridge(l2=0.1 / 2001), method, prepare=False).fit(X[10:], y[10:]).predict_interval(X[:10])
        for method in ("online-cp-ridge", "full-exact")
    )
    np.testing.assert_allclose(theirs, ours, atol=0.15)
