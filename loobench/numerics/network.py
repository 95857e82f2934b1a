"""Row-wise SGD for a sigmoid network with a linear output, on the Huber loss.

``sizes`` runs from the input's width to 1. The parameters are one vector: for each layer, a matrix
(inputs + 1, outputs) whose last row holds the biases. Activations are laid end to end likewise, each
layer's followed by a constant 1.
"""

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import fused, vectorised

_TAYLOR = tuple(1 / np.prod(np.arange(1.0, k + 1)) for k in range(13, -1, -1))


@fused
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


@vectorised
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


@vectorised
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


@fused
def _forward_lanes(parameters: Array, sizes: Indices, units: Array) -> None:
    """Carry the inputs at the top of ``units`` (units, lanes) through to the output, its last row but one."""
    lanes, weight, unit = units.shape[1], 0, 0
    for layer in range(len(sizes) - 1):
        inputs, outputs = sizes[layer] + 1, sizes[layer + 1]
        for j in range(outputs):
            above = units[unit + inputs + j]
            for i in range(lanes):
                above[i] = 0.0
            for k in range(0, inputs - 3, 4):
                at, u = weight + k * outputs + j, unit + k
                w0, w1, w2, w3 = at, at + outputs, at + 2 * outputs, at + 3 * outputs
                for i in range(lanes):
                    pair = parameters[w0, i] * units[u, i] + parameters[w1, i] * units[u + 1, i]
                    above[i] += pair + parameters[w2, i] * units[u + 2, i] + parameters[w3, i] * units[u + 3, i]
            for k in range(inputs - inputs % 4, inputs):
                at, u = weight + k * outputs + j, unit + k
                for i in range(lanes):
                    above[i] += parameters[at, i] * units[u, i]
            if layer < len(sizes) - 2:
                _sigmoid(above)
        weight, unit = weight + inputs * outputs, unit + inputs


@fused
def _load_row(X: Array, own: Array, row: int, units: Array) -> None:
    for k in range(X.shape[1]):
        if row < len(X):
            units[k, :] = X[row, k]
        else:
            for lane in range(units.shape[1]):
                units[k, lane] = own[k, lane]


@fused
def _carry_back_lanes(weights: Array, values: Array, steps: Array, below: Array) -> None:
    """Write the steps of a layer's inputs, whose activations are ``values``, from those of its outputs."""
    outputs, lanes = steps.shape
    for k in range(len(values)):
        for i in range(lanes):
            below[k, i] = weights[k * outputs, i] * steps[0, i]
        for j in range(1, outputs):
            for i in range(lanes):
                below[k, i] += weights[k * outputs + j, i] * steps[j, i]
        for i in range(lanes):
            below[k, i] *= values[k, i] * (1 - values[k, i])


@fused
def _step_lanes(weights: Array, values: Array, steps: Array) -> None:
    outputs, lanes = steps.shape
    for k in range(len(values)):
        for j in range(outputs):
            at = np.uint64(k * outputs + j)
            for i in range(lanes):
                weights[at, i] += values[k, i] * steps[j, i]


@fused
def network_sgd_lanes(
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
    """Run refits side by side, as the linear lanes do, and return their predictions (lanes, n + 1)."""
    n, lanes = len(X), len(responses)
    parameters = np.empty((len(start), lanes))
    for k in range(len(start)):
        parameters[k, :] = start[k]
    units = np.ones((sizes.sum() + len(sizes), lanes))
    steps, output = np.zeros(units.shape), units[-2]
    for row in order:
        _load_row(X, own, row, units)
        _forward_lanes(parameters, sizes, units)
        weight, unit = len(start), len(units) - 2
        for lane in range(lanes):
            target = y[row] if row < n else responses[lane]
            steps[unit, lane] = rate * min(max(target - output[lane], -epsilon), epsilon)
            if row == n:
                seen[0, lane], seen[1, lane] = min(seen[0, lane], output[lane]), max(seen[1, lane], output[lane])
        for layer in range(len(sizes) - 2, -1, -1):
            inputs, outputs, above = sizes[layer] + 1, sizes[layer + 1], unit
            weight, unit = weight - inputs * outputs, unit - inputs
            layer_weights = parameters[weight : weight + inputs * outputs]
            if layer:
                _carry_back_lanes(layer_weights, units[unit:above], steps[above : above + outputs], steps[unit:above])
            if not (frozen and layer == len(sizes) - 2):
                _step_lanes(layer_weights, units[unit:above], steps[above : above + outputs])
    predictions = np.empty((lanes, n + 1))
    for row in range(n + 1):
        _load_row(X, own, row, units)
        _forward_lanes(parameters, sizes, units)
        for lane in range(lanes):
            predictions[lane, row] = output[lane]
    return predictions
