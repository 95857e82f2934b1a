"""The linear model that `rlm` and `sgd` fit."""

from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, as_features, as_floats
from loobench.numerics.rowwise import row_dots, squared_norms


def with_constant(X: Array, intercept: bool) -> Array:
    """Append a feature of ones if asked. An intercept fitted this way is penalised, so the proofs hold."""
    return np.column_stack([X, np.ones(len(X))]) if intercept else X


def row_norms(X: Array, intercept: bool = False) -> Array:
    """Each row's length, counting the constant feature if there is one."""
    squares = squared_norms(as_floats(X))
    if intercept:
        squares += 1.0
    return np.sqrt(squares, out=squares)


@dataclass(frozen=True)
class LinearModel:
    """``X @ weights``; with an intercept, that is the last weight."""

    weights: Array
    intercept: bool = False

    def predict(self, X: Array) -> Array:
        columns = len(self.weights) - self.intercept
        predictions = row_dots(as_features(X, columns), as_floats(self.weights[:columns]))
        return predictions + self.weights[-1] if self.intercept else predictions
