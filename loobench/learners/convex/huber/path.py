"""The exact full conformal set of Huber regression, from one fit. docs/proofs.md has the proof.

An appended row acts on the fit only through its pull, which is its residual clipped to ±epsilon. At a pull of 0
every test row gives the same *base* fit, and from there the fit is piecewise linear in the pull. A row whose
path cannot be followed, for rounding or for its length, gets LOO-StabCP's interval instead.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from loobench.core.arrays import Array, Indices, as_features, as_floats, row_chunks
from loobench.core.threads import in_threads
from loobench.learners.convex.curvature import curvature_bounds
from loobench.learners.convex.huber.band import Band, Bands, Scoring, every_row
from loobench.learners.convex.huber.base_fit import ROUNDING, Base, KernelBase, WeightBase, polish
from loobench.learners.convex.huber.walk import STRAYED, Limits, walk
from loobench.learners.convex.spaces import Space
from loobench.losses import Huber
from loobench.losses.scaled import ScaledLoss, scaled
from loobench.numerics.ranks import Ranks

# A move's length starts at norm · pull, and kinks seldom add more than this factor.
_USUAL_BEND = 1.1
_STRETCH_GROWTH = 1.5
# However wide the moves, a chunk keeps enough test rows to solve for side by side.
_WIDEST_COUNTED = 2048


@dataclass
class _Batch:
    """Test rows, and the pieces found for them so far."""

    X: Array
    spreads: Array
    slack: float
    ranks: Array
    lower: Array
    upper: Array

    def record(self, rows: Indices, pieces: Array, counts: Indices) -> None:
        """Keep the first ``counts`` pieces of each row, making room for them if needed."""
        width = int(counts.max())
        if width > self.lower.shape[1]:
            padding = ((0, 0), (0, width - self.lower.shape[1]))
            self.lower = np.pad(self.lower, padding, constant_values=np.nan)
            self.upper = np.pad(self.upper, padding, constant_values=np.nan)
        for piece in range(width):
            filled = counts > piece
            self.lower[rows, piece] = np.where(filled, pieces[piece, :, 0], np.nan)
            self.upper[rows, piece] = np.where(filled, pieces[piece, :, 1], np.nan)


class HuberPath:
    """One Huber fit, and from it the fit with any one row appended.

    Examples
    --------
    >>> from loobench.learners import RLM
    >>> X, y = np.ones((3, 1)), np.array([-1.0, 0.0, 1.0])
    >>> path = HuberPath(RLM().space(X), y, epsilon=5.0, l2=0.25)
    >>> lower, upper = path.pieces(X[:1], np.arange(3), 3, None, None, 0.0)
    >>> lower.round(6).tolist(), upper.round(6).tolist()
    ([[-1.666667]], [[1.666667]])
    """

    takes_weights = True

    def __init__(self, space: Space, y: Array, epsilon: float, l2: float) -> None:
        self._space, self._y, self._epsilon, self._l2 = space, as_floats(y), float(epsilon), float(l2)
        self._penalty = float((len(y) + 1) * l2)
        solved = space.solve_huber(self._y, self._epsilon, self._penalty)
        self._base = polish(space, solved, self._y, self._epsilon, self._penalty)
        self._model: Any = solved if self._base is None else self._base.model

    def predict(self, X: Array) -> Array:
        """The base fit's predictions. Each lies in its row's set."""
        return self._model.predict(X)

    def pieces(
        self,
        X_test: Array,
        scored: Indices,
        rank: int | Ranks,
        train_spreads: Array | None,
        test_spreads: Array | None,
        slack: float,
    ) -> tuple[Array, Array]:
        """As ``ExactPath.pieces``. The ends move outwards to allow for rounding."""
        X_test = as_features(X_test, self._space.X.shape[1])
        scored = np.ascontiguousarray(scored, dtype=np.intp)
        scoring = Scoring(scored, _spreads_or_ones(train_spreads, len(scored)), Ranks.of(rank, len(X_test)))
        lower, upper = np.full((2, len(X_test), 1), np.nan)
        batch = _Batch(
            X_test, _spreads_or_ones(test_spreads, len(X_test)), float(slack), scoring.ranks.needed, lower, upper
        )
        if not len(X_test):
            return lower, upper
        if isinstance(self._base, WeightBase):
            self._walk_in_bands(self._base, scoring, batch)
        elif isinstance(self._base, KernelBase):
            band = every_row(self._base, scoring, self._epsilon)
            self._walk(self._base, band, np.inf, batch, np.arange(len(X_test)))
        unsolved = np.flatnonzero(~np.isfinite(batch.lower[:, 0]))
        if len(unsolved):
            self._enclose(scoring, batch, unsolved)
        return batch.lower, batch.upper

    def crossings(self, X_test: Array, scored: Indices, side: int, ratios: Array | float) -> Array:
        """As ``SquaredPath.crossings``. The walk compares sizes, so these are bounds from LOO-StabCP's τ."""
        model, fit = self._plain_model, self._plain_fit
        found, ratios = np.empty((len(X_test), len(scored))), np.broadcast_to(ratios, (len(X_test), len(scored)))
        residuals = side * fit.residuals[scored] + ROUNDING * np.abs(self._y[scored])
        for bound in curvature_bounds(self._space, fit, X_test, self._loss, self._penalty):
            moved = residuals + np.outer(bound.scale, bound.train[scored])
            found[bound.where] = moved / ratios[bound.where] + bound.own()[:, None]
        return np.where(np.isnan(found), np.inf, found) + side * model.predict(X_test)[:, None]

    @cached_property
    def _loss(self) -> ScaledLoss:
        return scaled(Huber(), self._epsilon)

    @cached_property
    def _plain_fit(self) -> Any:
        return self._space.at_fit(self._plain_model, self._y, self._loss, self._penalty)

    def _walk_in_bands(self, base: WeightBase, scoring: Scoring, batch: _Batch) -> None:
        """Serve each test row from the first band that holds its path. Bands depend on the training rows alone."""
        bands = Bands(base, scoring, self._epsilon)
        stretch = float(base.train_norms.mean()) or 1.0
        needed = _USUAL_BEND * base.norms(batch.X)
        waiting = np.flatnonzero(np.isfinite(needed))
        while len(waiting):
            stretch *= _STRETCH_GROWTH
            ready = needed[waiting] <= stretch
            rows, later = waiting[ready], [waiting[~ready]]
            horizons = bands.horizons(stretch, batch.spreads[rows], batch.slack)
            for horizon in np.unique(horizons):
                # Rows whose band is too large are left unsolved.
                if band := bands.within(stretch, horizon):
                    later += self._walk(base, band, stretch, batch, rows[horizons == horizon])
            waiting = np.concatenate(later)

    def _walk(self, base: Base, band: Band, stretch: float, batch: _Batch, rows: Indices) -> list[Indices]:
        """Record the sets of these test rows. Return those whose paths left the band."""
        kinks, scores = band
        limits = Limits(self._epsilon, batch.slack, stretch, base.error, base.rounding, base.worst_rounding)
        width, strayed = max(kinks.basis.shape[1], kinks.moves.shape[1]), []

        def walked(chunk: slice) -> tuple[Indices, Array, Indices]:
            part = rows[chunk]
            X = batch.X.take(part, axis=0)
            new = base.new_rows(X, kinks.basis) if isinstance(base, WeightBase) else base.new_rows(X)
            return part, *walk(kinks, scores, new, batch.spreads[part], batch.ranks[part], limits)

        for part, pieces, counts in in_threads(walked, row_chunks(len(rows), min(width, _WIDEST_COUNTED))):
            batch.record(part, pieces, counts)
            strayed.append(part[counts == STRAYED])
        return strayed

    def _enclose(self, scoring: Scoring, batch: _Batch, rows: Indices) -> None:
        """Give these test rows LOO-StabCP's interval, which contains their sets."""
        space, y, model = self._space, self._y, self._plain_model
        X, spreads, radii = batch.X[rows], batch.spreads[rows], np.empty(len(rows))
        fit = self._plain_fit
        scores = (np.abs(fit.residuals) + ROUNDING * np.abs(y))[scoring.rows] / scoring.spreads
        for bound in curvature_bounds(space, fit, X, self._loss, self._penalty):
            ranks = scoring.ranks.for_rows(rows[bound.where])
            quantiles = ranks.limits(scores, bound.train[scoring.rows] / scoring.spreads, bound.scale)
            radii[bound.where] = spreads[bound.where] * quantiles + bound.own()
        centres = model.predict(X)
        radii += batch.slack + ROUNDING * (radii + np.abs(centres))
        # NaN would read as an empty set, so it becomes the whole line.
        batch.lower[rows, 0], batch.upper[rows, 0] = np.fmax(centres - radii, -np.inf), np.fmin(centres + radii, np.inf)

    @cached_property
    def _plain_model(self) -> Any:
        """The fit that LOO-StabCP starts from, whose penalty counts n rows and not n + 1."""
        return self._space.solve_huber(self._y, self._epsilon, len(self._y) * self._l2)


def _spreads_or_ones(spreads: Array | None, rows: int) -> Array:
    return np.ones(rows) if spreads is None else as_floats(spreads)
