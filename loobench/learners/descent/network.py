"""Row-wise SGD for a sigmoid network with a linear output, on the Huber loss.

``sizes`` runs from the input's width to 1. The parameters are one vector: for each layer, a matrix
(inputs + 1, outputs) whose last row holds the biases. Activations are laid end to end likewise, each
layer's followed by a constant 1.
"""

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import fused, vectorised

_TAYLOR = tuple(1 / np.prod(np.arange(1.0, k + 1)) for k in range(13, -1, -1))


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
