"""Full conformal prediction: refit for every candidate response."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from loobench.core.arrays import Array, Mask
from loobench.core.errors import LoobenchWarning
from loobench.core.guarantee import Guarantee
from loobench.core.learner import Learner
from loobench.core.metered import MeteredRefitter
from loobench.core.method import IntervalMethod, Query, Training
from loobench.core.quantile import conformal_rank
from loobench.core.rounding import allowance
from loobench.core.sets import PredictionSets
from loobench.methods.calibration import fit_on_all
from loobench.numerics.counting import count_smaller_residuals

Acceptance = Callable[[Array, Array], Mask]
# A set that reaches this many doublings of a typical residual is taken to be unbounded.
_MAX_DOUBLINGS = 40
# The hull of the kept points is a step short on average, so below this many a set loses over a tenth of its length.
_FEWEST_KEPT_POINTS = 10
_GRID_NOTE = "the grid cuts up to a step off each end, so it covers too little, and far too little if sets are narrow"


class Full(IntervalMethod):
    """Keep the responses whose score, after a refit with them, is not extreme (Appendix C.2).

    Parameters
    ----------
    search
        ``grid`` tries ``grid_size`` responses from min(y) − sd(y) to max(y) + sd(y) and reports the
        hull of those kept. ``root`` brackets each end and bisects it, keeping the outer side.
    tolerance
        Where ``root`` stops, as a share of the training residuals' conformal quantile.
    """

    name = "full"

    search: Literal["grid", "root"] = "grid"
    grid_size: Annotated[int, Field(ge=2, le=100_000)] = 100
    tolerance: Annotated[float, Field(ge=1e-12, lt=1)] = 1e-4

    def guarantee_with(self, learner: Learner) -> Guarantee:
        if self.search == "grid":
            return Guarantee("heuristic", _GRID_NOTE)
        return Guarantee("heuristic", "coverage is at least 1 − alpha if the set is an interval, which is assumed")

    def predict_sets(self, train: Training, fitted: None, test: Query, alpha: float) -> PredictionSets:
        n = len(train.y) - train.pilot
        rank = conformal_rank(n, alpha)
        if rank > n:
            return PredictionSets.everything(len(test.X))
        accepts = partial(_accepts, train, train.learner.refitter(train.X, train.y, train.seed), rank)
        if self.search == "grid":
            return self._search_grid(accepts, train.y, test.X)
        base = fit_on_all(train)
        step = float(np.partition(base.scores, rank - 1)[rank - 1]) or float(train.y.std()) or 1.0
        return self._search_roots(accepts, test.X, base.model.predict(test.X), step)

    def _search_grid(self, accepts: Acceptance, y: Array, X_test: Array) -> PredictionSets:
        grid = np.linspace(y.min() - y.std(), y.max() + y.std(), self.grid_size)
        kept = accepts(X_test, np.broadcast_to(grid, (len(X_test), len(grid))))
        if kept[:, [0, -1]].any():
            warnings.warn("A set touches the grid's end, and may extend past it.", LoobenchWarning, stacklevel=2)
        kept_points = kept.sum(axis=1)
        if len(kept) and (kept_points.min() == 0 or kept_points.mean() < _FEWEST_KEPT_POINTS):
            warnings.warn(
                "The grid is too coarse for sets this narrow, so they cover too little. "
                'Raise grid_size, or use search = "root".',
                LoobenchWarning,
                stacklevel=2,
            )
        lower, upper = grid[kept.argmax(axis=1)], grid[::-1][kept[:, ::-1].argmax(axis=1)]
        return PredictionSets.between(np.where(kept.any(axis=1), lower, np.inf), upper)

    def _search_roots(self, accepts: Acceptance, X_test: Array, centre: Array, step: float) -> PredictionSets:
        """Search outward from each prediction, both ways at once, between a kept and a refused distance."""
        m = len(X_test)
        rows, signs = np.tile(np.arange(m), 2), np.repeat([-1.0, 1.0], m)
        kept, refused = np.zeros(2 * m), np.full(2 * m, np.inf)
        searching = np.arange(2 * m)
        while len(searching):
            low, high = kept[searching], refused[searching]
            distance = np.where(high < np.inf, (low + high) / 2, np.maximum(2 * low, 1.25 * step))
            candidates = centre[rows[searching]] + signs[searching] * distance
            inside = accepts(X_test[rows[searching]], candidates[:, None])[:, 0]
            kept[searching[inside]], refused[searching[~inside]] = distance[inside], distance[~inside]
            unsettled = refused - kept > np.maximum(self.tolerance * step, 1e-14 * kept)
            searching = np.flatnonzero(unsettled & (kept < step * 2.0**_MAX_DOUBLINGS))
        return PredictionSets.between(centre - refused[:m], centre + refused[m:])


def _accepts(train: Training, refitter: MeteredRefitter, rank: int, X_new: Array, responses: Array) -> Mask:
    """Whether each candidate's score is at most the ``rank``-th smallest training score of its refit."""
    kept = np.empty(responses.shape, dtype=bool)
    for rows, refits in refitter.chunks(X_new, responses):
        own = refits[:, :, -1]
        limits = np.abs(responses[rows] - own) - allowance(own, train.rounding_floor)
        kept[rows] = count_smaller_residuals(refits, train.y, train.pilot, limits) < rank
    return kept
