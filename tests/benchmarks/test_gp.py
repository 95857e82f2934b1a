"""`gp` with `full-exact` at n = 1,000 and m = 100, beside scikit-learn's Gaussian process and online-cp."""

import numpy as np
import pytest
from online_cp import KernelConformalRidgeRegressor
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from loobench.datasets.synthetic import Friedman
from loobench.learners import GaussianProcess
from loobench.methods import FullExact
from support.problems import sets_of

COLUMNS = 10


@pytest.fixture(scope="module")
def data():
    return Friedman(d=COLUMNS).checked_sample(1000, 100, seed=0)


@pytest.fixture(scope="module")
def tuned(data):
    """A learner whose kernel was chosen on other rows, so that all three libraries can be given that kernel."""
    pilot = Friedman(d=COLUMNS).checked_sample(500, 1, seed=1)
    return GaussianProcess().tuned(pilot.X, pilot.y, len(data.y))


def normal_intervals(process, X):
    """Not conformal: these cover only if the model is right."""
    means, deviations = process.predict(X, return_std=True)
    return means[:, None] + norm.ppf([0.05, 0.95]) * deviations[:, None]


def scikit_learn_search(data, _):
    """The same family of kernels, chosen on as many rows."""
    matern = kernels.ConstantKernel() * kernels.Matern(np.full(COLUMNS, 2.0), nu=1.5)
    kernel = matern + kernels.ConstantKernel(0.1) * kernels.DotProduct(1.0, "fixed") + kernels.WhiteKernel(0.1)
    chosen = GaussianProcessRegressor(kernel, normalize_y=True).fit(data.X[:500], data.y[:500]).kernel_
    process = GaussianProcessRegressor(chosen, optimizer=None, normalize_y=True).fit(data.X, data.y)
    return normal_intervals(process, data.X_test)


def scikit_learn_given(data, tuned):
    own = tuned.kernel
    X, X_test = own.standardised(data.X), own.standardised(data.X_test)
    matern, line = own.matern, kernels.DotProduct(0.0, "fixed")
    kernel = matern.signal * kernels.Matern(matern.lengths, nu=1.5) + matern.linear * line + matern.constant
    process = GaussianProcessRegressor(kernel + kernels.WhiteKernel(own.noise), optimizer=None)
    return own.mean + normal_intervals(process.fit(X, data.y - own.mean), X_test)


def online_cp_given(data, tuned):
    own = tuned.kernel

    def kernel(X, x=None):
        X = np.atleast_2d(X)
        return own(X, X) if x is None else own(X, np.atleast_2d(x))[:, 0]

    regressor = KernelConformalRidgeRegressor(kernel, a=own.noise, warnings=False)
    regressor.learn_initial_training_set(data.X, data.y - own.mean)
    found = [regressor.predict(x, epsilon=0.1).intervals for x in data.X_test]
    return own.mean + np.array([(pieces[0][0], pieces[-1][1]) for pieces in found])


WAYS = {
    "loobench-search": lambda data, _: sets_of(FullExact(), GaussianProcess(), data).hull(),
    "scikit-learn-search": scikit_learn_search,
    "loobench-given": lambda data, tuned: sets_of(FullExact(), tuned, data).hull(),
    "scikit-learn-given": scikit_learn_given,
    "online-cp-given": online_cp_given,
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("way", WAYS)
def test_gp(benchmark, data, tuned, way):
    slow = way in ("scikit-learn-search", "online-cp-given")
    rounds, warm_up = (1, 0) if slow else (5, 1)
    lower, upper = benchmark.pedantic(WAYS[way], [data, tuned], rounds=rounds, warmup_rounds=warm_up).T
    coverage = float(np.mean((lower <= data.y_test) & (data.y_test <= upper)))
    benchmark.extra_info |= {"length": float(np.mean(upper - lower)), "coverage": coverage}
    assert np.std((lower + upper) / 2 - data.y_test) < np.std(data.y_test) / 2
    # scikit-learn's intervals are not conformal, and with the kernel that it finds they cover too little here.
    if way != "scikit-learn-search":
        assert coverage == pytest.approx(0.9, abs=3 * 0.3 / np.sqrt(len(lower)))
