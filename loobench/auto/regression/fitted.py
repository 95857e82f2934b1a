"""One fit, which gives intervals at any level and for any group of calibration rows."""

from dataclasses import dataclass

import numpy as np

from loobench.auto.planning import INTERVALS
from loobench.auto.regression import indices
from loobench.auto.regression.model import Outlook, PilotModel
from loobench.auto.regression.update import Update, pull_limits
from loobench.core.arrays import Array, Indices, Mask, as_features, as_floats, as_training_data, blocks
from loobench.core.errors import InputError
from loobench.core.training import FitProgress, silent
from loobench.core.wording import listed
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
    update: Update | None
    columns: int
    pilot: int
    residuals: Array  # from the intervals' centres, on the transformed scale
    reaches: Array
    supported: Mask

    def predict(self, X: Array) -> Array:
        """Estimate the conditional median of each row's response."""
        X = as_features(X, self.columns)
        predictions = np.empty(len(X))
        for part in _blocks(self.model, X):
            predictions[part] = self._predictions(self.model.outlook(X[part]))
        return predictions

    def _predictions(self, test: Outlook) -> Array:
        """Each row's centre or, if that lies in a gap of the support, the gap's end that its intervals meet first."""
        transform, support, centres = self.model.transform, self.model.support, test.intervals.centres
        if self.update is not None:
            centres = centres + self.update.corrections(test)
        medians = transform.inverse(centres)
        if support.contains(medians).all():
            return medians
        ends = np.array([support.round_down(medians), support.round_up(medians)])
        finite = np.where(np.isfinite(ends), ends, ends[::-1])
        below, above = (indices.scores(transform(end) - centres, test.intervals.reaches) for end in finite)
        return np.where(below <= above, finite[0], finite[1])

    def interval(
        self, X_test: Array, scored: Indices, rank: int | Ranks, test_weights: Array | None = None
    ) -> tuple[Array, Array]:
        """The ends of the conformal intervals in which a test row's score ranks at most ``rank``.

        ``scored`` indexes training rows outside the pilot.
        """
        X_test, m = as_features(X_test, self.columns), len(X_test)
        scored, ranks = np.asarray(scored, dtype=np.intp) - self.pilot, Ranks.of(rank, m)
        weights, own_weights = (
            ranks.weights_at(np.arange(len(scored))),
            np.ones(m) if test_weights is None else test_weights,
        )
        # The weight that may be missed, of the calibration rows and the test row together.
        misses = weights.sum() + own_weights - ranks.needed
        lower, upper = np.empty(m), np.empty(m)
        for part in _blocks(self.model, X_test):
            test = self.model.outlook(X_test[part])
            low, high = self._trimmed_ends(test, scored, weights, own_weights[part], misses[part])
            # This keeps the prediction inside its interval, and makes it the one point of an interval that is empty.
            predictions = self._predictions(test)
            lower[part], upper[part] = np.fmin(low, predictions), np.fmax(high, predictions)
        return lower, upper

    def describe(self) -> str:
        """Say what was chosen."""
        stack, rate = self.model.stack, self.model.transform.rate
        base_models = sorted(zip(stack.weights.tolist(), stack.names, strict=True), reverse=True)
        named = [f"{name} ({weight:.0%})" for weight, name in base_models if weight >= _LEAST_WEIGHT_NAMED]
        scale = f", on a scale that shrinks {'high' if rate > 0 else 'low'} responses" if rate else ""
        role = "calibrate the intervals (split conformal)"
        if self.update is not None:
            role = "join the fit and calibrate the intervals (full conformal)"
        others = f"The other rows, {len(self.residuals):,} in all, {role}."
        return f"From a pilot of {self.pilot:,} it chose {listed(named)}{scale}. {others}"

    def _trimmed_ends(
        self, test: Outlook, scored: Indices, weights: Array, own_weights: Array, misses: Array
    ) -> tuple[Array, Array]:
        """Use the support, unless too many of the N + 1 rows lie outside it.

        In the proof's terms, a weight of M may be missed. The strays, which lie outside the support and weigh U, are
        missed first if U ≤ M/2 and any one row could still be missed after them. Otherwise the support is ignored.
        """
        is_inside = self.supported[scored]
        strays = weights @ ~is_inside
        most_strays = np.minimum(misses / 2, misses - np.maximum(own_weights, weights.max()))
        lower, upper = np.full((2, len(misses)), np.nan)
        if (is_trimmed := strays <= most_strays).any():
            ends = self._ends(test, scored[is_inside], weights[is_inside], misses - strays - own_weights)
            lower, upper = np.where(is_trimmed, self.model.support.trim(*ends), np.nan)
        # Where a stray test row would be one too many, it is judged as if there were no support.
        if (is_plain := strays + own_weights > most_strays).any():
            plain_lower, plain_upper = np.where(
                is_plain, self._ends(test, scored, weights, misses - own_weights), np.nan
            )
            lower, upper = np.fmin(lower, plain_lower), np.fmax(upper, plain_upper)
        return lower, upper

    def _ends(self, test: Outlook, scored: Indices, weights: Array, spare: Array) -> tuple[Array, Array]:
        """The hull of the responses at which the rows that score as high as the test row outweigh ``spare``."""
        centres, own = test.intervals.centres, test.intervals.reaches
        if self.update is None:
            scores = indices.scores(self.residuals[scored], self.reaches[scored])
            order = np.argsort(-scores)
            # From the top: no row, which any response reaches, then each row in turn.
            limits, passed = np.concatenate([[np.inf], scores[order], [0.0]]), np.append(0.0, weights[order].cumsum())
            reaches = indices.split_reaches(own, limits[np.searchsorted(passed, spare, side="right")])
        else:
            corrections, intercepts, slopes = self.update.influence(test, scored)
            centres = centres + corrections
            residuals, starts = as_floats(self.residuals[scored] - intercepts), centres - test.means
            reaches = indices.full_reaches(
                residuals, as_floats(slopes), self.reaches[scored], own, starts, pull_limits(test), weights, spare
            )
        return self.model.transform.inverse(centres - reaches[:, 0]), self.model.transform.inverse(
            centres + reaches[:, 1]
        )


def fit(
    X: Array, y: Array, pilot: int, seed: int, progress: FitProgress = silent, clusters: Indices | None = None
) -> Fitted:
    """Fit to training rows in random order, of which the first ``pilot`` are the pilot.

    ``progress`` is told the share of the work that is done, and the step that comes next. Rows in ``clusters``
    get split conformal prediction, since a calibration row that joined the fit would tell it of its cluster.
    """
    X, y = as_training_data(X, y)
    if not 0 <= pilot < len(y):
        raise InputError(f"pilot must be between 0 and {len(y) - 1}, to leave a row to score, got {pilot}")
    is_full = INTERVALS.is_full(len(y)) and clusters is None
    model = PilotModel.fit(
        X[:pilot], y[:pilot], is_full, seed, progress, None if clusters is None else clusters[:pilot]
    )
    progress(0.95, "scoring the other rows")
    fitted = calibrate(model, X[pilot:], y[pilot:], pilot)
    progress(1.0, "done")
    return fitted


def calibrate(model: PilotModel, X: Array, y: Array, pilot: int) -> Fitted:
    """Add the rows that follow the pilot."""
    transformed = model.transform(y)
    update = None
    if model.stack.committees:
        update = Update.fit(model.outlook(X), transformed)
        intervals = [update.outlook.intervals]
    else:
        intervals = [model.outlook(X[part]).intervals for part in _blocks(model, X)]
    residuals = transformed - np.concatenate([part.centres for part in intervals])
    reaches = np.concatenate([part.reaches for part in intervals])
    return Fitted(model, update, X.shape[1], pilot, residuals, reaches, model.support.contains(y))


def _blocks(model: PilotModel, X: Array) -> list[slice]:
    most = _FULL_BLOCK_ROWS if model.stack.committees else _SPLIT_BLOCK_ROWS
    return blocks(len(X), min(most, 1 + _BLOCK_VALUES // X.shape[1]))
