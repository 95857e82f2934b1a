"""Forests, judged by the rows that each tree's bootstrap sample left out."""

import warnings
from typing import Any

import numpy as np
from sklearn import ensemble

from loobench_tuned.validation import Problem, Validated

#: The share of the columns that a split may choose from, and the fewest rows in a leaf.
FOR_MEANS = ((0.33, 1), (0.33, 5), (0.8, 2))
FOR_QUANTILES = ((0.33, 5), (0.33, 20), (0.8, 3), (0.8, 10))
_TRIAL_TREES, _TREES, _EXTRA_TREES = 40, 150, 60


def forest(problem: Problem) -> Validated:
    kind = ensemble.RandomForestClassifier if problem.classes else ensemble.RandomForestRegressor
    if problem.levels:
        from quantile_forest import RandomForestQuantileRegressor as kind  # type: ignore[no-redef]

    shapes = FOR_QUANTILES if problem.levels else FOR_MEANS
    chosen = min(shapes, key=lambda shape: problem.loss(_grown(problem, kind, _TRIAL_TREES, *shape).held_out))
    return _grown(problem, kind, _TREES, *chosen)


def extra_trees(problem: Problem) -> Validated:
    kind = ensemble.ExtraTreesClassifier if problem.classes else ensemble.ExtraTreesRegressor
    return _grown(problem, kind, _EXTRA_TREES, 0.5, 2)


def _grown(problem: Problem, kind: Any, trees: int, columns: float, leaf: int) -> Validated:
    model = kind(trees, max_features=columns, min_samples_leaf=leaf, bootstrap=True, random_state=problem.random_state)
    if levels := list(problem.levels):
        # The library's default keeps one response of each leaf, which leaves too few for a tail.
        model.set_params(max_samples_leaf=4 * leaf).fit(problem.X, problem.y)
        held_out = model.predict(problem.X, levels, oob_score=True).reshape(-1, len(levels))
        return Validated(lambda X: model.predict(X, levels).reshape(-1, len(levels)), np.nan_to_num(held_out))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes|Some inputs do not have OOB")
        model.set_params(oob_score=True).fit(problem.X, problem.y)
    if problem.classes:
        return Validated(model.predict_proba, model.oob_decision_function_)
    return Validated(model.predict, model.oob_prediction_, model.estimators_)
