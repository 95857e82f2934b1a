"""Refits of the sigmoid network, eight side by side, each with its own appended row.

Every weight, activation and step is a row of ``WIDTH`` lanes. A small network then fits in the first-level cache.
Weights are ordered by layer, then by unit, then by input; activations as in ``network``.
"""

import math
from itertools import pairwise

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import fused
from loobench.numerics.simd import WIDTH, Vector, aligned, as_exponent, clip, load, load_one, spread, store

_LN2 = math.log(2)
# Adding this rounds a float to a whole number k, and leaves k + 1023, the exponent of 2ᵏ, in its lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023


def network_sgd_batch(
    start: Array,
    sizes: Indices,
    X: Array,
    y: Array,
    own: Array,
    responses: Array,
    order: Indices,
    rate: float,
    epsilon: float,
    frozen: bool,
    seen: Array,
) -> Array:
    """Run ``WIDTH`` refits, as the linear lanes do, and return their predictions (lanes, n + 1)."""
    weights, place = aligned(len(start)), 0
    for inputs, outputs in pairwise(sizes.tolist()):
        layer = slice(place, place + (inputs + 1) * outputs)
        weights[layer], place = start[layer].reshape(-1, outputs).T.reshape(-1, 1), layer.stop
    units, last, steps = np.split(aligned(3 * (sizes.sum() + len(sizes))), 3)
    units[:], last[:], steps[:] = 1.0, 1.0, 0.0
    predictions = np.empty((len(X) + 1, WIDTH))
    _train(weights, sizes, units, last, steps, X, y, own, responses, order, rate, epsilon, frozen, seen, predictions)
    return predictions.T


@fused.helper
def _sigmoid(values: Vector) -> Vector:
    """1 / (1 + e⁻ˣ), to within 1e-15, with one division.

    Write x = k·ln 2 + r with |r| ≤ ln 2 / 2. Padé's approximant of degree 5 gives eʳ = (even + odd) / (even − odd).
    """
    x = clip(values, -36.0, 36.0)
    rounded = x * (1 / _LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    square = r * r
    even = (square * 30.0 + 3360.0) * square + 30240.0
    odd = ((square + 420.0) * square + 15120.0) * r
    above = as_exponent(rounded) * (even + odd)
    return above / (above + (even - odd))


@fused.helper
def _step_and_sum(
    weights: Array, weight: int, units: Array, last: Array, steps: Array, below: int, above: int, top: int
) -> None:
    """Apply the last row's step to one layer, and write its sums for this row, in one sweep over its weights.

    Those start at ``weight``. Its inputs lie from ``below`` to ``above``, and its units from there to ``top``.
    """
    span, unit = above - below, above
    # Two units a sweep share each read of the inputs.
    while unit + WIDTH < top:
        step0, step1 = load(steps, unit), load(steps, unit + WIDTH)
        total0 = total1 = spread(0.0)
        at = below
        while at < above:
            before, now = load(last, at), load(units, at)
            weight0 = load(weights, weight) + step0 * before
            weight1 = load(weights, weight + span) + step1 * before
            store(weights, weight, weight0)
            store(weights, weight + span, weight1)
            total0, total1 = total0 + weight0 * now, total1 + weight1 * now
            at, weight = at + WIDTH, weight + WIDTH
        store(units, unit, total0)
        store(units, unit + WIDTH, total1)
        unit, weight = unit + 2 * WIDTH, weight + span
    if unit < top:
        step0, total0, at = load(steps, unit), spread(0.0), below
        while at < above:
            weight0 = load(weights, weight) + step0 * load(last, at)
            store(weights, weight, weight0)
            total0 = total0 + weight0 * load(units, at)
            at, weight = at + WIDTH, weight + WIDTH
        store(units, unit, total0)


@fused.helper
def _carry_back(weights: Array, weight: int, units: Array, steps: Array, below: int, above: int, top: int) -> None:
    """Write the steps of a layer's inputs from those of its units. A sigmoid's slope is s·(1 − s)."""
    at = below
    while at < above - WIDTH:
        total, unit, place = spread(0.0), above, weight + at - below
        while unit < top:
            total = total + load(weights, place) * load(steps, unit)
            unit, place = unit + WIDTH, place + above - below
        value = load(units, at)
        store(steps, at, total * (value - value * value))
        at += WIDTH


@fused
def _train(
    weights: Array,
    sizes: Indices,
    units: Array,
    last: Array,
    steps: Array,
    X: Array,
    y: Array,
    own: Array,
    responses: Array,
    order: Indices,
    rate: float,
    epsilon: float,
    frozen: bool,
    seen: Array,
    predictions: Array,
) -> None:
    """Visit ``order``, and then each row once more, without a step, to predict it."""
    n, d = X.shape
    layers, output = len(sizes) - 1, (len(units) - 2) * WIDTH
    for visit in range(len(order) + n + 1):
        training = visit < len(order)
        row = order[visit] if training else visit - len(order)
        # The two sets of activations take turns at being this row's and the last row's.
        now, before = (units, last) if visit % 2 else (last, units)
        for k in range(d):
            store(now, k * WIDTH, load_one(X, row * d + k) if row < n else load(own, k * WIDTH))
        weight = below = 0
        for layer in range(layers):
            above = below + (sizes[layer] + 1) * WIDTH
            top = above + sizes[layer + 1] * WIDTH
            _step_and_sum(weights, weight, now, before, steps, below, above, top)
            weight, below = weight + (above - below) * sizes[layer + 1], above
            while above < min(top, output):
                store(now, above, _sigmoid(load(now, above)))
                above += WIDTH
        if not training:
            store(predictions, row * WIDTH, load(now, output))
            for unit in range(len(steps)):
                store(steps, unit * WIDTH, spread(0.0))
            continue
        if row == n:
            for lane in range(WIDTH):
                seen[0, lane] = min(seen[0, lane], now[-2, lane])
                seen[1, lane] = max(seen[1, lane], now[-2, lane])
        target = load_one(y, row) if row < n else load(responses, 0)
        store(steps, output, rate * clip(target - load(now, output), -epsilon, epsilon))
        for layer in range(layers - 1, 0, -1):
            above, below = below, below - (sizes[layer] + 1) * WIDTH
            weight -= (above - below) * sizes[layer + 1]
            _carry_back(weights, weight, now, steps, below, above, above + sizes[layer + 1] * WIDTH)
        if frozen:
            store(steps, output, spread(0.0))
