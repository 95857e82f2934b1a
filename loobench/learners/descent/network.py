"""Row-wise SGD for a sigmoid network with a linear output, on the Huber loss.

``sizes`` runs from the input's width to 1. The parameters are one vector: for each layer, a matrix
(inputs + 1, outputs) whose last row holds the biases. Activations are laid end to end likewise, each
layer's followed by a constant 1.
"""

import math
from itertools import pairwise

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import fused, vectorised
from loobench.numerics.simd import WIDTH, Vector, aligned, as_exponent, clip, load, load_one, spread, store

_TAYLOR = tuple(1 / np.prod(np.arange(1.0, k + 1)) for k in range(13, -1, -1))
_LN2 = math.log(2)
# Adding this rounds a float to a whole number k, and leaves k + 1023, the exponent of 2ᵏ, in its lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023


@fused.helper
def _sigmoid(values: Array) -> None:
    """Apply the sigmoid in place, to within 1e-14. Unlike a call to exp, this vectorises."""
    for i in range(len(values)):
        x = min(max(values[i], -36.0), 36.0) * (-1 / 64)
        power = _TAYLOR[0] * x + _TAYLOR[1]
        power = ((power * x + _TAYLOR[2]) * x + _TAYLOR[3]) * x + _TAYLOR[4]
        power = ((power * x + _TAYLOR[5]) * x + _TAYLOR[6]) * x + _TAYLOR[7]
        power = ((power * x + _TAYLOR[8]) * x + _TAYLOR[9]) * x + _TAYLOR[10]
        power = ((power * x + _TAYLOR[11]) * x + _TAYLOR[12]) * x + _TAYLOR[13]
        for _ in range(6):
            power *= power
        values[i] = 1 / (1 + power)


@vectorised.helper
def _forward(parameters: Array, sizes: Indices, x: Array, units: Array) -> float:
    """Fill ``units`` with one row's activations and return the output."""
    for k in range(len(x)):
        units[k] = x[k]
    weight, unit = 0, 0
    for layer in range(len(sizes) - 2):
        inputs, outputs = sizes[layer] + 1, sizes[layer + 1]
        above = units[unit + inputs : unit + inputs + outputs]
        above[:] = 0.0
        width = np.uint64(outputs)
        for k in range(0, inputs - 3, 4):
            u0, u1, u2, u3 = units[unit + k], units[unit + k + 1], units[unit + k + 2], units[unit + k + 3]
            w0 = np.uint64(weight + k * outputs)
            w1, w2, w3 = w0 + width, w0 + width + width, w0 + width + width + width
            for j in range(width):
                pair = u0 * parameters[w0 + j] + u1 * parameters[w1 + j]
                above[j] += pair + u2 * parameters[w2 + j] + u3 * parameters[w3 + j]
        for k in range(inputs - inputs % 4, inputs):
            value, base = units[unit + k], np.uint64(weight + k * outputs)
            for j in range(width):
                above[j] += value * parameters[base + j]
        _sigmoid(above)
        weight, unit = weight + inputs * outputs, unit + inputs
    output = 0.0
    for k in range(sizes[-2] + 1):
        output += parameters[weight + k] * units[unit + k]
    return output


@vectorised
def network_predict(parameters: Array, sizes: Indices, X: Array) -> Array:
    """Return the network's output for each row."""
    units, out = np.ones(sizes.sum() + len(sizes)), np.empty(len(X))
    for i in range(len(X)):
        out[i] = _forward(parameters, sizes, X[i], units)
    return out


@vectorised.helper
def _step_and_sum(first: Array, last: Array, steps: Array, x: Array, sums: Array) -> None:
    """Add ``steps`` times ``last`` to the first layer (outputs, inputs), and write its sums for ``x``.

    Two units a sweep share each read of the rows. With an odd number, ``first`` has a spare row.
    """
    for j in range(0, len(first), 2):
        step0, step1, total0, total1 = steps[j], steps[j + 1], 0.0, 0.0
        for k in range(len(x)):
            weight0, weight1 = first[j, k] + step0 * last[k], first[j + 1, k] + step1 * last[k]
            first[j, k], first[j + 1, k] = weight0, weight1
            total0 += weight0 * x[k]
            total1 += weight1 * x[k]
        sums[j], sums[j + 1] = total0, total1


@vectorised
def network_sgd(
    start: Array, sizes: Indices, X: Array, y: Array, order: Indices, rate: float, epsilon: float, frozen: bool
) -> Array:
    """Return the parameters after visiting ``order``. If ``frozen``, the output layer stays fixed.

    The first layer is most of the work. It is held with each unit's weights side by side, padded to
    whole vector registers, and one sweep applies the last row's step and feeds this row forward.
    """
    d, width, parameters = sizes[0], sizes[1], start.copy()
    first, upper = np.zeros((width + width % 2, (d + 16) // 16 * 16)), parameters[(d + 1) * width :]
    for j in range(width):
        for k in range(d + 1):
            first[j, k] = start[k * width + j]
    x, last = np.zeros(first.shape[1]), np.zeros(first.shape[1])
    x[d] = last[d] = 1.0
    sums, first_steps, sizes = np.empty(len(first)), np.zeros(len(first)), sizes[1:]
    hidden, units = sums[:width], np.ones(sizes.sum() + len(sizes))
    steps = np.zeros(len(units))
    for row in order:
        for k in range(d):
            last[k], x[k] = x[k], X[row, k]
        _step_and_sum(first, last, first_steps, x, sums)
        _sigmoid(hidden)
        weight, unit = len(upper), len(units) - 2
        steps[unit] = rate * min(max(y[row] - _forward(upper, sizes, hidden, units), -epsilon), epsilon)
        for layer in range(len(sizes) - 2, -1, -1):
            inputs, outputs, above = sizes[layer] + 1, np.uint64(sizes[layer + 1]), np.uint64(unit)
            weight, unit = weight - inputs * sizes[layer + 1], unit - inputs
            if layer == len(sizes) - 2:
                step, at, below = steps[above], np.uint64(weight), np.uint64(unit)
                moved = 0.0 if frozen else step
                for i in range(np.uint64(inputs)):
                    value = units[below + i]
                    steps[below + i] = upper[at + i] * step * value * (1 - value)
                    upper[at + i] += value * moved
                continue
            for k in range(inputs):
                value, base, total = units[unit + k], np.uint64(weight + k * sizes[layer + 1]), 0.0
                for j in range(outputs):
                    total += upper[base + j] * steps[above + j]
                    upper[base + j] += value * steps[above + j]
                steps[unit + k] = total * value * (1 - value)
        for j in range(width):
            first_steps[j] = steps[j]
    _step_and_sum(first, x, first_steps, last, sums)
    for j in range(width):
        for k in range(d + 1):
            parameters[k * width + j] = first[j, k]
    return parameters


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
    """Run ``WIDTH`` refits side by side, and return their predictions (lanes, n + 1).

    Every weight, activation and step is a row of lanes, so that a small network fits in the first-level cache.
    Weights are ordered by layer, then by unit, then by input.
    """
    weights, place = aligned(len(start)), 0
    for inputs, outputs in pairwise(sizes.tolist()):
        layer = slice(place, place + (inputs + 1) * outputs)
        weights[layer], place = start[layer].reshape(-1, outputs).T.reshape(-1, 1), layer.stop
    units, last, steps = np.split(aligned(3 * (sizes.sum() + len(sizes))), 3)
    units[:], last[:], steps[:] = 1.0, 1.0, 0.0
    predictions = np.empty((len(X) + 1, WIDTH))
    _train_lanes(
        weights, sizes, units, last, steps, X, y, own, responses, order, rate, epsilon, frozen, seen, predictions
    )
    return predictions.T


@fused.helper
def _lane_sigmoid(values: Vector) -> Vector:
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
def _lane_step_and_sum(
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
        store(units, unit, _lane_sigmoid(total0))
        store(units, unit + WIDTH, _lane_sigmoid(total1))
        unit, weight = unit + 2 * WIDTH, weight + span
    if unit < top:
        step0, total0, at = load(steps, unit), spread(0.0), below
        while at < above:
            weight0 = load(weights, weight) + step0 * load(last, at)
            store(weights, weight, weight0)
            total0 = total0 + weight0 * load(units, at)
            at, weight = at + WIDTH, weight + WIDTH
        store(units, unit, total0 if unit == (len(units) - 2) * WIDTH else _lane_sigmoid(total0))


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
def _train_lanes(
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
            _lane_step_and_sum(weights, weight, now, before, steps, below, above, top)
            weight, below = weight + (above - below) * sizes[layer + 1], above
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
