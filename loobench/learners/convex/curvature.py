"""The `gradient` and `curvature` bounds for a convex loss. docs/proofs.md proves both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.core.bounds import GeneralBound, ProductBound
from loobench.learners.convex.spaces import AtFit, Curvature, Space, WeightCurvature
from loobench.losses.scaled import ScaledLoss

_GROWTH = 1.5
# Lowering weights a little more than needed saves the passes that would lower them step by step.
_MARGIN = 1.05
# Once the weighted rows' leverages add up to this little, the penalty alone does as well.
_LEAST_LEVERAGE = 0.01
# Among many rows, lowering a few weights takes so little from the Hessian that shrinking it saves forming it again.
_MANY_ROWS, _NEGLIGIBLE_SHARE = 50_000, 0.02


@dataclass(frozen=True)
class _Certificate:
    """A Hessian, and a radius within which the objective is proved to curve at least that much."""

    curvature: Curvature
    train_norms: Array
    radius: float


def gradient_bound(
    space: Space, fit: AtFit, X_test: Array, loss: ScaledLoss, penalty: float, rows: Indices | None = None
) -> ProductBound:
    """Strong convexity keeps a refit within ‖its gradient at the fit‖ / penalty of the fit."""
    test = space.norms(X_test)
    return ProductBound(space.norms(space.X), test, (loss.max_pull * test + space.length(fit.gradient)) / penalty, rows)


def curvature_bounds(
    space: Space, fit: AtFit, X_test: Array, loss: ScaledLoss, penalty: float
) -> Iterator[ProductBound]:
    """Serve each test row from the first certificate whose radius holds its refits."""
    return (bound for bound, _ in _served(space, fit, X_test, loss, penalty))


def pairwise_bound(space: Space, fit: AtFit, X_test: Array, loss: ScaledLoss, penalty: float) -> GeneralBound:
    """The same, sharpened for each pair of rows by the most that the objective can curve.

    A product of two norms takes every training row to point the way that the test row does, and few do.
    """
    served = list(_served(space, fit, X_test, loss, penalty))
    most = space.curvature(np.full(len(space.X), loss.max_curvature), penalty, side=1)
    least_squares = most.train_norms() ** 2

    def chunk(rows: slice) -> tuple[Array, Array]:
        tau, own = np.empty((rows.stop - rows.start, len(space.X))), np.empty(rows.stop - rows.start)
        for bound, least in served:
            places = np.arange(len(X_test)) if bound.rows is None else bound.rows
            some = slice(*np.searchsorted(places, [rows.start, rows.stop]))
            moves, own[places[some] - rows.start] = bound.chunk(some)
            if least is not None and len(X := X_test[places[some]]):
                gaps = np.abs(bound.test[some] ** 2 - most.norms(X) ** 2), np.abs(bound.train**2 - least_squares)
                products = np.abs(least.products(X) + most.products(X)) + np.outer(*map(np.sqrt, gaps))
                np.minimum(moves, loss.max_pull / 2 * products + bound.train * least.length(fit.gradient), out=moves)
            tau[places[some] - rows.start] = moves
        return tau, own

    return GeneralBound(chunk)


def _served(
    space: Space, fit: AtFit, X_test: Array, loss: ScaledLoss, penalty: float
) -> Iterator[tuple[ProductBound, Curvature | None]]:
    waiting, X_waiting = np.arange(len(X_test)), X_test
    for certificate in _certificates(space, fit, loss, penalty):
        curvature, train = certificate.curvature, certificate.train_norms
        test = curvature.norms(X_waiting)
        scale = loss.max_pull * test + curvature.length(fit.gradient)
        served = scale <= certificate.radius
        if served.all():
            yield ProductBound(train, test, scale, None if len(test) == len(X_test) else waiting), curvature
            return
        if served.any():
            yield ProductBound(train, test[served], scale[served], waiting[served]), curvature
            waiting, X_waiting = waiting[~served], X_waiting[~served]
    yield gradient_bound(space, fit, X_waiting, loss, penalty, waiting), None


def _certificates(space: Space, fit: AtFit, loss: ScaledLoss, penalty: float) -> Iterator[_Certificate]:
    """Yield certificates of growing radius. They depend on the training rows alone."""
    weights, least_slopes = loss.curvatures(fit.residuals), loss.least_slopes(fit.residuals)
    try:
        curvature = space.curvature(weights, penalty, side=-1)
        norms = curvature.train_norms()
        if not ((weights > 0) & (norms > 0)).any():
            return
        # Any first radius is sound, so some of the rows will do to choose it.
        typical = loss.max_pull * np.median(_thinned(norms[norms > 0])) + curvature.length(fit.gradient)
        radius = max(typical, loss.spare_radius(_thinned(fit.residuals), _thinned(norms)))
        # How far each row may move, as far as its weight has been lowered for that.
        allowed: Array | float = 0.0
        while 0 < radius < np.inf:
            while (is_past := (moves := norms * radius) > allowed).any():
                if not (is_past & (weights > least_slopes(moves))).any():
                    break
                allowed = moves * _MARGIN
                before, weights = weights, np.minimum(weights, least_slopes(allowed))
                curvature, norms = _lowered(space, curvature, norms, before - weights, weights, penalty)
            yield _Certificate(curvature, norms, radius)
            if not weights @ norms**2 > _LEAST_LEVERAGE:
                return
            radius *= _GROWTH
    except np.linalg.LinAlgError:
        # Rounding hides how little the Hessian curves in some direction; the gradient bound needs no Hessian.
        return


def _lowered(
    space: Space, curvature: Curvature, norms: Array, drops: Array, weights: Array, penalty: float
) -> tuple[Curvature, Array]:
    """A matrix below the Hessian whose weights have just dropped, and the training rows' norms under it."""
    if len(weights) >= _MANY_ROWS and isinstance(curvature, WeightCurvature):
        rows = np.flatnonzero(drops)
        if len(rows) < _MANY_ROWS and (lost := curvature.share_of(rows, drops[rows])) < _NEGLIGIBLE_SHARE:
            return replace(curvature, cholesky=curvature.cholesky * np.sqrt(1 - lost)), norms / np.sqrt(1 - lost)
    curvature = space.curvature(weights, penalty, side=-1)
    return curvature, curvature.train_norms()


def _thinned(values: Array) -> Array:
    return values[:: 1 + len(values) // _MANY_ROWS]
