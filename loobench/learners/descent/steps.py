"""Row-wise SGD on the Huber loss, for linear and kernel models.

The ``*_batch`` functions run ``LANES`` refits side by side. Each SIMD lane appends its own row, with index n
in ``order``, and all lanes share each read of a training row. ``seen`` (2, lanes) is widened to the
least and the greatest prediction that each lane makes for its own row while training.
"""

from collections.abc import Callable

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import entry_point, fused, vectorised
from loobench.numerics.simd import WIDTH, aligned, clip, load, load_one, spread, store

# Two vectors, so that one's sums go on while the other's wait for a product.
LANES = 2 * WIDTH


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


def in_lanes(refits: int, lanes: int) -> tuple[Indices, Array]:
    """Each batch's refits, and its ``seen`` before any step. The last batch is filled up with the last refit."""
    batches = -(-refits // lanes)
    padded = np.minimum(np.arange(batches * lanes), refits - 1).reshape(batches, lanes)
    return padded, np.tile([[np.inf], [-np.inf]], (batches, 1, lanes))


def in_batches(
    batch: Callable[..., None], shared: Array, y: Array, own: Array, responses: Array, *steps: Indices | float
) -> tuple[Array, Array]:
    """Return each refit's parameters, in the shape of ``own``, and ``seen``. ``steps`` are order, rate and epsilon."""
    refits, size = own.shape
    padded, seen = in_lanes(refits, LANES)
    own_lanes, parameters = aligned(2 * padded.size * size // WIDTH).reshape(2, len(padded), size, LANES)
    own_lanes[:], parameters[:] = own[padded].transpose(0, 2, 1), 0.0
    for lanes in zip(own_lanes, responses[padded], parameters, seen, strict=True):
        batch(shared, y, *steps, *lanes)
    return parameters.transpose(0, 2, 1).reshape(-1, size)[:refits], np.hstack(tuple(seen))[:, :refits]


@fused.helper
def _own_step(
    lane: int, rate: float, epsilon: float, own: Array, responses: Array, parameters: Array, seen: Array
) -> float:
    """One lane's step on its own row. It widens the range of the predictions seen there."""
    prediction = 0.0
    for k in range(len(own)):
        prediction += own[k, lane] * parameters[k, lane]
    seen[0, lane], seen[1, lane] = min(seen[0, lane], prediction), max(seen[1, lane], prediction)
    return rate * min(max(responses[lane] - prediction, -epsilon), epsilon)


@fused
def linear_batch(
    X: Array,
    y: Array,
    order: Indices,
    rate: float,
    epsilon: float,
    own: Array,
    responses: Array,
    weights: Array,
    seen: Array,
) -> None:
    """Train the ``weights`` (d, lanes). ``own`` has the lanes' own rows, in the same shape."""
    n, d = X.shape
    last, step0, step1 = 0, spread(0.0), spread(0.0)
    # One more sweep applies the last step.
    for visit in range(len(order) + 1):
        row = min(order[visit], n - 1) if visit < len(order) else 0
        sum0 = sum1 = spread(0.0)
        # One sweep applies the last row's step and predicts this row.
        for k in range(d):
            before, now = load_one(X, last * d + k), load_one(X, row * d + k)
            weight0 = load(weights, k * LANES) + step0 * before
            weight1 = load(weights, k * LANES + WIDTH) + step1 * before
            store(weights, k * LANES, weight0)
            store(weights, k * LANES + WIDTH, weight1)
            sum0, sum1 = sum0 + weight0 * now, sum1 + weight1 * now
        last, target = row, load_one(y, row)
        step0, step1 = rate * clip(target - sum0, -epsilon, epsilon), rate * clip(target - sum1, -epsilon, epsilon)
        if visit < len(order) and order[visit] == n:
            step0 = step1 = spread(0.0)
            for lane in range(LANES):
                step = _own_step(lane, rate, epsilon, own, responses, weights, seen)
                for k in range(d):
                    weights[k, lane] += step * own[k, lane]


@fused
def kernel_batch(
    gram: Array,
    y: Array,
    order: Indices,
    rate: float,
    epsilon: float,
    own: Array,
    responses: Array,
    coefficients: Array,
    seen: Array,
) -> None:
    """Train the ``coefficients`` (n + 1, lanes). ``own`` is the kernel of each lane's own row with all of its rows."""
    n = len(y)
    for row in order:
        if row == n:
            for lane in range(LANES):
                coefficients[n, lane] += _own_step(lane, rate, epsilon, own, responses, coefficients, seen)
            continue
        at = row * LANES
        even0 = load(own, at) * load(coefficients, n * LANES)
        even1 = load(own, at + WIDTH) * load(coefficients, n * LANES + WIDTH)
        odd0 = odd1 = spread(0.0)
        # Even and odd rows have sums of their own, so that no product waits for the one before.
        for k in range(0, n, 2):
            even, odd = load_one(gram, row * n + k), load_one(gram, row * n + k + 1) if k + 1 < n else spread(0.0)
            even0 = even0 + even * load(coefficients, k * LANES)
            even1 = even1 + even * load(coefficients, k * LANES + WIDTH)
            odd0 = odd0 + odd * load(coefficients, (k + 1) * LANES)
            odd1 = odd1 + odd * load(coefficients, (k + 1) * LANES + WIDTH)
        target = load_one(y, row)
        store(coefficients, at, load(coefficients, at) + rate * clip(target - even0 - odd0, -epsilon, epsilon))
        at += WIDTH
        store(coefficients, at, load(coefficients, at) + rate * clip(target - even1 - odd1, -epsilon, epsilon))
