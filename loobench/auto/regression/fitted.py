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

    def interval(self, X_test: Array, scored: Indices, rank: int) -> tuple[Array, Array]:
        """The ends of the conformal intervals in which a test row's score ranks at most ``rank``.

        ``scored`` indexes training rows outside the pilot, and ``rank`` is between 1 and their number.
        """
        X_test = as_features(X_test, self.columns)
        scored = np.asarray(scored, dtype=np.intp) - self.pilot
        lower, upper = np.empty(len(X_test)), np.empty(len(X_test))
        for part in _blocks(self.model, X_test):
            test = self.model.outlook(X_test[part])
            low, high = self._trimmed_ends(test, scored, rank)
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

    def _trimmed_ends(self, test: Outlook, scored: Indices, rank: int) -> tuple[Array, Array]:
        """Use the support, unless too many of the N + 1 rows lie outside it.

        In the proof's terms, M = N + 1 − rank may be missed. The U strays, which lie outside the support, are missed
        first if U ≤ M/2. Otherwise the support is ignored.
        """
        misses = len(scored) + 1 - rank
        inside = scored[self.supported[scored]]
        strays, most_strays = len(scored) - len(inside), misses // 2
        if strays > most_strays:
            return self._ends(test, scored, misses)
        lower, upper = self.model.support.trim(*self._ends(test, inside, misses - strays))
        if strays < most_strays:
            return lower, upper
        # A stray test row would be one too many, so it is judged as if there were no support.
        plain_lower, plain_upper = self._ends(test, scored, misses)
        return np.fmin(lower, plain_lower), np.fmax(upper, plain_upper)

    def _ends(self, test: Outlook, scored: Indices, needed: int) -> tuple[Array, Array]:
        """The hull of the responses at which at least ``needed`` calibration rows score as high as the test row."""
        centres, own = test.intervals.centres, test.intervals.reaches
        if self.update is None:
            scores = indices.scores(self.residuals[scored], self.reaches[scored])
            reaches = indices.split_reaches(own, float(np.partition(scores, -needed)[-needed]))
        else:
            corrections, intercepts, slopes = self.update.influence(test, scored)
            centres = centres + corrections
            residuals, starts = as_floats(self.residuals[scored] - intercepts), centres - test.means
            reaches = indices.full_reaches(
                residuals, as_floats(slopes), self.reaches[scored], own, starts, pull_limits(test), needed
            )
        return self.model.transform.inverse(centres - reaches[:, 0]), self.model.transform.inverse(
            centres + reaches[:, 1]
        )


def fit(X: Array, y: Array, pilot: int, seed: int, progress: FitProgress = silent) -> Fitted:
    """Fit to training rows in random order, of which the first ``pilot`` are the pilot.

    ``progress`` is told the share of the work that is done, and the step that comes next.
    """
    X, y = as_training_data(X, y)
    if not 0 <= pilot < len(y):
        raise InputError(f"pilot must be between 0 and {len(y) - 1}, to leave a row to score, got {pilot}")
    model = PilotModel.fit(X[:pilot], y[:pilot], INTERVALS.is_full(len(y)), seed, progress)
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
