"""Row-wise SGD on any loss. A loss is Python, so many fits run side by side and share each call of it.

Each fit appends its ``own`` row, which has index n in ``order``.
"""

from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.learners.convex.appended import AppendedWeights, appended, paired_dots
from loobench.learners.convex.spaces import Space
from loobench.losses.scaled import ScaledLoss


def linear_lanes(
    X: Array, y: Array, own: Array, responses: Array, order: Indices, rate: float, loss: ScaledLoss
) -> Array:
    """Return each fit's weights."""
    weights = np.zeros(own.shape)
    for row in order.tolist():
        if row < len(y):
            weights += (rate * loss.pulls(y[row] - weights @ X[row]))[:, None] * X[row]
        else:
            weights += (rate * loss.pulls(responses - paired_dots(weights, own)))[:, None] * own
    return weights


def kernel_lanes(
    gram: Array, y: Array, own: Array, responses: Array, order: Indices, rate: float, loss: ScaledLoss
) -> Array:
    """Return each fit's coefficients. ``own`` is the kernel of its row with the training rows and with itself."""
    coefficients = np.zeros(own.shape)
    for row in order.tolist():
        if row < len(y):
            residuals = y[row] - coefficients[:, :-1] @ gram[row] - coefficients[:, -1] * own[:, row]
        else:
            residuals = responses - paired_dots(coefficients, own)
        coefficients[:, row] += rate * loss.pulls(residuals)
    return coefficients


@dataclass(frozen=True)
class LaneRefitter:
    space: Space
    y: Array
    order: Indices
    rate: float
    loss: ScaledLoss

    def predict(self, X_new: Array, responses: Array) -> Array:
        rows = appended(self.space, X_new.repeat(responses.shape[1], axis=0))
        shared = self.y, rows.new, responses.ravel(), self.order, self.rate, self.loss
        if isinstance(rows, AppendedWeights):
            parameters = linear_lanes(rows.space.train_features, *shared)
        else:
            parameters = kernel_lanes(rows.space.gram, *shared)
        return rows.outputs(parameters).reshape(*responses.shape, -1)
