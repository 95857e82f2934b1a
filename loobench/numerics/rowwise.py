"""Products and solves taken row by row.

BLAS rounds a row differently in different batches. These loops do not, so a row's interval and its
ties with other rows are the same whatever is predicted beside it.
"""

import numpy as np

from loobench.core.arrays import Array, as_floats
from loobench.core.threads import over_rows
from loobench.numerics.jit import fused
from loobench.numerics.simd import WIDTH, aligned, dot, load, load_one, prefetch, spread, store

# Rows substituted at once. Their running sums keep both of a processor's multipliers busy.
_ROWS = 4 * WIDTH
# Rows solved for side by side.
_LANES = 64


def row_dots(X: Array, vector: Array) -> Array:
    """Return ``X @ vector``."""
    X, others, out = as_floats(X), as_floats(vector).reshape(1, -1), np.empty(len(X))
    over_rows(lambda rows: _dots(X[rows], others, 0, out[rows]), *X.shape)
    return out


def squared_norms(X: Array) -> Array:
    """Return each row's squared length."""
    X, out = as_floats(X), np.empty(len(X))
    _dots(X, X, X.shape[1], out)
    return out


@fused
def _dots(X: Array, others: Array, stride: int, out: Array) -> None:
    for i in range(len(X)):
        out[i] = dot(X, i * X.shape[1], others, i * stride, X.shape[1])


def whitened_squared_norms(X: Array, cholesky: Array) -> Array:
    """Return xᵀ(LLᵀ)⁻¹x for each row x, by forward substitution on many rows at once."""
    X, cholesky, out, d = as_floats(X), as_floats(cholesky), np.empty(len(X)), X.shape[1]

    def fill(rows: slice) -> None:
        _substitute(X[rows], cholesky, aligned((d + 1) * _ROWS // WIDTH).reshape(d + 1, _ROWS), out[rows])

    over_rows(fill, *X.shape)
    return out


@fused
def _substitute(X: Array, cholesky: Array, block: Array, out: Array) -> None:
    n, d = X.shape
    for start in range(0, n, _ROWS):
        # Lanes past the last row repeat it.
        for lane in range(_ROWS):
            row = min(start + lane, n - 1)
            for k in range(d):
                block[k, lane] = X[row, k]
        sum0 = sum1 = sum2 = sum3 = spread(0.0)
        for k in range(d):
            # The next rows arrive while these are worked on.
            for ahead in range(0, _ROWS, WIDTH):
                prefetch(X, (start + _ROWS) * d + k * _ROWS + ahead)
            at = k * _ROWS
            z0, z1 = load(block, at), load(block, at + WIDTH)
            z2, z3 = load(block, at + 2 * WIDTH), load(block, at + 3 * WIDTH)
            for j in range(k):
                factor, solved = load_one(cholesky, k * d + j), j * _ROWS
                z0, z1 = z0 - factor * load(block, solved), z1 - factor * load(block, solved + WIDTH)
                z2, z3 = z2 - factor * load(block, solved + 2 * WIDTH), z3 - factor * load(block, solved + 3 * WIDTH)
            inverse = 1.0 / cholesky[k, k]
            z0, z1, z2, z3 = z0 * inverse, z1 * inverse, z2 * inverse, z3 * inverse
            store(block, at, z0)
            store(block, at + WIDTH, z1)
            store(block, at + 2 * WIDTH, z2)
            store(block, at + 3 * WIDTH, z3)
            sum0, sum1, sum2, sum3 = sum0 + z0 * z0, sum1 + z1 * z1, sum2 + z2 * z2, sum3 + z3 * z3
        store(block, d * _ROWS, sum0)
        store(block, d * _ROWS + WIDTH, sum1)
        store(block, d * _ROWS + 2 * WIDTH, sum2)
        store(block, d * _ROWS + 3 * WIDTH, sum3)
        for lane in range(min(_ROWS, n - start)):
            out[start + lane] = block[d, lane]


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


def row_products(X: Array, matrix: Array, *, distances: bool = False) -> Array:
    """Return ``X @ matrix``, or else the squared ``distances`` of X's rows from the matrix's columns."""
    columns = matrix.shape[1]
    if columns < WIDTH:
        return row_products(X, np.pad(matrix, ((0, 0), (0, WIDTH - columns))), distances=distances)[:, :columns].copy()
    out = np.empty((len(X), columns))
    _multiply(as_floats(X), as_floats(matrix), distances, out)
    return out


@fused
def _multiply(X: Array, matrix: Array, distances: bool, out: Array) -> None:
    """Sum four rows by ``WIDTH`` columns at a time in registers. At an edge, a block overlaps the one before."""
    last, (inner, columns) = len(X) - 1, matrix.shape
    for a in range(0, len(X), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for start in range(0, columns, WIDTH):
            j = min(start, columns - WIDTH)
            sum_a = sum_b = sum_c = sum_d = spread(0.0)
            for k in range(0 if distances else inner):
                entries = load(matrix, k * columns + j)
                sum_a = sum_a + load_one(X, a * inner + k) * entries
                sum_b = sum_b + load_one(X, b * inner + k) * entries
                sum_c = sum_c + load_one(X, c * inner + k) * entries
                sum_d = sum_d + load_one(X, d * inner + k) * entries
            for k in range(inner if distances else 0):
                entries = load(matrix, k * columns + j)
                gap_a, gap_b = load_one(X, a * inner + k) - entries, load_one(X, b * inner + k) - entries
                gap_c, gap_d = load_one(X, c * inner + k) - entries, load_one(X, d * inner + k) - entries
                sum_a, sum_b = sum_a + gap_a * gap_a, sum_b + gap_b * gap_b
                sum_c, sum_d = sum_c + gap_c * gap_c, sum_d + gap_d * gap_d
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
        _solve_columns(factor, block)
        out[start : start + _LANES] = block.T
    return out


@fused
def _solve_columns(factor: Array, block: Array) -> None:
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
