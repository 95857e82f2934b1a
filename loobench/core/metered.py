"""The learner as a method sees it: every result is checked and every call is counted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, as_floats, row_chunks
from loobench.core.bounds import Bound, checked_bounds
from loobench.core.errors import LoobenchError
from loobench.core.learner import Learner, Model
from loobench.core.twins import Twins


@dataclass
class Counts:
    """Work done, in the units of the paper's Table 1: models, predicted values and values of τ."""

    fits: int = 0
    predictions: int = 0
    bounds: int = 0


class MeteredLearner:
    """Wraps a learner, so that no method counts its own work or meets a NaN prediction."""

    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        self.name = learner.name
        self.counts = Counts()

    def fit(self, X: Array, y: Array, seed: int) -> "MeteredModel":
        """Fit one model."""
        self.counts.fits += 1
        twins = None if self._learner.rounds_rows_alike else Twins()
        return MeteredModel(self._learner.fit(X, y, seed), self, twins)

    def refitter(self, X: Array, y: Array, seed: int) -> "MeteredRefitter":
        """Prepare fits on (X, y) plus one row, batched where the learner offers that."""
        return MeteredRefitter(self._learner, self, X, y, seed)

    def leave_one_out(self, model: "MeteredModel", X: Array, y: Array, X_test: Array) -> Iterator[Bound]:
        """The leave-one-out bounds, one for each group of test rows."""
        self.counts.bounds += (len(X) + 1) * len(X_test)
        bounds = self._learner.leave_one_out(model.inner, X, y, X_test)
        return checked_bounds(bounds, len(X), len(X_test), self.name)

    def replace_one(self, X: Array, y: Array, X_test: Array) -> Iterator[Bound]:
        """The replace-one bounds, one for each group of test rows."""
        self.counts.bounds += (len(X) + 1) * len(X_test)
        return checked_bounds(self._learner.replace_one(X, y, X_test), len(X), len(X_test), self.name)

    def accept(self, predictions: Array, shape: tuple[int, ...]) -> Array:
        """Check and count predictions."""
        values = as_floats(predictions)
        if values.shape == (*shape, 1):
            values = values.reshape(shape)
        if values.shape != shape:
            raise LoobenchError(f"learner {self.name!r} predicted shape {values.shape}, expected {shape}")
        if not np.isfinite(values).all():
            raise LoobenchError(f"learner {self.name!r} predicted NaN or infinity")
        self.counts.predictions += values.size
        return values


@dataclass(frozen=True)
class MeteredModel:
    """A fitted model whose predictions are checked and counted."""

    inner: Model
    meter: MeteredLearner
    twins: Twins | None = None

    def predict(self, X: Array) -> Array:
        """Return one finite prediction for each row of ``X``."""
        predictions = self.meter.accept(self.inner.predict(X), (len(X),))
        return self.twins.matched(X, predictions) if self.twins else predictions


class MeteredRefitter:
    """Fits with one appended row. Each counts as a fit, batched or not."""

    def __init__(self, learner: Learner, meter: MeteredLearner, X: Array, y: Array, seed: int) -> None:
        self._meter, self._X, self._y, self._seed = meter, X, y, seed
        self._batched = learner.refitter(X, y, seed)

    def predict(self, X_new: Array, responses: Array) -> Array:
        """As ``Refitter.predict``."""
        shape = (*responses.shape, len(self._X) + 1)
        if self._batched is not None:
            self._meter.counts.fits += responses.size
            return self._meter.accept(self._batched.predict(as_floats(X_new), as_floats(responses)), shape)
        predictions = np.empty(shape)
        for row, x in enumerate(X_new):
            X = np.vstack([self._X, x])
            for column, response in enumerate(responses[row]):
                model = self._meter.fit(X, np.append(self._y, response), self._seed)
                predictions[row, column] = model.predict(X)
        return predictions

    def chunks(self, X_new: Array, responses: Array) -> Iterator[tuple[slice, Array]]:
        """Yield ``predict`` for a few rows at a time, so that its result is never held whole."""
        for rows in row_chunks(len(X_new), responses.shape[1] * (len(self._X) + 1)):
            yield rows, self.predict(X_new[rows], responses[rows])
