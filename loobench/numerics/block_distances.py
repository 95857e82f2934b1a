"""City-block distances between rows, and their derivatives in the columns' scales."""

import numpy as np

from loobench.core.arrays import Array
from loobench.numerics.jit import vectorised


@vectorised
def block_distances(A: Array, B_by_column: Array) -> Array:
    """The sum of absolute differences between each row of A and each row of B."""
    out = np.zeros((len(A), B_by_column.shape[1]))
    for i in range(len(A)):
        for column in range(A.shape[1]):
            value = A[i, column]
            for j in range(B_by_column.shape[1]):
                out[i, j] += abs(value - B_by_column[column, j])
    return out


@vectorised
def weighted_gaps(weights: Array, by_column: Array) -> Array:
    """For each column, the weighted sum of absolute differences over pairs of rows."""
    out = np.zeros(len(by_column))
    for i in range(len(weights)):
        for column in range(len(by_column)):
            value, total = by_column[column, i], 0.0
            for j in range(i):
                total += weights[i, j] * abs(value - by_column[column, j])
            out[column] += total
    return out
