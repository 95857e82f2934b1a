"""Full conformal prediction, which refits for every candidate response, and the oracle, which knows the true one."""

import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from loobench.core.arrays import Array, Indices, Mask
from loobench.core.errors import Unsupported, warn
from loobench.core.guarantee import Guarantee
from loobench.core.learner import Learner
from loobench.core.method import Query, Weighted
from loobench.core.sets import PredictionSets
from loobench.core.training import Training
from loobench.methods.base import ScoredMethod
from loobench.methods.fits import Fit, fit_on_all
from loobench.methods.refits import Refitting

#: Takes test rows and some responses for each, and says which of those are in the row's set.
Acceptance = Callable[[Indices, Array], Mask]
# A set that reaches this many doublings of a typical residual is taken to be unbounded.
_MAX_DOUBLINGS = 40
# The hull of the kept points is a step short on average, so below this many a set loses over a tenth of its length.
_FEWEST_KEPT_POINTS = 10
_NOTES = {
    "scan": "coverage is at least 1 − alpha if no piece of the set lies beyond the outermost response that was kept",
    "root": "coverage is at least 1 − alpha if the set is an interval, which is assumed",
    "grid": "the grid cuts up to a step off each end, so it covers too little, and far too little if sets are narrow",
}


class Full(ScoredMethod):
    """Keep the responses whose score, after a refit with them, is not extreme (Appendix C.2).

    Parameters
    ----------
    search
        ``root`` brackets each end from the prediction outwards and bisects it, keeping the outer side. ``scan`` then
        tries further responses beyond each end, and moves the end past any that is kept. ``grid`` is the paper's: the
        hull of those kept among ``grid_size`` responses from min(y) − sd(y) to max(y) + sd(y), which covers too little.
    grid_size
        The number of responses that ``grid`` tries. ``scan`` tries a third as many beyond each end.
    tolerance
        Where bisection stops, as a share of the half-length that the training scores' quantile gives.
    """

    name = "full"
    can_allow_for = ("shifted",)

    weighted: Weighted = False
    search: Literal["scan", "root", "grid"] = "scan"
    grid_size: Annotated[int, Field(ge=2, le=100_000)] = 100
    tolerance: Annotated[float, Field(ge=1e-12, lt=1)] = 1e-4

    def guarantee_with(self, learner: Learner) -> Guarantee:
        guarantee = super().guarantee_with(learner)
        return Guarantee("heuristic", _NOTES[self.search]) if guarantee.label == "exact" else guarantee

    def predict_sets(self, train: Training, fitted: Fit, test: Query, alpha: float) -> PredictionSets:
        train, calibration = fitted.train, fitted.calibration(test)
        if not (calibration.suffices(alpha) and len(test.X)):
            return PredictionSets.everything(len(test.X))
        quicker = "split" if train.learner.component.missing_path() else "full-exact"
        accepts = partial(Refitting(fitted, test, quicker, alpha, self._fits_each()).accepts, calibration)
        span = train.y.min() - train.y.std(), train.y.max() + train.y.std()
        if self.search == "grid":
            rows = np.flatnonzero(np.broadcast_to(calibration.can_exclude(alpha), len(test.X)))
            return PredictionSets.everything_but(rows, self._search_grid(accepts, span, rows), len(test.X))
        ends = _Ends(accepts, *_first_guess(fit_on_all(train, fitted.scorer), test, alpha))
        ends.bisect(self.tolerance)
        if self.search == "scan":
            ends.scan(span, self._scanned())
            ends.bisect(self.tolerance)
        sets = ends.sets()
        if (np.isinf(sets.upper - sets.lower)[:, 0] & calibration.can_exclude(alpha)).any():
            warn("Some intervals are infinite, since the learner can follow any response of the new row. Use 'split'.")
        return sets

    def _scanned(self) -> int:
        return max(1, self.grid_size // 3) if self.search == "scan" else 0

    def _fits_each(self) -> int:
        """About how many refits a test row takes."""
        bisections = 1 + math.ceil(-math.log2(self.tolerance))
        return self.grid_size if self.search == "grid" else 2 * (bisections + self._scanned())

    def _search_grid(self, accepts: Acceptance, span: tuple[float, float], rows: Indices) -> PredictionSets:
        grid = np.linspace(*span, self.grid_size)
        kept = accepts(rows, np.broadcast_to(grid, (len(rows), len(grid))))
        if kept[:, [0, -1]].any():
            warn("A set touches the grid's end, and may extend past it.")
        kept_points = kept.sum(axis=1)
        if len(kept) and (kept_points.min() == 0 or kept_points.mean() < _FEWEST_KEPT_POINTS):
            warn('The grid is too coarse for sets this narrow, so they cover too little. Use search = "scan".')
        lower, upper = grid[kept.argmax(axis=1)], grid[::-1][kept[:, ::-1].argmax(axis=1)]
        return PredictionSets.between(np.where(kept.any(axis=1), lower, np.inf), upper)


class _Ends:
    """Both ends of each set, each between a kept and a refused distance from the set's centre."""

    def __init__(self, accepts: Acceptance, centres: Array, half_lengths: Array) -> None:
        m, self._accepts = len(centres), accepts
        self._rows, self._signs = np.tile(np.arange(m), 2), np.repeat([-1.0, 1.0], m)
        self._centres, self._steps = np.tile(centres, 2), np.tile(half_lengths, 2)
        self._kept, self._refused = np.zeros(2 * m), np.full(2 * m, np.inf)

    def bisect(self, tolerance: float) -> None:
        """Double each distance until one is refused, and then halve the gap."""
        kept, refused = self._kept, self._refused
        finest, farthest = tolerance * self._steps, self._steps * 2.0**_MAX_DOUBLINGS
        while len(ends := np.flatnonzero((refused - kept > np.maximum(finest, 1e-14 * kept)) & (kept < farthest))):
            low, high = kept[ends], refused[ends]
            distances = np.where(high < np.inf, (low + high) / 2, np.maximum(2 * low, 1.25 * self._steps[ends]))
            inside = self._tried(ends, distances[:, None])[:, 0]
            kept[ends[inside]], refused[ends[~inside]] = distances[inside], distances[~inside]

    def scan(self, span: tuple[float, float], count: int) -> None:
        """Try responses from each end out to that of ``span``, and bracket the outermost that is kept."""
        ends = np.flatnonzero(self._refused < np.inf)
        near = self._refused[ends, None]
        far = np.maximum(np.abs(np.where(self._signs > 0, span[1], span[0]) - self._centres)[ends, None], 2 * near)
        # They are densest near the end, where a true response is likeliest to be.
        distances = near * (far / near) ** np.linspace(0, 1, count + 1)[1:] ** 2
        inside = self._tried(ends, distances)
        moved = np.flatnonzero(inside.any(axis=1))
        last = count - 1 - inside[moved, ::-1].argmax(axis=1)
        distances = np.pad(distances, [(0, 0), (0, 1)], constant_values=np.inf)
        self._kept[ends[moved]], self._refused[ends[moved]] = distances[moved, last], distances[moved, last + 1]

    def sets(self) -> PredictionSets:
        """The intervals out to the refused side of each end."""
        return PredictionSets.between(*(self._centres + self._signs * self._refused).reshape(2, -1))

    def _tried(self, ends: Indices, distances: Array) -> Mask:
        return self._accepts(self._rows[ends], self._centres[ends][:, None] + self._signs[ends][:, None] * distances)


def _first_guess(base: Fit, test: Query, alpha: float) -> tuple[Array, Array]:
    """The centre and half-length of each set if a test row moved the fit not at all."""
    limits = base.calibration(test, base.scores_at(alpha)).limits(alpha)
    lower, upper = base.test_outputs(test, alpha).sets(limits).hull().T
    with np.errstate(invalid="ignore"):
        centres, half_lengths = (lower + upper) / 2, (upper - lower) / 2
    if not np.isfinite(centres).all():
        centres = np.where(np.isfinite(centres), centres, base.model.predict(test.features()))
    is_usable = (half_lengths > 0) & (half_lengths < np.inf)
    return centres, np.where(is_usable, half_lengths, base.train.y.std() or 1.0)


class Oracle(ScoredMethod):
    """Refit with each test row's true response (Appendix C.1). A reference, not a usable method."""

    name = "oracle"
    guarantee = "infeasible"
    guarantee_note = "it reads the test responses"
    needs_test_labels = True

    def predict_sets(self, train: Training, fitted: Fit, test: Query, alpha: float) -> PredictionSets:
        if test.y is None:
            raise Unsupported("the oracle needs the test rows' responses")
        calibration, m, parts = fitted.calibration(test), len(test.X), []
        if not calibration.suffices(alpha):
            return PredictionSets.everything(m)
        for rows, refits in Refitting(fitted, test, "split", alpha).chunks(np.arange(m), test.y[:, None]):
            scores = np.column_stack([refits.scored.scores(fitted.y), refits.own.scores(test.y[rows])])
            # The rank is that among n scores, taken of these n + 1.
            parts.append((rows, refits.own.sets(calibration.with_scores(scores, rows).limits(alpha))))
        return PredictionSets.gathered(parts, m)
