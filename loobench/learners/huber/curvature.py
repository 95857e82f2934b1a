"""The `gradient` and `curvature` bounds for Huber regression. docs/proofs.md proves both."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.core.bounds import ProductBound
from loobench.learners.huber.spaces import AtFit, Curvature, Space

_GROWTH = 1.5
# Lowering weights a little more than needed saves the passes that would lower them step by step.
_MARGIN = 1.05
# Once the weighted rows' leverages add up to this little, the penalty alone does as well.
_LEAST_LEVERAGE = 0.01
# On large data, lowering the weights of this share of the rows buys a radius that serves nearly every row.
_SPARE_SHARE = 0.01


@dataclass(frozen=True)
class _Certificate:
    """A Hessian, and a radius within which the objective is proved to curve at least that much."""

    curvature: Curvature
    train_norms: Array
    radius: float


def gradient_bound(
    space: Space, fit: AtFit, X_test: Array, epsilon: float, penalty: float, rows: Indices | None = None
) -> ProductBound:
    """Strong convexity keeps a refit within ‖its gradient at the fit‖ / penalty of the fit."""
    test = space.norms(X_test)
    return ProductBound(fit.norms, test, (epsilon * test + space.length(fit.gradient)) / penalty, rows)


def curvature_bounds(space: Space, fit: AtFit, X_test: Array, epsilon: float, penalty: float) -> Iterator[ProductBound]:
    """Serve each test row from the first certificate whose radius holds its refits."""
    waiting, X_waiting = np.arange(len(X_test)), X_test
    for certificate in _certificates(
        space, fit.gradient, np.maximum(epsilon - np.abs(fit.residuals), 0.0), epsilon, penalty
    ):
        test = certificate.curvature.norms(X_waiting)
        scale = epsilon * test + certificate.curvature.length(fit.gradient)
        served = scale <= certificate.radius
        if served.all():
            yield ProductBound(certificate.train_norms, test, scale, None if len(test) == len(X_test) else waiting)
            return
        if served.any():
            yield ProductBound(certificate.train_norms, test[served], scale[served], waiting[served])
            waiting, X_waiting = waiting[~served], X_waiting[~served]
    yield gradient_bound(space, fit, X_waiting, epsilon, penalty, waiting)


def _certificates(
    space: Space, gradient: Array, slack: Array, epsilon: float, penalty: float
) -> Iterator[_Certificate]:
    """Yield certificates of growing radius. They depend on the training rows alone."""
    weights = (slack > 0).astype(float)
    try:
        curvature = space.curvature(weights, penalty, certified=True)
        norms = curvature.train_norms()
        if not weights @ norms > 0:
            return
        reach = _reach(slack, norms)
        radius = max(epsilon * _median(norms[norms > 0]) + curvature.length(gradient), _spare_reach(reach[slack > 0]))
        while 0 < radius < np.inf:
            while (weights * radius > reach).any():
                np.fmin(weights, reach / (radius * _MARGIN), out=weights)
                curvature = space.curvature(weights, penalty, certified=True)
                norms = curvature.train_norms()
                reach = _reach(slack, norms)
            yield _Certificate(curvature, norms, radius)
            if not weights @ norms**2 > _LEAST_LEVERAGE:
                return
            radius *= _GROWTH
    except np.linalg.LinAlgError:
        # Rounding hides how little the Hessian curves in some direction; the gradient bound needs no Hessian.
        return


def _reach(slack: Array, norms: Array) -> Array:
    """The radius within which each row surely stays in the quadratic zone. NaN sets no limit."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return slack / norms


def _spare_reach(reach: Array) -> float:
    """The radius that all but the spare share of the rows reach. Reorders ``reach``."""
    spare = int(_SPARE_SHARE * len(reach))
    reach.partition(spare)
    return float(reach[spare]) if spare else 0.0


def _median(values: Array) -> float:
    """NumPy's median selects several ranks at once, which is not vectorised. Reorders ``values``."""
    middle = len(values) // 2
    values.partition(middle)
    return float(values[middle] if len(values) % 2 else (values[:middle].max() + values[middle]) / 2)
