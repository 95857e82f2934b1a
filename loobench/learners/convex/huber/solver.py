"""Minimising Σ huber(yᵢ − f(xᵢ)) + (penalty / 2)‖f‖², over weights or over kernel coefficients.

The objective is piecewise quadratic. A Newton step solves the piece it starts in, and its Hessian
involves only the rows in the quadratic zone, so a few steps reach the exact minimiser.
"""

from functools import reduce

import numpy as np
from scipy.linalg import LinAlgError, lstsq
from scipy.linalg.lapack import dposv

from loobench.core.arrays import Array, Indices, Mask, as_floats
from loobench.core.errors import LoobenchError
from loobench.core.threads import over_rows
from loobench.learners.linear import NOT_FINITE
from loobench.numerics.jit import entry_point, fused, vectorised
from loobench.numerics.simd import WIDTH, aligned, dot, load, load_one, load_some, prefetch, spread, store, total

GRAM_BLOCK = 256
# A tile of 4 × WIDTH sums fills half of a processor's vector registers.
_TILE = 4

Workspace = tuple[Array, Indices, Array]
TOLERANCE = 1e-10
_MAX_STEPS = 5000
_ROUNDING = 4 * float(np.finfo(np.float64).eps)
_WARM_START_ROWS = 50_000
_SOLVED, _INPUT_NOT_FINITE, _OUT_OF_STEPS = range(3)
_NOT_CONVERGED = "the Huber solver did not converge; scale the features and the response, or raise l2"


def gram_workspace(rows: int, columns: int) -> Workspace:
    """Room for a block of rows, for their numbers, and for one tile."""
    size, panels = min(rows, GRAM_BLOCK), -(-columns // WIDTH)
    return aligned(panels * size), np.empty(size, np.intp), np.empty((_TILE, WIDTH))


def weighted_gram(X: Array, weights: Array | Mask) -> Array:
    """Return the lower triangle of Σ weights[i]·xᵢxᵢᵀ, for weights that are not negative, a block at a time."""
    X, weights = as_floats(X), as_floats(weights)

    def of(rows: slice) -> Array:
        gram = np.zeros((X.shape[1], X.shape[1]))
        add_gram(gram, X[rows], weights[rows], 1.0, *gram_workspace(*X[rows].shape))
        return gram

    # Each part has a matrix of its own, which only narrow rows repay.
    return reduce(np.add, over_rows(of, *X.shape)) if X.shape[1] <= GRAM_BLOCK else of(slice(None))


@fused
def add_gram(gram: Array, X: Array, weights: Array, sign: float, block: Array, rows: Indices, tile: Array) -> None:
    """Add weights[i]·xᵢxᵢᵀ to the lower triangle of ``gram``, for the weights that have this ``sign``.

    The block holds √|weight|·x in panels of ``WIDTH`` columns, each of which is contiguous.
    """
    n, d = X.shape
    i, room = 0, len(rows)
    while i < n:
        size = 0
        while i < n and size < room:
            # Noting every row and keeping those that count avoids a branch that cannot be predicted.
            rows[size] = i
            size += sign * weights[i] > 0
            i += 1
        for place in range(size):
            root, start = np.sqrt(sign * weights[rows[place]]), rows[place] * d
            for k in range(0, d, WIDTH):
                prefetch(X, start + k)
                store(block, k * room + place * WIDTH, root * load_some(X, start + k, d - k))
        for k in range(0, d, WIDTH):
            for j in range(k, d, _TILE):
                left, right = (j - j % WIDTH) * room + j % WIDTH, k * room
                sum0 = sum1 = sum2 = sum3 = spread(0.0)
                for at in range(0, size * WIDTH, WIDTH):
                    columns = load(block, right + at)
                    sum0 = sum0 + load_one(block, left + at) * columns
                    sum1 = sum1 + load_one(block, left + at + 1) * columns
                    sum2 = sum2 + load_one(block, left + at + 2) * columns
                    sum3 = sum3 + load_one(block, left + at + 3) * columns
                store(tile, 0, sum0)
                store(tile, WIDTH, sum1)
                store(tile, 2 * WIDTH, sum2)
                store(tile, 3 * WIDTH, sum3)
                for row in range(j, min(j + _TILE, d)):
                    for column in range(k, min(k + WIDTH, row + 1)):
                        gram[row, column] += sign * tile[row - j, column - k]


def residuals_and_pull(X: Array, y: Array, weights: Array, epsilon: float) -> tuple[Array, Array]:
    """The residuals, and Σ pullᵢ·xᵢ."""
    (padded, pull), residuals = np.zeros((2, len(weights) + -len(weights) % WIDTH)), np.empty(len(y))
    padded[: len(weights)] = weights
    _pull(as_floats(X), as_floats(y), padded, float(epsilon), residuals, pull)
    return residuals, pull[: len(weights)]


@entry_point
def _pull(X: Array, y: Array, weights: Array, epsilon: float, residuals: Array, pull: Array) -> None:
    _descent(X, y, weights, epsilon, 0.0, residuals, pull)


@fused.helper
def _descent(
    X: Array, y: Array, weights: Array, epsilon: float, penalty: float, residuals: Array, descent: Array
) -> float:
    """Write the residuals and minus the gradient, and return the sum of X's squares, in one pass over X.

    ``weights`` and ``descent`` are padded with zeros to whole lanes.
    """
    n, d = X.shape
    squares = spread(0.0)
    for k in range(0, d, WIDTH):
        store(descent, k, -penalty * load(weights, k))
    for i in range(n):
        residuals[i] = y[i] - dot(X, i * d, weights, 0, d)
        pull, k = min(max(residuals[i], -epsilon), epsilon), 0
        while k < d:
            x = load_some(X, i * d + k, d - k)
            store(descent, k, load(descent, k) + pull * x)
            squares, k = squares + x * x, k + WIDTH
    return total(squares)


@vectorised
def _line_search(residuals: Array, shift: Array, epsilon: float, slope: float, curvature: float) -> float:
    """Minimise along a direction that adds ``shift`` to the predictions.

    ``slope`` and ``curvature`` are the penalty's along it. The derivative is piecewise linear and
    increasing, so Newton's method inside a shrinking bracket finds its root.
    """
    low, high, length = 0.0, np.inf, 1.0
    for _ in range(200):
        first, second = slope + length * curvature, curvature
        for i in range(len(shift)):
            residual = residuals[i] - length * shift[i]
            first -= min(max(residual, -epsilon), epsilon) * shift[i]
            second += shift[i] * shift[i] * (abs(residual) <= epsilon)
        low, high = (length, high) if first < 0 else (low, length)
        proposal = length - first / second
        if not abs(proposal - length) > 1e-9 * length or high - low <= 1e-12 * low:
            break
        length = proposal if low < proposal < high else (low + high) / 2
    return length


@fused.helper
def _solve_positive(matrix: Array, right: Array, floor: float, factor: Array, solution: Array) -> None:
    """Solve by Cholesky. Pivots cannot truly fall below ``floor``, so those that round below it are raised."""
    d = len(matrix)
    for j in range(d):
        # Going down a column, no entry waits for the one before it.
        pivot = np.sqrt(max(max(matrix[j, j] - dot(factor, j * d, factor, j * d, j), floor), 1e-14 * matrix[j, j]))
        factor[j, j] = pivot
        solution[j] = (right[j] - dot(factor, j * d, solution, 0, j)) / pivot
        for i in range(j + 1, d):
            # Lᵀ goes above the diagonal, so that the way back also reads along rows.
            factor[i, j] = factor[j, i] = (matrix[i, j] - dot(factor, i * d, factor, j * d, j)) / pivot
    for j in range(d - 1, -1, -1):
        solution[j] = (solution[j] - dot(factor, j * d + j + 1, solution, j + 1, d - j - 1)) / factor[j, j]


@vectorised
def _update_zones(residuals: Array, epsilon: float, zones: Array) -> int:
    """Mark each row as below (−1), in (0) or above (1) the quadratic zone; count the changes."""
    changed = 0
    for i in range(len(zones)):
        zone = 1.0 * (residuals[i] > epsilon) - (residuals[i] < -epsilon)
        changed += zone != zones[i]
        zones[i] = zone
    return changed


@fused.helper
def _note_changes(zones: Array, inside: Mask, rebuild: bool, penalty: float, hessian: Array, changes: Array) -> None:
    """Mark the rows that enter the Hessian with 1, and those that leave it with −1. To ``rebuild``, empty it first."""
    if rebuild:
        for j in range(len(hessian)):
            for k in range(j):
                hessian[j, k] = 0.0
            hessian[j, j] = penalty
    for i in range(len(zones)):
        changes[i] = 1.0 * (zones[i] == 0) - (inside[i] & (not rebuild))
        inside[i] = zones[i] == 0


@fused.helper
def _move(start: Array, length: float, direction: Array, moved: Array) -> None:
    for k in range(0, len(start), WIDTH):
        store(moved, k, load(start, k) + length * load(direction, k))


@fused.helper
def _scale(length: float, direction: Array, scaled: Array) -> None:
    for k in range(0, len(direction), WIDTH):
        store(scaled, k, length * load(direction, k))


@vectorised.helper
def _inner(left: Array, right: Array) -> float:
    return dot(left, 0, right, 0, len(left))


@entry_point
def _minimise(
    X: Array,
    y: Array,
    epsilon: float,
    penalty: float,
    weights: Array,
    vectors: Array,
    by_row: Array,
    inside: Mask,
    matrices: Array,
    block: Array,
    block_rows: Indices,
    tile: Array,
) -> int:
    """Improve ``weights`` in place, and say how that ended. The arrays after it are room to work in."""
    n, d = X.shape
    descent, direction, moved, descent_after = vectors[0], vectors[1], vectors[2], vectors[3]
    residuals, scratch, zones, hessian, factor = by_row[0], by_row[1], by_row[2], matrices[0], matrices[1]
    trace = _descent(X, y, weights, epsilon, penalty, residuals, descent)
    pull, responses_are_finite = 0.0, True
    for i in range(n):
        pull += min(abs(y[i]), epsilon)
        responses_are_finite &= abs(y[i]) < np.inf
        zones[i] = np.nan
    if not (responses_are_finite and trace < np.inf):
        return _INPUT_NOT_FINITE
    goal = (TOLERANCE * pull) * (TOLERANCE * pull) * trace / n
    # Under a heavy penalty the problem is nearly round, and a few gradient steps cost less than a Hessian.
    newton = trace > 2 * penalty
    best, rate, settled = np.inf, 1 / (penalty + trace / d), 0
    for step in range(_MAX_STEPS):
        size = _inner(descent, descent)
        if size <= goal:
            return _SOLVED
        if newton:
            changed = _update_zones(residuals, epsilon, zones)
            # Steps that stay in one piece and still gain nothing have met the floor that rounding sets.
            settled = settled + 1 if changed == 0 and size > best / 4 else 0
            if settled == 5:
                return _SOLVED
            rebuild = changed > n // 8 or settled > 0 or step % 8 == 0
            _note_changes(zones, inside, rebuild, penalty, hessian, scratch)
            add_gram(hessian, X, scratch, 1.0, block, block_rows, tile)
            if not rebuild:
                add_gram(hessian, X, scratch, -1.0, block, block_rows, tile)
            _solve_positive(hessian, descent, penalty, factor, direction)
        else:
            _scale(rate, descent, direction)
        best = min(best, size)
        _move(weights, 1.0, direction, moved)
        _descent(X, y, moved, epsilon, penalty, scratch, descent_after)
        if _inner(descent_after, direction) < 0 and _inner(descent_after, descent_after) > best / 4:
            for i in range(n):
                scratch[i] = dot(X, i * d, direction, 0, d)
            slope, curvature = penalty * _inner(weights, direction), penalty * _inner(direction, direction)
            _scale(_line_search(residuals, scratch, epsilon, slope, curvature), direction, direction)
            _move(weights, 1.0, direction, moved)
            _descent(X, y, moved, epsilon, penalty, scratch, descent_after)
        _move(weights, 1.0, direction, weights)
        bend = _inner(direction, descent) - _inner(direction, descent_after)
        if not bend > 0:
            return _SOLVED
        rate = _inner(direction, direction) / bend
        descent, descent_after, residuals, scratch = descent_after, descent, scratch, residuals
    return _OUT_OF_STEPS


def solve_weights(X: Array, y: Array, epsilon: float, penalty: float) -> Array:
    """Return the minimising weights."""
    n, d = X.shape
    weights = np.zeros(d + -d % WIDTH)
    if n > _WARM_START_ROWS:
        # A fit on every 32nd row puts nearly all rows in their final zone.
        weights[:d] = solve_weights(X[::32].copy(), y[::32].copy(), epsilon, penalty / 32)
    vectors = np.zeros((4, len(weights)))
    room = vectors, np.empty((3, n)), np.empty(n, np.bool_), np.empty((2, d, d)), *gram_workspace(n, d)
    status = _minimise(as_floats(X), as_floats(y), float(epsilon), float(penalty), weights, *room)
    if status != _SOLVED:
        raise LoobenchError(NOT_FINITE if status == _INPUT_NOT_FINITE else _NOT_CONVERGED)
    return weights[:d].copy()


def solve_shifted(gram: Array, penalty: float, right: Array) -> Array:
    """Solve (gram + penalty·I) x = right, overwriting ``gram``."""
    gram.flat[:: len(gram) + 1] += penalty
    _, solution, failed = dposv(gram.T, right)
    if not failed:
        return solution
    try:
        return lstsq(gram, right)[0]
    except (LinAlgError, ValueError):
        raise LoobenchError(_NOT_CONVERGED) from None


def solve_coefficients(gram: Array, y: Array, epsilon: float, penalty: float) -> Array:
    """Return the minimiser's coefficient for each row, given the rows' kernel matrix."""
    if not np.isfinite(gram.trace() + y.sum()):
        raise LoobenchError(NOT_FINITE)
    coefficients, residuals, zones = np.zeros(len(y)), y, np.full(len(y), np.nan)
    _update_zones(residuals, epsilon, zones)
    largest = gram.diagonal().max()
    for _ in range(_MAX_STEPS):
        target = zones * (epsilon / penalty)
        inside = np.flatnonzero(zones == 0)
        if len(inside):
            rows = gram[inside]
            target[inside] = solve_shifted(rows.take(inside, axis=1), penalty, y[inside] - rows @ target)
        reached = y - gram @ target
        # A row on the edge of its zone belongs to both, and rounding alone would move it to and fro.
        overshoot = np.where(zones == 0, np.abs(reached) - epsilon, epsilon - zones * reached)
        if overshoot.max() <= min(_ROUNDING * largest * np.abs(target).sum(), TOLERANCE * epsilon):
            return target
        direction = target - coefficients
        shift = gram @ direction
        slope, curvature = penalty * (coefficients @ shift), penalty * (direction @ shift)
        length = _line_search(residuals, shift, epsilon, slope, curvature) if curvature > 0 else 1.0
        coefficients = coefficients + length * direction
        residuals = y - gram @ coefficients
        _update_zones(residuals, epsilon, zones)
        # A row that sits on the edge of its zone can flip for ever; the predictions then stand still.
        if max(length, 1.0) * np.abs(shift).max() <= 1e-3 * TOLERANCE * min(epsilon, np.abs(y).max()) or (
            length * np.abs(shift).max() <= 1e-15 * np.abs(y - residuals).max()
        ):
            return coefficients
    raise LoobenchError(_NOT_CONVERGED)
