"""Products taken row by row.

BLAS rounds a row differently in different batches. These loops do not, so a row's interval and its
ties with other rows are the same whatever is predicted beside it.
"""

import numpy as np

from loobench.core.arrays import Array
from loobench.numerics.jit import fused, vectorised

_LANES = 64


@vectorised
def row_dots(X: Array, vector: Array) -> Array:
    """Return ``X @ vector``."""
    out = np.empty(len(X))
    for i in range(len(X)):
        total = 0.0
        for k in range(X.shape[1]):
            total += X[i, k] * vector[k]
        out[i] = total
    return out


@vectorised
def squared_norms(X: Array) -> Array:
    """Return each row's squared length."""
    out = np.empty(len(X))
    for i in range(len(X)):
        total = 0.0
        for k in range(X.shape[1]):
            total += X[i, k] * X[i, k]
        out[i] = total
    return out


@fused
def pairwise(A: Array, B: Array, distances: bool) -> Array:
    """Return the squared distances, or else the inner products, of A's rows with B's."""
    columns = np.ascontiguousarray(B.T)
    out = np.zeros((len(A), len(B)))
    for i in range(len(A)):
        for k in range(A.shape[1]):
            value = A[i, k]
            if distances:
                for j in range(len(B)):
                    out[i, j] += (value - columns[k, j]) * (value - columns[k, j])
            else:
                for j in range(len(B)):
                    out[i, j] += value * columns[k, j]
    return out


@fused
def whitened_squared_norms(X: Array, cholesky: Array) -> Array:
    """Return xᵀ(LLᵀ)⁻¹x for each row x, by forward substitution on many rows at once."""
    n, d = X.shape
    out = np.empty(n)
    block = np.zeros((d, _LANES))
    total = np.empty(_LANES)
    work = np.empty(_LANES)
    for start in range(0, n, _LANES):
        size = min(_LANES, n - start)
        for lane in range(size):
            for k in range(d):
                block[k, lane] = X[start + lane, k]
        total[:] = 0.0
        for k in range(d):
            for lane in range(size):
                work[lane] = block[k, lane]
            for j in range(0, k - 3, 4):
                c0, c1, c2, c3 = cholesky[k, j], cholesky[k, j + 1], cholesky[k, j + 2], cholesky[k, j + 3]
                b0, b1, b2, b3 = block[j], block[j + 1], block[j + 2], block[j + 3]
                for lane in range(size):
                    work[lane] = work[lane] - c0 * b0[lane] - c1 * b1[lane] - c2 * b2[lane] - c3 * b3[lane]
            for j in range(k - k % 4, k):
                c0, b0 = cholesky[k, j], block[j]
                for lane in range(size):
                    work[lane] -= c0 * b0[lane]
            inverse, solved = 1.0 / cholesky[k, k], block[k]
            for lane in range(size):
                value = work[lane] * inverse
                solved[lane] = value
                total[lane] += value * value
        for lane in range(size):
            out[start + lane] = total[lane]
    return out
