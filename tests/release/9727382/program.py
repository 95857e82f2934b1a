"""A program written for this release. Never edit it."""

import numpy as np

from loobench import ConformalRegressor, ConformalSelector, conformal_quantile, theorems
from loobench.learners import MLP, RLM, SGD, KernelRLM, KernelSGD, SklearnLearner
from loobench.methods import Full, LeaveOneOutScreen, Split

rng = np.random.default_rng(0)
X = rng.normal(5, 3, (124, 3))
y = 10 + X @ [1.0, -2.0, 0.5] + rng.standard_normal(124)
X, y, X_new = X[:120], y[:120], X[120:]


def answers():
    regressors = {
        "default": ConformalRegressor(random_state=0),
        "by position": ConformalRegressor("sgd", "ro-stab", 0.2, True, 1),
        "nested": ConformalRegressor(random_state=0).set_params(learner__l2=0.1, method="split"),
        "unprepared": ConformalRegressor(RLM(intercept=True), Full(search="root"), prepare=False, random_state=0),
        "kernel": ConformalRegressor(KernelRLM(kernel="poly"), random_state=0),
        "kernel sgd": ConformalRegressor(KernelSGD(), random_state=0),
        "network": ConformalRegressor(MLP(hidden=3, epochs=2), "split", random_state=0),
        "scikit-learn": ConformalRegressor(SklearnLearner(), Split(train_fraction=0.5), prepare=True, random_state=0),
    }
    selectors = {
        "selector": ConformalSelector(random_state=0),
        "residual": ConformalSelector(SGD(), "loo-cfbh", 0.2, "residual", True, 0),
        "own score": ConformalSelector(method=LeaveOneOutScreen(score="residual"), random_state=0),
    }
    found = {name: model.fit(X, y).predict_interval(X_new, alpha=0.2) for name, model in regressors.items()}
    found |= {name: model.fit(X, y).p_values(X_new, threshold=7) for name, model in selectors.items()}
    found["quantile"] = conformal_quantile(y, 0.1)
    found["theorem"] = theorems.bagging_bound(400, 20, 1.0, bags=500, delta=0.01)
    return {name: np.ravel(value).tolist() for name, value in found.items()}
