"""LightGBM (Ke and others 2017), tuned by cross-validation."""

from typing import Any

import lightgbm
import numpy as np

from loobench import Array
from loobench_tuned.validation import Problem, Validated

#: The most leaves in a tree, and the fewest rows in a leaf. They are tried in order, for as long as that helps.
SHAPES = ((3, 10), (8, 5), (24, 5))
_MOST_ROUNDS, _PATIENCE = 1000, 20
_SHARED = {"learning_rate": 0.1, "feature_fraction": 0.6, "bagging_fraction": 0.8, "bagging_freq": 1, "max_bin": 63}
_REPEATABLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}


def boosting(problem: Problem) -> Validated:
    if problem.classes > 2:
        # A round grows a tree for each class, and the penalty keeps a rare class's steps from overshooting.
        return _tuned(problem, objective="multiclass", num_class=problem.classes, lambda_l2=1.0, learning_rate=0.2)
    if problem.classes:
        return _tuned(problem, objective="binary", lambda_l2=1.0)
    if not problem.levels:
        return _tuned(problem, objective="l2")
    models = [_tuned(problem, objective="quantile", alpha=level) for level in problem.levels]
    return Validated(
        lambda X: np.column_stack([model.predict(X) for model in models]),
        np.column_stack([model.held_out for model in models]),
    )


def _tuned(problem: Problem, **objective: Any) -> Validated:
    """The mean of the folds' models, at the shape and the number of rounds with the least held-out loss."""
    data = lightgbm.Dataset(problem.X, problem.y, params={"feature_pre_filter": False, "min_data_in_bin": 1})
    least, boosters = np.inf, None
    # Classes that can be separated would gain a little from every further round, each a tree for every class.
    rounds, gain = (_MOST_ROUNDS // problem.classes, 1e-3) if problem.classes else (_MOST_ROUNDS, 0.0)
    for leaves, rows in SHAPES:
        shape = {"num_leaves": leaves, "min_data_in_leaf": rows, "seed": problem.random_state}
        found = lightgbm.cv(
            _SHARED | _REPEATABLE | shape | objective,
            data,
            max(rounds, _PATIENCE),
            problem.folds,
            callbacks=[lightgbm.early_stopping(_PATIENCE, verbose=False, min_delta=gain)],
            return_cvbooster=True,
        )
        losses: Any = next(values for name, values in found.items() if name.endswith("-mean"))
        if losses[-1] >= least:
            break
        least, boosters = losses[-1], found["cvbooster"]
    chosen: Any = boosters

    def predict_by(booster: Any, X: Array) -> Array:
        values = booster.predict(X, num_threads=1)
        return np.column_stack([1 - values, values]) if problem.classes == 2 else values

    held_out = np.empty(problem.targets.shape)
    for booster, (_, tested) in zip(chosen.boosters, problem.folds, strict=True):
        held_out[tested] = predict_by(booster, problem.X[tested])
    return Validated(lambda X: np.mean([predict_by(booster, X) for booster in chosen.boosters], axis=0), held_out)
