"""The Laplace correlation exp(−Σ|aⱼ − bⱼ| / lengthⱼ), which can follow steps and ignore columns.

It is the limit of a forest of random trees (Balog and others 2016). With long lengths it is nearly a sum of one
function for each column, and it lets in interactions as they shorten.
"""

from collections.abc import Callable

import numpy as np

from loobench.core.arrays import Array, as_floats
from loobench.numerics.jit import vectorised


def laplace(A: Array, B: Array, lengths: Array) -> Array:
    return np.exp(-_block_distances(as_floats(A / lengths), as_floats((B / lengths).T)))


def laplace_correlations(X: Array, log_lengths: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The rows' correlations and their gradient, as the search for hyperparameters takes them."""
    lengths = np.exp(log_lengths)
    matrix = laplace(X, X, lengths)
    return matrix, lambda W: _weighted_gaps(W * matrix, as_floats((X / lengths).T))


@vectorised
def _block_distances(A: Array, B_by_column: Array) -> Array:
    """The sum of absolute differences between each row of A and each row of B."""
    out = np.zeros((len(A), B_by_column.shape[1]))
    for i in range(len(A)):
        for column in range(A.shape[1]):
            value = A[i, column]
            for j in range(B_by_column.shape[1]):
                out[i, j] += abs(value - B_by_column[column, j])
    return out


@vectorised
def _weighted_gaps(weights: Array, by_column: Array) -> Array:
    """For each column, the weighted sum of absolute differences over pairs of rows."""
    out = np.zeros(len(by_column))
    for i in range(len(weights)):
        for column in range(len(by_column)):
            value, total = by_column[column, i], 0.0
            for j in range(i):
                total += weights[i, j] * abs(value - by_column[column, j])
            out[column] += total
    return out
