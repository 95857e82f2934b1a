"""Newton's method for any convex loss."""

import numpy as np

from loobench.core.arrays import Array
from loobench.core.errors import LoobenchError
from loobench.core.learner import Model
from loobench.learners.convex.appended import appended, paired_dots
from loobench.learners.convex.hessians import Hessians
from loobench.learners.convex.iterates import Iterate, Objective
from loobench.learners.linear import NOT_FINITE

_MOST_STEPS = 5000
# As shares of the pulls' size: a decrement that ends the search, and one that does if steps no longer halve it.
_TOLERANCE, _STALLED_TOLERANCE = 1e-9, 1e-6
_MOST_STALLS = 3
_ROUNDING = 4 * float(np.finfo(np.float64).eps)
# Far from the minimum, few rows may curve at all. The others get a share of the curvature that falls by this each step.
_DAMPING = 0.25


def solve(objective: Objective) -> Model:
    """The fit on the training rows alone."""
    space, rows = objective.space, appended(objective.space, None)
    if not np.isfinite(objective.y.sum() + space.norms(space.X).sum()):
        raise LoobenchError(NOT_FINITE)
    start = Iterate.at(objective, rows, np.zeros((1, 2)), np.zeros(rows.new.shape))
    return rows.model(minimise(start, objective.loss.max_curvature)[0][0])


def minimise(iterate: Iterate, damping: float = 0.0) -> tuple[Array, Array]:
    """Return each fit's minimising parameters, and its outputs there."""
    parameters, outputs = np.empty(iterate.parameters.shape), np.empty(iterate.outputs.shape)
    waiting, root = np.arange(len(outputs)), np.sqrt(iterate.objective.loss.max_curvature)
    least, stalls = np.full(len(waiting), np.inf), np.zeros(len(waiting))
    for count in range(1, _MOST_STEPS):
        weights = iterate.curvatures
        if (damping := damping * _DAMPING) > _STALLED_TOLERANCE * root**2:
            weights = np.where(weights > 0, weights, damping)
        step = Hessians.at(iterate, weights).step()
        slope = iterate.slope(step)
        if not np.isfinite(slope).all():
            raise LoobenchError("the loss's derivative is NaN or infinite at some residual")
        decrements, size = np.sqrt(np.maximum(-slope, 0.0)), np.sqrt(paired_dots(iterate.pulls, iterate.pulls)) / root
        floor = _ROUNDING * root * np.sqrt(paired_dots(iterate.outputs, iterate.outputs))
        stalls += (decrements <= _STALLED_TOLERANCE * size + 1e3 * floor) & (decrements > least / 2)
        is_done = (decrements <= _TOLERANCE * size + floor) | (stalls >= _MOST_STALLS)
        # Ever more exact line searches cannot cycle.
        iterate = iterate.moved(step, np.where(is_done, 0.0, slope), 0.2 / count)
        least = np.minimum(least, decrements)
        if is_done.any():
            parameters[waiting], outputs[waiting] = iterate.parameters, iterate.outputs
            if is_done.all():
                return parameters, outputs
            iterate, waiting, least, stalls = iterate[~is_done], waiting[~is_done], least[~is_done], stalls[~is_done]
    raise LoobenchError("the solver did not converge; scale the features and the response, or raise l2")
