"""Sample weights for the fit of a split method. The calibration rows all count alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from loobench.core.arrays import Array, as_finite, as_floats
from loobench.core.errors import InputError
from loobench.core.twins import Keys, row_keys


def checked_weights(sample_weight: Any, rows: int) -> Array:
    weights = as_finite(sample_weight, "sample_weight", 1)
    if len(weights) != rows:
        raise InputError(f"sample_weight must hold one value per row, got {len(weights)} for {rows} rows")
    if weights.min() < 0 or not weights.any():
        raise InputError("sample_weight must not be negative, nor zero throughout")
    return weights


@dataclass(frozen=True)
class RowWeights:
    """The weights of the rows that a method fits on, to be found again by the rows' content."""

    keys: Keys
    weights: Array

    @classmethod
    def for_rows(cls, X: Array, y: Array, weights: Array) -> "RowWeights":
        return cls(_keys(X, y), weights)

    def of(self, X: Array, y: np.ndarray) -> Array:
        keys = _keys(X, y)
        if np.array_equal(keys, self.keys):
            return self.weights
        # A score may fit on a part of the rows. Equal rows then share their mean weight.
        distinct, places = np.unique(self.keys, return_inverse=True)
        means = np.bincount(places, self.weights) / np.bincount(places)
        return means[np.searchsorted(distinct, keys)]


def _keys(X: Array, y: np.ndarray) -> Keys:
    return row_keys(as_floats(np.column_stack([X, y])))
