"""The `gradient` and `curvature` bounds for Huber regression. docs/methods.md proves both."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, Indices, Mask
from loobench.core.bounds import ProductBound
from loobench.learners.spaces import Curvature, Space

_GROWTH = 1.5
# Dropping rows that nearly fail saves the passes that would drop them one by one.
_MARGIN = 1.01
# On large data, giving up this share of the curvature buys a radius that serves nearly every row.
_SPARE_SHARE = 0.001


@dataclass(frozen=True)
class _Rung:
    """A set of rows and a radius, such that the rows stay in the quadratic zone within the radius."""

    chosen: Mask
    curvature: Curvature
    train_norms: Array
    radius: float


def gradient_bound(
    space: Space, gradient: Array, X_test: Array, epsilon: float, penalty: float, rows: Indices | None = None
) -> ProductBound:
    """Strong convexity keeps a refit within ‖its gradient at the fit‖ / penalty of the fit."""
    test = space.norms(X_test)
    return ProductBound(space.norms(space.X), test, (epsilon * test + space.length(gradient)) / penalty, rows)


def curvature_bounds(
    space: Space, gradient: Array, residuals: Array, X_test: Array, epsilon: float, penalty: float
) -> Iterator[ProductBound]:
    """Serve each test row from the first rung whose radius holds its refits."""
    waiting, X_waiting = np.arange(len(X_test)), X_test
    for rung in _ladder(space, gradient, epsilon - np.abs(residuals), epsilon, penalty):
        test = rung.curvature.norms(X_waiting)
        scale = epsilon * test + rung.curvature.length(gradient)
        served = scale <= rung.radius
        if served.all():
            yield ProductBound(rung.train_norms, test, scale, None if len(test) == len(X_test) else waiting)
            return
        if served.any():
            yield ProductBound(rung.train_norms, test[served], scale[served], waiting[served])
            waiting, X_waiting = waiting[~served], X_waiting[~served]
    yield gradient_bound(space, gradient, X_waiting, epsilon, penalty, waiting)


def _ladder(space: Space, gradient: Array, slack: Array, epsilon: float, penalty: float) -> Iterator[_Rung]:
    """Yield certified rungs of growing radius. They depend on the training rows alone."""
    chosen = slack >= 0
    try:
        curvature = space.curvature(chosen, penalty)
        norms = curvature.train_norms()
        # A row of zeros adds no curvature and would never leave, so the ladder would never end.
        chosen &= norms > 0
        if not chosen.any():
            return
        reach = slack[chosen] / norms[chosen]
        spare = int(_SPARE_SHARE * len(reach))
        radius = max(
            epsilon * float(np.median(norms[norms > 0])) + curvature.length(gradient),
            float(np.partition(reach, spare)[spare]) if spare else 0.0,
        )
        while True:
            while (chosen & ~(norms * radius <= slack)).any():
                chosen = chosen & (norms * (radius * _MARGIN) <= slack)
                if not chosen.any():
                    return
                curvature = space.curvature(chosen, penalty)
                norms = curvature.train_norms()
            yield _Rung(chosen, curvature, norms, radius)
            radius *= _GROWTH
            if not 0 < radius < np.inf:
                return
    except np.linalg.LinAlgError:
        # The Hessian is singular to working precision; the gradient bound needs none.
        return
