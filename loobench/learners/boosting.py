"""Gradient-boosted trees, for the mean and for any quantile."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from loobench.core.arrays import Array, as_features, as_training_data
from loobench.core.learner import Learner
from loobench.core.twins import canonical_order


class Boosting(Learner):
    """scikit-learn's histogram gradient boosting, at its defaults. It offers quantiles, and has no stability bound.

    Parameters
    ----------
    iterations, learning_rate
        The number of trees, and how much of each is added. Past 10,000 rows, boosting may stop early.
    leaves, min_leaf_rows
        The most leaves in a tree, and the fewest rows in a leaf.
    l2
        The penalty on a leaf's value.
    """

    name = "boosting"
    offers = ("quantiles",)
    rounds_rows_alike = True

    iterations: PositiveInt = 100
    learning_rate: PositiveFloat = 0.1
    leaves: Annotated[int, Field(ge=2)] = 31
    min_leaf_rows: PositiveInt = 20
    l2: NonNegativeFloat = 0.0

    def fit(self, X: Array, y: Array, seed: int = 0) -> "BoostedTrees":
        X, y = as_training_data(X, y)
        # Sums in single precision follow the rows' order, and can decide a split.
        order = canonical_order(X, y)
        return BoostedTrees(self, X[order], y[order], seed)


class BoostedTrees:
    """Grows the trees for the mean, or for a quantile, when they are first asked for."""

    def __init__(self, learner: Boosting, X: Array, y: Array, seed: int) -> None:
        self._learner, self._X, self._y, self._seed = learner, X, y, seed
        self._grown: dict[float | None, Any] = {}

    def _predict(self, X: Array, level: float | None) -> Array:
        from sklearn.ensemble import HistGradientBoostingRegressor

        if level not in self._grown:
            self._grown[level] = HistGradientBoostingRegressor(
                loss="squared_error" if level is None else "quantile",
                quantile=level,
                max_iter=self._learner.iterations,
                learning_rate=self._learner.learning_rate,
                max_leaf_nodes=self._learner.leaves,
                min_samples_leaf=self._learner.min_leaf_rows,
                l2_regularization=self._learner.l2,
                random_state=self._seed % 2**32,
            ).fit(self._X, self._y)
        return self._grown[level].predict(as_features(X, self._X.shape[1]))

    def predict(self, X: Array) -> Array:
        return self._predict(X, None)

    def quantiles(self, X: Array, levels: Sequence[float]) -> Array:
        return np.array([self._predict(X, level) for level in levels])
