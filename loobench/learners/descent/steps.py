"""Row-wise SGD on the Huber loss, for linear and kernel models.

The ``*_batch`` functions run many refits side by side. Each SIMD lane appends its own row, with index n
in ``order``, and all lanes share each read of a training row. ``seen`` (2, lanes) is widened to the
least and the greatest prediction that each lane makes for its own row while training.
"""

import math

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import entry_point, fused, vectorised
from loobench.numerics.simd import WIDTH, aligned


def linear_sgd(X: Array, y: Array, order: Indices, rate: float, epsilon: float) -> Array:
    """Return the weights after visiting ``order`` from zero."""
    weights = np.zeros(X.shape[1])
    _linear_sgd(X, y, order, rate, epsilon, weights)
    return weights


@entry_point
def _linear_sgd(X: Array, y: Array, order: Indices, rate: float, epsilon: float, weights: Array) -> None:
    d = X.shape[1]
    last, step = order[0], 0.0
    for row in order:
        # One sweep applies the last row's step and predicts this row.
        prediction = 0.0
        for k in range(d):
            weight = weights[k] + step * X[last, k]
            weights[k] = weight
            prediction += weight * X[row, k]
        last, step = row, rate * min(max(y[row] - prediction, -epsilon), epsilon)
    for k in range(d):
        weights[k] += step * X[last, k]


@vectorised
def kernel_sgd(gram: Array, y: Array, order: Indices, rate: float, epsilon: float) -> Array:
    """Return each row's coefficient after visiting ``order`` from zero."""
    coefficients = np.zeros(len(y))
    predictions = np.zeros(len(y))
    for row in order:
        step = rate * min(max(y[row] - predictions[row], -epsilon), epsilon)
        coefficients[row] += step
        for k in range(len(y)):
            predictions[k] += step * gram[row, k]
    return coefficients


@fused
def _step_and_predict(weights: Array, last: Array, steps: Array, row: Array, predictions: Array) -> None:
    """Add ``steps`` times ``last`` to each lane's weights and predict ``row``, four features a sweep."""
    d, lanes = weights.shape
    for lane in range(lanes):
        predictions[lane] = 0.0
    for k in range(0, d - 3, 4):
        a0, a1, a2, a3 = last[k], last[k + 1], last[k + 2], last[k + 3]
        b0, b1, b2, b3 = row[k], row[k + 1], row[k + 2], row[k + 3]
        w0, w1, w2, w3 = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for lane in range(lanes):
            step = steps[lane]
            v0, v1 = w0[lane] + step * a0, w1[lane] + step * a1
            v2, v3 = w2[lane] + step * a2, w3[lane] + step * a3
            w0[lane], w1[lane], w2[lane], w3[lane] = v0, v1, v2, v3
            predictions[lane] = predictions[lane] + v0 * b0 + v1 * b1 + v2 * b2 + v3 * b3
    for k in range(d - d % 4, d):
        a0, b0, w0 = last[k], row[k], weights[k]
        for lane in range(lanes):
            v0 = w0[lane] + steps[lane] * a0
            w0[lane] = v0
            predictions[lane] += v0 * b0


@fused.helper
def _lane_dots(left: Array, right: Array, out: Array) -> None:
    """Write each lane's inner product of two (length, lanes) arrays."""
    for lane in range(len(out)):
        out[lane] = 0.0
    for k in range(len(left)):
        for lane in range(len(out)):
            out[lane] += left[k, lane] * right[k, lane]


@fused.helper
def _own_steps(predictions: Array, responses: Array, rate: float, epsilon: float, steps: Array, seen: Array) -> None:
    """Find each lane's step on its own row, and widen the range of predictions seen there."""
    for lane in range(len(steps)):
        steps[lane] = rate * min(max(responses[lane] - predictions[lane], -epsilon), epsilon)
        seen[0, lane] = min(seen[0, lane], predictions[lane])
        seen[1, lane] = max(seen[1, lane], predictions[lane])


def linear_sgd_batch(
    X: Array, y: Array, own: Array, responses: Array, order: Indices, rate: float, epsilon: float, seen: Array
) -> tuple[Array, Array]:
    """Return the weights (d, lanes) and the predictions at the lanes' own rows, ``own`` (d, lanes)."""
    weights, steps, predictions = map(_aligned_zeros, (own.shape, responses.shape, responses.shape))
    _linear_batch(X, y, own, responses, order, rate, epsilon, seen, weights, steps, predictions)
    return weights, predictions


def _aligned_zeros(shape: tuple[int, ...]) -> Array:
    """NumPy's own arrays may start half way into a vector, which slows the lanes by a third."""
    size = math.prod(shape)
    values = aligned(-(-size // WIDTH)).reshape(-1)[:size].reshape(shape)
    values.fill(0.0)
    return values


@fused
def _linear_batch(
    X: Array,
    y: Array,
    own: Array,
    responses: Array,
    order: Indices,
    rate: float,
    epsilon: float,
    seen: Array,
    weights: Array,
    steps: Array,
    predictions: Array,
) -> None:
    n, d = X.shape
    lanes, last = len(responses), 0
    for visit in range(len(order) + 1):
        # One more visit to the lanes' own rows applies the last step, and predicts them.
        row = order[visit] if visit < len(order) else n
        _step_and_predict(weights, X[last], steps, X[min(row, n - 1)], predictions)
        if row < n:
            last, target = row, y[row]
            for lane in range(lanes):
                steps[lane] = rate * min(max(target - predictions[lane], -epsilon), epsilon)
            continue
        _lane_dots(weights, own, predictions)
        if visit < len(order):
            _own_steps(predictions, responses, rate, epsilon, steps, seen)
            for k in range(d):
                for lane in range(lanes):
                    weights[k, lane] += steps[lane] * own[k, lane]
            for lane in range(lanes):
                steps[lane] = 0.0


# Steps whose predictions come from one matrix product; only corrections within a block are sequential.
_BLOCK = 12


@fused
def kernel_sgd_batch(
    gram: Array, y: Array, own: Array, responses: Array, order: Indices, rate: float, epsilon: float, seen: Array
) -> tuple[Array, Array]:
    """Return the coefficients (n + 1, lanes) and the predictions at the lanes' own rows.

    ``own`` (n + 1, lanes) is the kernel of each lane's row with the training rows and with itself.
    """
    n, lanes = len(y), len(responses)
    coefficients, steps, predictions = np.zeros((n + 1, lanes)), np.zeros(lanes), np.zeros(lanes)
    block_gram, block = np.empty((_BLOCK, n)), np.empty((_BLOCK, lanes))
    own_coefficients = coefficients[n]
    start = 0
    while start < len(order):
        size = 0
        while size < _BLOCK and start + size < len(order) and order[start + size] < n:
            for k in range(n):
                block_gram[size, k] = gram[order[start + size], k]
            size += 1
        if size == 0:
            _lane_dots(coefficients, own, predictions)
            _own_steps(predictions, responses, rate, epsilon, steps, seen)
            for lane in range(lanes):
                own_coefficients[lane] += steps[lane]
            start += 1
            continue
        np.dot(block_gram[:size], coefficients[:n], block[:size])
        for t in range(size):
            row, current = order[start + t], block[t]
            for s in range(t):
                overlap, earlier = gram[row, order[start + s]], block[s]
                for lane in range(lanes):
                    current[lane] += overlap * earlier[lane]
            target, cross, updated = y[row], own[row], coefficients[row]
            for lane in range(lanes):
                residual = target - current[lane] - cross[lane] * own_coefficients[lane]
                current[lane] = rate * min(max(residual, -epsilon), epsilon)
                updated[lane] += current[lane]
        start += size
    _lane_dots(coefficients, own, predictions)
    return coefficients, predictions
