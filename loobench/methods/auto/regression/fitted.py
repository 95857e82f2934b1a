"""One fit, which gives intervals at any level and for any group of calibration rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from loobench.core.arrays import Array, Indices, Mask, as_features, as_floats, as_training_data, blocks
from loobench.core.errors import InputError
from loobench.core.rows import Features
from loobench.core.threads import sharing_cores
from loobench.core.training import FitProgress, silent
from loobench.core.wording import listed
from loobench.methods.auto.planning import INTERVALS
from loobench.methods.auto.regression.model import PilotModel, PilotPredictions
from loobench.methods.auto.regression.nested_intervals import (
    Aim,
    NestedIntervals,
    full_reaches,
    scores_of,
    split_reaches,
)
from loobench.methods.auto.regression.stacking import committees
from loobench.methods.auto.regression.update import Update, pull_limits
from loobench.methods.auto.users_model import UsersModel, with_outputs
from loobench.numerics.ranks import Ranks

_LEAST_WEIGHT_NAMED = 0.005
# Test rows are taken in blocks. With an update, each holds a value for every training row.
_FULL_BLOCK_ROWS = 512
_SPLIT_BLOCK_ROWS = 16_384
_BLOCK_VALUES = 1 << 23


@dataclass(frozen=True)
class Fitted:
    """The pilot's model and the rows outside the pilot. Without an ``update``, this is split conformal."""

    model: PilotModel
    #: The rows outside the pilot, if they join the fit.
    joining: Array | None
    columns: int
    pilot: int
    #: Of the rows outside the pilot, on the transformed scale.
    responses: Array
    means: Array
    spreads: Array
    supported: Mask
    aim: Aim = "even"
    #: 1 for upper bounds alone, −1 for lower bounds alone, and 0 for intervals.
    side: int = 0
    users_model: UsersModel | None = None

    @cached_property
    def update(self) -> Update | None:
        if self.joining is None:
            return None
        with sharing_cores(self.pilot):
            return Update.fit(self.model.predict(self.joining), self.responses)

    def one_sided(self, side: int) -> Self:
        """The same fit, whose sets are half lines."""
        return replace(self, aim="even", side=side).with_update(self.update)

    def with_update(self, update: Update | None) -> Self:
        """Spare computing it again."""
        vars(self)["update"] = update
        return self

    def _nested(self, means: Array, spreads: Array) -> NestedIntervals:
        intervals = self.model.errors.intervals(means, spreads, self.aim)
        return intervals.one_sided(self.side) if self.side else intervals

    @cached_property
    def _own(self) -> NestedIntervals:
        return self._nested(self.means, self.spreads)

    @property
    def residuals(self) -> Array:
        """Those of the rows outside the pilot, from their intervals' centres."""
        return self.responses - self._own.centres

    @property
    def reaches(self) -> Array:
        return self._own.reaches

    def pilot_predictions(self, rows: Features) -> Iterator[tuple[slice, PilotPredictions]]:
        """What the pilot says of these rows, a block at a time."""
        X = as_features(with_outputs(self.users_model, rows), self.columns)
        for part in _blocks(self.model, X):
            with sharing_cores(len(X[part])):
                predicted = self.model.predict(X[part])
            yield part, predicted

    def predict(self, X: Features) -> Array:
        """Estimate the conditional median of each row's response."""
        predictions = np.empty(len(X))
        for part, test in self.pilot_predictions(X):
            predictions[part] = self._predictions(test)
        return predictions

    def _predictions(self, test: PilotPredictions) -> Array:
        """Each row's centre or, if that lies in a gap of the support, the gap's end that its intervals meet first."""
        transform, support = self.model.transform, self.model.support
        intervals = self.model.errors.intervals(test.means, test.spreads, self.aim)
        centres = intervals.centres + (0.0 if self.update is None else self.update.corrections(test))
        medians = transform.inverse(centres)
        if support.contains(medians).all():
            return medians
        ends = np.array([support.round_down(medians), support.round_up(medians)])
        finite = np.where(np.isfinite(ends), ends, ends[::-1])
        below, above = (scores_of(transform(end) - centres, intervals.reaches) for end in finite)
        return np.where(below <= above, finite[0], finite[1])

    def interval(
        self, X_test: Features, scored: Indices, rank: int | Ranks, test_weights: Array | None = None
    ) -> tuple[Array, Array]:
        """The ends of the conformal intervals in which a test row's score ranks at most ``rank``.

        ``scored`` indexes training rows outside the pilot.
        """
        m, ranks = len(X_test), Ranks.of(rank, len(X_test))
        own_weights, (lower, upper) = np.ones(m) if test_weights is None else test_weights, np.empty((2, m))
        for part, test in self.pilot_predictions(X_test):
            lower[part], upper[part] = self._interval(test, scored, ranks.for_rows(part), own_weights[part])
        return lower, upper

    def _interval(
        self, test: PilotPredictions, scored: Indices, ranks: Ranks, own_weights: Array
    ) -> tuple[Array, Array]:
        scored = np.asarray(scored, dtype=np.intp) - self.pilot
        weights = ranks.weights_at(np.arange(len(scored)))
        # The weight that may be missed, of the calibration rows and the test row together.
        misses = weights.sum() + own_weights - ranks.needed
        low, high = self._trimmed_ends(test, scored, weights, own_weights, misses)
        if self.side:
            # A half line that holds none of the support ends at its edge.
            floor, ceiling, open_end = self.model.support.floor, self.model.support.ceiling, np.full(len(low), np.inf)
            return (-open_end, np.fmax(high, floor)) if self.side > 0 else (np.fmin(low, ceiling), open_end)
        # This keeps the prediction inside its interval, and makes it the one point of an interval that is empty.
        predictions = self._predictions(test)
        return np.fmin(low, predictions), np.fmax(high, predictions)

    def scores_with(self, test: PilotPredictions, y: Array, scored: Indices) -> tuple[Array, Array]:
        """The calibration rows' scores and the test rows' own, if those had the responses ``y``."""
        scored, own = np.asarray(scored, dtype=np.intp) - self.pilot, self._nested(test.means, test.spreads)
        transformed, residuals, reaches = self.model.transform(y), self.residuals[scored], self.reaches[scored]
        if self.update is None:
            return self._scores(residuals, reaches), self._scores(transformed - own.centres, own.reaches)
        corrections, intercepts, slopes = self.update.influence(test, scored)
        pulls = np.clip(transformed - test.means, -pull_limits(test), pull_limits(test))
        moved = as_floats(residuals - intercepts - slopes * pulls[:, None])
        others = np.array([self._scores(each, reaches) for each in moved])
        return others, self._scores(transformed - own.centres - corrections, own.reaches)

    def _scores(self, residuals: Array, reaches: Array) -> Array:
        """Every half line holds the responses behind its start, so those all score 0."""
        return np.where(self.side * residuals < 0, 0.0, scores_of(residuals, reaches))

    def describe(self) -> str:
        """Say what was chosen."""
        stack, rate = self.model.stack, self.model.transform.rate
        base_models = sorted(zip(stack.weights.tolist(), stack.names, strict=True), reverse=True)
        named = [f"{name} ({weight:.0%})" for weight, name in base_models if weight >= _LEAST_WEIGHT_NAMED]
        scale = f", on a scale that shrinks {'high' if rate > 0 else 'low'} responses" if rate else ""
        role = "calibrate the intervals (split conformal)"
        if self.update is not None:
            role = "join the fit and calibrate the intervals (full conformal)"
        others = f"The other rows, {len(self.responses):,} in all, {role}."
        if self.users_model and self.users_model.is_alone:
            return f"On a pilot of {self.pilot:,} it cross-fitted the learner and modelled its errors{scale}. {others}"
        return f"From a pilot of {self.pilot:,} it chose {listed(named)}{scale}. {others}"

    def _trimmed_ends(
        self, test: PilotPredictions, scored: Indices, weights: Array, own_weights: Array, misses: Array
    ) -> tuple[Array, Array]:
        """Use the support, unless too many of the N + 1 rows lie outside it.

        In the proof's terms, a weight of M may be missed. The strays, which lie outside the support and weigh U, are
        missed first if U ≤ M/2 and any one row could still be missed after them. Otherwise the support is ignored.
        """
        support, is_inside = self.model.support, self.supported[scored]
        strays = weights @ ~is_inside
        most_strays = np.minimum(misses / 2, misses - np.maximum(own_weights, weights.max()))
        lower, upper = np.full((2, len(misses)), np.nan)
        if (is_trimmed := strays <= most_strays).any():
            ends = self._ends(test, scored[is_inside], weights[is_inside], misses - strays - own_weights)
            # A quantile of a discrete response is the value nearest to the smooth one. That keeps more, and never less.
            ends = (support.round(ends[0]), support.round(ends[1])) if self.aim == "even" else support.trim(*ends)
            lower, upper = np.where(is_trimmed, ends, np.nan)
        # Where a stray test row would be one too many, it is judged as if there were no support.
        if (is_plain := strays + own_weights > most_strays).any():
            plain_lower, plain_upper = np.where(
                is_plain, self._ends(test, scored, weights, misses - own_weights), np.nan
            )
            lower, upper = np.fmin(lower, plain_lower), np.fmax(upper, plain_upper)
        return lower, upper

    def _ends(self, test: PilotPredictions, scored: Indices, weights: Array, spare: Array) -> tuple[Array, Array]:
        """The hull of the responses at which the rows that score as high as the test row outweigh ``spare``."""
        intervals = self._nested(test.means, test.spreads)
        centres, own = intervals.centres, intervals.reaches
        if self.update is None:
            scores = scores_of(self.residuals[scored], self.reaches[scored])
            order = np.argsort(-scores)
            # From the top: no row, which any response reaches, then each row in turn.
            limits, passed = np.concatenate([[np.inf], scores[order], [0.0]]), np.append(0.0, weights[order].cumsum())
            reaches = split_reaches(own, limits[np.searchsorted(passed, spare, side="right")])
        else:
            corrections, intercepts, slopes = self.update.influence(test, scored)
            centres = centres + corrections
            residuals, starts = as_floats(self.residuals[scored] - intercepts), centres - test.means
            reaches = full_reaches(
                residuals, as_floats(slopes), self.reaches[scored], own, starts, pull_limits(test), weights, spare
            )
        return self.model.transform.inverse(centres - reaches[:, 0]), self.model.transform.inverse(
            centres + reaches[:, 1]
        )


def fit(
    X: Array,
    y: Array,
    pilot: int,
    seed: int,
    progress: FitProgress = silent,
    clusters: Indices | None = None,
    aim: Aim = "even",
    users_model: UsersModel | None = None,
) -> Fitted:
    """Fit to training rows in random order, of which the first ``pilot`` are the pilot.

    ``progress`` is told the share of the work that is done, and the step that comes next. Rows in ``clusters``
    get split conformal prediction, since a calibration row that joined the fit would tell it of its cluster. With
    a ``users_model``, the last column holds its predictions.
    """
    X, y = as_training_data(X, y)
    if not 0 <= pilot < len(y):
        raise InputError(f"pilot must be between 0 and {len(y) - 1}, to leave a row to score, got {pilot}")
    is_full = INTERVALS.is_full(len(y)) and clusters is None
    with sharing_cores(len(y)):
        pilot_clusters = None if clusters is None else clusters[:pilot]
        model = PilotModel.fit(X[:pilot], y[:pilot], is_full, seed, progress, pilot_clusters, users_model)
        progress(0.95, "scoring the other rows")
        fitted = calibrate(model, X[pilot:], y[pilot:], pilot, aim, users_model)
    progress(1.0, "done")
    return fitted


def calibrate(
    model: PilotModel, X: Array, y: Array, pilot: int, aim: Aim = "even", users_model: UsersModel | None = None
) -> Fitted:
    """Add the rows that follow the pilot."""
    transformed = model.transform(y)
    update = Update.fit(model.predict(X), transformed) if committees(model.stack) else None
    pilot_predictions = [update.predicted] if update else [model.predict(X[part]) for part in _blocks(model, X)]
    means, spreads = np.hstack([[predicted.means, predicted.spreads] for predicted in pilot_predictions])
    joining, supported = X.copy() if update else None, model.support.contains(y)
    fitted = Fitted(model, joining, X.shape[1], pilot, transformed, means, spreads, supported, aim, 0, users_model)
    return fitted.with_update(update)


def _blocks(model: PilotModel, X: Array) -> list[slice]:
    most = _FULL_BLOCK_ROWS if committees(model.stack) else _SPLIT_BLOCK_ROWS
    return blocks(len(X), min(most, 1 + _BLOCK_VALUES // X.shape[1]))
