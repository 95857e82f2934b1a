"""Minimising Σ huber(yᵢ − f(xᵢ)) + (penalty / 2)‖f‖², over weights or over kernel coefficients.

The objective is piecewise quadratic. A Newton step solves the piece it starts in, and its Hessian
involves only the rows in the quadratic zone, so a few steps reach the exact minimiser.
"""

import numpy as np
from scipy.linalg import LinAlgError, lstsq
from scipy.linalg.lapack import dposv

from loobench.core.arrays import Array, Mask
from loobench.core.errors import LoobenchError
from loobench.numerics.jit import vectorised

TOLERANCE = 1e-10
_MAX_STEPS = 5000
_ROUNDING = 4 * float(np.finfo(np.float64).eps)
GRAM_BLOCK = 256
_WARM_START_ROWS = 50_000
_NOT_FINITE = "X and y must be finite, and small enough to square"
_NOT_CONVERGED = "the Huber solver did not converge; scale the features and the response, or raise l2"


@vectorised
def add_gram(gram: Array, X: Array, weights: Array | Mask) -> None:
    """Add Σ weights[i]·xᵢxᵢᵀ to ``gram``, without copying X."""
    n, d = X.shape
    block = np.empty((min(n, GRAM_BLOCK), d))
    size = 0
    for i in range(n):
        # Copying every row and keeping those that count avoids a branch that cannot be predicted.
        root = np.sqrt(1.0 * weights[i])
        for k in range(d):
            block[size, k] = root * X[i, k]
        size += root > 0
        if size == GRAM_BLOCK or (size and i == n - 1):
            product = np.dot(block[:size].T, block[:size])
            for j in range(d):
                for k in range(d):
                    gram[j, k] += product[j, k]
            size = 0


@vectorised
def _descent(X: Array, y: Array, weights: Array, epsilon: float, penalty: float, residuals: Array) -> Array:
    """Fill ``residuals`` and return minus the gradient, in one pass over X."""
    n, d = X.shape
    descent = np.empty(d)
    for k in range(d):
        descent[k] = -penalty * weights[k]
    for i in range(n):
        prediction = 0.0
        for k in range(d):
            prediction += X[i, k] * weights[k]
        residuals[i] = y[i] - prediction
        pull = min(max(residuals[i], -epsilon), epsilon)
        for k in range(d):
            descent[k] += pull * X[i, k]
    return descent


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


@vectorised
def _solve_positive(matrix: Array, right: Array, floor: float) -> Array:
    """Solve by Cholesky. Pivots cannot truly fall below ``floor``, so those that round below it are raised."""
    d = len(right)
    factor, solution = np.zeros((d, d)), right.copy()
    for i in range(d):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = value / factor[j, j] if j < i else np.sqrt(max(value, floor, 1e-14 * matrix[i, i]))
        for k in range(i):
            solution[i] -= factor[i, k] * solution[k]
        solution[i] /= factor[i, i]
    for i in range(d - 1, -1, -1):
        solution[i] /= factor[i, i]
        for k in range(i):
            solution[k] -= factor[i, k] * solution[i]
    return solution


@vectorised
def _update_hessian(hessian: Array, X: Array, zones: Array, inside: Mask, penalty: float, rebuild: bool) -> None:
    """Bring the Hessian and ``inside`` up to date, touching only rows whose zone changed."""
    n, d = X.shape
    if rebuild:
        hessian[:] = 0.0
        for k in range(d):
            hessian[k, k] = penalty
        for i in range(n):
            inside[i] = zones[i] == 0
        add_gram(hessian, X, inside)
        return
    for i in range(n):
        if inside[i] != (zones[i] == 0):
            inside[i] = not inside[i]
            for j in range(d):
                scaled = X[i, j] if inside[i] else -X[i, j]
                for k in range(d):
                    hessian[j, k] += scaled * X[i, k]


@vectorised
def _update_zones(residuals: Array, epsilon: float, zones: Array) -> int:
    """Mark each row as below (−1), in (0) or above (1) the quadratic zone; count the changes."""
    changed = 0
    for i in range(len(zones)):
        zone = 1.0 * (residuals[i] > epsilon) - (residuals[i] < -epsilon)
        changed += zone != zones[i]
        zones[i] = zone
    return changed


@vectorised
def _minimise(X: Array, y: Array, epsilon: float, penalty: float, weights: Array) -> tuple[Array, int]:
    """Return the weights and a status: 0 solved, 1 input not finite, 2 out of steps."""
    n, d = X.shape
    trace, pull, poison = np.dot(X.reshape(n * d), X.reshape(n * d)), 0.0, 0.0
    for i in range(n):
        pull += min(abs(y[i]), epsilon)
        poison += 0.0 * y[i]
    if not np.isfinite(trace + poison):
        return weights, 1
    goal = (TOLERANCE * pull) ** 2 * trace / n
    # Under a heavy penalty the problem is nearly round, and a few gradient steps cost less than a Hessian.
    newton = trace > 2 * penalty
    residuals, tried, zones, inside = np.empty(n), np.empty(n), np.full(n, np.nan), np.zeros(n, np.bool_)
    hessian = np.empty((d, d) if newton else (0, 0))
    descent = _descent(X, y, weights, epsilon, penalty, residuals)
    best, rate, settled = np.inf, 1 / (penalty + trace / d), 0
    for step in range(_MAX_STEPS):
        size = np.dot(descent, descent)
        if size <= goal:
            return weights, 0
        if newton:
            changed = _update_zones(residuals, epsilon, zones)
            # Steps that stay in one piece and still gain nothing have met the floor that rounding sets.
            settled = settled + 1 if changed == 0 and size > best / 4 else 0
            if settled == 5:
                return weights, 0
            _update_hessian(hessian, X, zones, inside, penalty, changed > n // 8 or settled > 0 or step % 8 == 0)
            direction = _solve_positive(hessian, descent, penalty)
        else:
            direction = rate * descent
        best = min(best, size)
        moved = weights + direction
        after = _descent(X, y, moved, epsilon, penalty, tried)
        if np.dot(after, direction) < 0 and np.dot(after, after) > best / 4:
            slope, curvature = penalty * np.dot(weights, direction), penalty * np.dot(direction, direction)
            direction = _line_search(residuals, np.dot(X, direction), epsilon, slope, curvature) * direction
            moved = weights + direction
            after = _descent(X, y, moved, epsilon, penalty, tried)
        bend = np.dot(direction, descent) - np.dot(direction, after)
        if not bend > 0:
            return moved, 0
        rate = np.dot(direction, direction) / bend
        weights, descent, residuals, tried = moved, after, tried, residuals
    return weights, 2


def solve_weights(X: Array, y: Array, epsilon: float, penalty: float) -> Array:
    """Return the minimising weights."""
    start = np.zeros(X.shape[1])
    if len(X) > _WARM_START_ROWS:
        # A fit on every 32nd row puts nearly all rows in their final zone.
        start = solve_weights(X[::32].copy(), y[::32].copy(), epsilon, penalty / 32)
    weights, status = _minimise(X, y, epsilon, penalty, start)
    if status:
        raise LoobenchError(_NOT_FINITE if status == 1 else _NOT_CONVERGED)
    return weights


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
        raise LoobenchError(_NOT_FINITE)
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
