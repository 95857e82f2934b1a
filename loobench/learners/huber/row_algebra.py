"""Matrix products and solves that round a row alike in any batch, which BLAS does not."""

import numpy as np

from loobench.core.arrays import Array, as_floats
from loobench.numerics.jit import fused
from loobench.numerics.simd import WIDTH, load, load_one, spread, store

_LANES = 64


@fused.helper
def _add_combination(target: Array, sign: float, factors: Array, rows: Array) -> None:
    """Add sign · Σ factors[k]·rows[k] to ``target``. Taking four rows at a time saves loads and stores."""
    whole = len(factors) - len(factors) % 4
    for k in range(0, whole, 4):
        f0, f1, f2, f3 = sign * factors[k], sign * factors[k + 1], sign * factors[k + 2], sign * factors[k + 3]
        r0, r1, r2, r3 = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        for j in range(len(target)):
            target[j] = target[j] + f0 * r0[j] + f1 * r1[j] + f2 * r2[j] + f3 * r3[j]
    for k in range(whole, len(factors)):
        f0, r0 = sign * factors[k], rows[k]
        for j in range(len(target)):
            target[j] += f0 * r0[j]


def row_products(X: Array, matrix: Array) -> Array:
    """Return ``X @ matrix``."""
    columns = matrix.shape[1]
    if columns < WIDTH:
        return row_products(X, np.pad(matrix, ((0, 0), (0, WIDTH - columns))))[:, :columns].copy()
    out = np.empty((len(X), columns))
    _multiply(as_floats(X), as_floats(matrix), out)
    return out


@fused
def _multiply(X: Array, matrix: Array, out: Array) -> None:
    """Sum four rows by ``WIDTH`` columns at a time in registers. At an edge, a block overlaps the one before."""
    last, (inner, columns) = len(X) - 1, matrix.shape
    for a in range(0, len(X), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for start in range(0, columns, WIDTH):
            j = min(start, columns - WIDTH)
            sum_a = sum_b = sum_c = sum_d = spread(0.0)
            for k in range(inner):
                entries = load(matrix, k * columns + j)
                sum_a = sum_a + load_one(X, a * inner + k) * entries
                sum_b = sum_b + load_one(X, b * inner + k) * entries
                sum_c = sum_c + load_one(X, c * inner + k) * entries
                sum_d = sum_d + load_one(X, d * inner + k) * entries
            store(out, a * columns + j, sum_a)
            store(out, b * columns + j, sum_b)
            store(out, c * columns + j, sum_c)
            store(out, d * columns + j, sum_d)


def mirrored(cholesky: Array) -> Array:
    """L below the diagonal and Lᵀ above it, so that both substitutions read along rows."""
    return np.ascontiguousarray(cholesky + np.tril(cholesky, -1).T)


def row_solves(X: Array, factor: Array) -> Array:
    """Return (LLᵀ)⁻¹x for each row x, where ``factor`` is ``mirrored(L)``."""
    out = np.empty(X.shape)
    for start in range(0, len(X), _LANES):
        block = X[start : start + _LANES].T.copy()
        _substitute(factor, block)
        out[start : start + _LANES] = block.T
    return out


@fused
def _substitute(factor: Array, block: Array) -> None:
    """Solve in place for each column of ``block``, forwards and then backwards."""
    size, lanes = block.shape
    for k in range(size):
        _add_combination(block[k], -1.0, factor[k, :k], block[:k])
        for lane in range(lanes):
            block[k, lane] /= factor[k, k]
    for k in range(size - 1, -1, -1):
        _add_combination(block[k], -1.0, factor[k, k + 1 :], block[k + 1 :])
        for lane in range(lanes):
            block[k, lane] /= factor[k, k]
