"""A program written for this release. Never edit it."""

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from loobench import ConformalClassifier, ConformalRegressor, ConformalSelector, conformal_quantile, theorems
from loobench.learners import MLP, RLM, SGD, KernelRLM, KernelSGD, Ridge, SklearnLearner
from loobench.methods import Full, FullExact, LabelSplit, LeaveOneOutScreen, LeaveOneOutStable, Split
from loobench.scores import APS, Normalized, Studentized
from loobench.testing import rotation_test

rng = np.random.default_rng(0)
X = rng.normal(5, 3, (124, 3))
y = 10 + X @ [1.0, -2.0, 0.5] + rng.standard_normal(124)
X, y, X_new = X[:120], y[:120], X[120:]
frame, new_frame = (
    pd.DataFrame({"a": part[:, 0], "b": part[:, 1], "side": np.where(part[:, 2] > 5, "high", "low")})
    for part in (X, X_new)
)
labels = np.array(["small", "middling", "large"])[np.digitize(y, [4, 11])]


def pipeline(last):
    return make_pipeline(make_column_transformer((OneHotEncoder(), ["side"]), remainder="passthrough"), last)


def on_frames():
    frozen = FrozenEstimator(pipeline(LinearRegression()).fit(frame[:50], y[:50]))
    regressors = {
        "frame": ConformalRegressor(random_state=0),
        "by": ConformalRegressor("ridge", "full-exact", random_state=0, by="side"),
        "range": ConformalRegressor(method="split", random_state=0, target_range=(-30, None), verbose=True),
        "normalized": ConformalRegressor(method=LeaveOneOutStable(score=Normalized(spread=RLM())), random_state=0),
        "studentized": ConformalRegressor(Ridge(), FullExact(score=Studentized()), random_state=0),
        "pipeline": ConformalRegressor(pipeline(LinearRegression()), "split", random_state=0),
        "pipeline, refitted": ConformalRegressor(pipeline(LinearRegression()), Full(search="root"), random_state=0),
        "frozen": ConformalRegressor(frozen, random_state=0),
    }
    classifiers = {
        "labels": ConformalClassifier(method="loo-stab", random_state=0),
        "labels by class": ConformalClassifier(method="full-exact", random_state=0, by="class"),
        "own classifier": ConformalClassifier(pipeline(LogisticRegression()), LabelSplit(score=APS()), random_state=0),
    }
    found = {name: model.fit(frame, y).predict_interval(new_frame, [0.2, 0.4]) for name, model in regressors.items()}
    found |= {name: model.fit(frame, labels).predict_sets(frame[:30], 0.3) * 1 for name, model in classifiers.items()}
    found["probabilities"] = classifiers["labels"].predict_proba(new_frame)
    weighted = ConformalRegressor(LinearRegression(), "split", random_state=0).fit(X, y, sample_weight=1 + X[:, 0] ** 2)
    found["sample weights"] = weighted.predict_interval(X_new)
    grouped = ConformalRegressor(method="split", random_state=0).fit(X, y, frame["side"])
    found["groups"] = grouped.predict_interval(X_new, 0.2, new_frame["side"])
    found["pooled"] = ConformalSelector(method="pooled-cfbh", random_state=0).fit(frame, y).p_values(new_frame, 7)
    found["rotation"] = rotation_test(FullExact(), Ridge(), X[:20], y[:20]).covered
    return found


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
    return {name: np.ravel(value).tolist() for name, value in (found | on_frames()).items()}
