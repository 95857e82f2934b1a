"""What each hand-written kernel gains: the call that uses it, alternated with the same call done the plain way."""

import time

import numpy as np
import pytest

from loobench import ConformalRegressor, Query, Training
from loobench.datasets.real import Boston
from loobench.datasets.synthetic import Linear
from loobench.learners import MLP, RLM, SGD, KernelSGD
from loobench.methods import ReplaceOneStable
from loobench.numerics.jit import vectorised
from support.large import in_turns


@vectorised
def whitened_squared_norms(X, cholesky):
    out, solved = np.zeros(len(X)), np.empty(X.shape[1])
    for i in range(len(X)):
        for k in range(X.shape[1]):
            rest = X[i, k]
            for j in range(k):
                rest -= cholesky[k, j] * solved[j]
            solved[k] = rest / cholesky[k, k]
            out[i] += solved[k] ** 2
    return out


def newton(X, y, epsilon, penalty):
    """Huber's minimiser by BLAS, from the same warm start."""
    weights = newton(X[::32], y[::32], epsilon, penalty / 32) if len(y) > 50_000 else np.zeros(X.shape[1])
    for _ in range(100):
        residuals = y - X @ weights
        descent = residuals.clip(-epsilon, epsilon) @ X - penalty * weights
        if np.abs(descent).max() < 1e-10 * len(y):
            break
        inside = X[np.abs(residuals) <= epsilon]
        weights = weights + np.linalg.solve(inside.T @ inside + penalty * np.eye(len(weights)), descent)
    return weights


def estimator(learner, method, dataset, n, m):
    def call():
        data = dataset.checked_sample(n, m, 0)
        model = ConformalRegressor(learner, method, prepare=False, random_state=0)
        return lambda: model.fit(data.X, data.y).predict_interval(data.X_test)

    return call


def refits(learner):
    def call():
        data, method = Boston().checked_sample(406, 100, 0), ReplaceOneStable()
        train = Training.of(learner, data.X, data.y, 0)
        return lambda: method.checked_sets(train, method.fit(train), Query(data.X_test), 0.1).hull()

    return call


MILLION = estimator(RLM(), "loo-stab", Linear(d=20), 10**6, 10**6)
SPACES = "loobench.learners.convex.spaces"
KERNELS = {
    "even-pieces": (
        estimator(RLM(bound="gradient"), "loo-stab", Linear(d=20), 10**6, 10**6),
        {"loobench.numerics.order_statistic._FEWEST_BY_PIECES": 10**9},
    ),
    "whitened-norms": (MILLION, {f"{SPACES}.whitened_squared_norms": whitened_squared_norms}),
    "gram": (MILLION, {f"{SPACES}.weighted_gram": lambda X, weights: (X.T * weights) @ X}),
    "huber-solver": (MILLION, {f"{SPACES}.solve_weights": newton}),
    **{
        f"{learner.name}-refits": (
            refits(learner),
            {f"loobench.learners.{type(learner).__name__}.refitter": lambda *_: None},
        )
        for learner in (SGD(), KernelSGD(), MLP())
    },
}


@pytest.mark.parametrize("kernel", KERNELS)
def test_plain_way(benchmark, monkeypatch, kernel):
    prepare, replacements = KERNELS[kernel]
    call, plain_answers = prepare(), []

    def plainly():
        with monkeypatch.context() as patch:
            for name, function in replacements.items():
                patch.setattr(name, function)
            plain_answers[:] = [call()]

    found, seconds, plain_seconds = in_turns(benchmark, call, plainly, time.process_time, rounds=3, warmup_rounds=1)
    benchmark.extra_info["saved"] = 1 - seconds.min() / plain_seconds.min()
    np.testing.assert_allclose(found, plain_answers[0], rtol=1e-4, atol=1e-4)
