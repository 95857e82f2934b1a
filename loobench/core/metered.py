"""How a method is metered: a learner whose results are checked and counted, and a clock that leaves the checks out."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import wraps
from time import perf_counter, thread_time
from typing import ParamSpec, TypeVar, cast

import numpy as np

from loobench.core.arrays import Array, Indices, as_floats, as_probabilities
from loobench.core.bounds import Bound, Bounds, ProductBound, checked_bounds
from loobench.core.errors import LoobenchError
from loobench.core.learner import ClassModel, Learner, LeverageModel, Model, OutOfBagModel, QuantileModel, RangeBounds
from loobench.core.rows import Features, joined
from loobench.core.ties import Duplicates, canonical_order

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Spent(threading.local):
    # For each thread, since a check in another one does not hold up the thread that is timed.
    seconds = processor_seconds = 0.0
    is_watched = False


_spent = _Spent()


def method_clock() -> float:
    """Seconds on a clock that stands still while this thread runs an ``off_the_clock`` function."""
    return perf_counter() - _spent.seconds


def watch_checks(is_watched: bool) -> None:
    """Say whether this thread's checks note their processor time, which takes as long as a small check does."""
    _spent.is_watched = is_watched


def _processor_time() -> float:
    return thread_time() if _spent.is_watched else 0.0


def time_in_checks() -> tuple[float, float]:
    """The seconds that this thread has spent in such functions, and those of them in which it had a processor."""
    return _spent.seconds, _spent.processor_seconds


def off_the_clock(check: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a function that checks or rounds a result. It must do none of the work that makes the result."""

    @wraps(check)
    def unclocked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        start, before = perf_counter(), _spent.seconds
        processor_start, processor_before = _processor_time(), _spent.processor_seconds
        try:
            return check(*args, **kwargs)
        finally:
            # Set and not added to, so that a check inside a check counts once.
            _spent.processor_seconds = processor_before + (_processor_time() - processor_start)
            _spent.seconds = before + (perf_counter() - start)

    return unclocked


def _given(X: Features) -> Array:
    """Rows are arrays, as a learner's contract says, except for the one learner that wraps a user's own model."""
    return cast(Array, X)


@off_the_clock
def _checked_now(checked: Iterator[Bound]) -> Iterator[Bound]:
    return iter(list(checked))


@dataclass
class Counts:
    """Work done, in the units of the paper's Table 1: models, predicted values and values of τ."""

    fits: int = 0
    predictions: int = 0
    bounds: int = 0


class MeteredLearner:
    """Wraps a learner, so that no method counts its own work or meets a NaN prediction."""

    def __init__(self, learner: Learner, counts: Counts | None = None) -> None:
        self.component = learner
        self.name = learner.name
        self.counts = counts or Counts()

    def fit(self, X: Features, y: Array, seed: int) -> "MeteredModel":
        """Fit one model."""
        self.counts.fits += 1
        return MeteredModel(
            self.component.fit(_given(X), y, seed), self, None if self.component.rounds_rows_alike else {}
        )

    def fit_classes(self, X: Features, codes: Indices, classes: int, seed: int) -> "MeteredClassModel":
        """Fit the learner's classifier or, if it has none, one regression per class."""
        if not self.component.classifies:
            return OneFitPerClass([self.fit(X, as_floats(codes == code), seed) for code in range(classes)])
        self.counts.fits += 1
        return Classifier(self.component.fit_classes(_given(X), codes, classes, seed), self, classes, Duplicates())

    def exact_path(self, X: Array, y: Array) -> "MeteredModel":
        """Make the one fit from which every refit follows. The result's ``inner`` is the path."""
        self.counts.fits += 1
        return MeteredModel(self.component.exact_path(X, y), self)

    def refitter(
        self, X: Features, y: Array, seed: int, on_fits: Callable[[int], None] = lambda fits: None
    ) -> "MeteredRefitter":
        """Prepare fits on (X, y) plus one row, batched where the learner offers that. ``on_fits`` is told of them."""
        return MeteredRefitter(self, X, y, seed, on_fits)

    def leave_one_out(self, model: "MeteredModel", X: Array, y: Array, X_test: Array) -> Iterator[Bound]:
        """The leave-one-out bounds, one for each group of test rows."""
        return self._accept_bounds(self.component.leave_one_out(model.inner, X, y, X_test), len(X), len(X_test))

    def replace_one(self, X: Array, y: Array, X_test: Array) -> Iterator[Bound]:
        """The replace-one bounds, one for each group of test rows."""
        return self._accept_bounds(self.component.replace_one(X, y, X_test), len(X), len(X_test))

    def range_bounds(self, model: "MeteredModel", X: Array, y: Array, seed: int) -> RangeBounds:
        """The bounds for ranges of responses."""
        return _MeteredRanges(self.component.range_bounds(model.inner, X, y, seed), self, len(y))

    def quantile_fit(self, model: "MeteredModel", level: float) -> "MeteredModel":
        """The fit behind one of a model's quantiles. Its ``meter`` has its bounds."""
        learner, inner = self.component.quantile_fit(model.inner, level)
        return MeteredModel(inner, MeteredLearner(learner, self.counts))

    def _accept_bounds(self, bounds: Bounds, n: int, m: int) -> Iterator[Bound]:
        self.counts.bounds += (n + 1) * m
        checked = checked_bounds(bounds, n, m, self.name)
        # Other bounds are computed as they are read, so reading them is the method's own work.
        return _checked_now(checked) if isinstance(bounds, ProductBound) else checked

    def accept(self, predictions: Array, shape: tuple[int, ...]) -> Array:
        """Check and count predictions."""
        # A lazy array is computed by this conversion, which therefore stays on the clock.
        return self._accepted(as_floats(predictions), shape)

    @off_the_clock
    def _accepted(self, values: Array, shape: tuple[int, ...]) -> Array:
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
    #: For each kind of output, the rows seen so far; None if the learner rounds all rows alike.
    duplicates: dict[Hashable, Duplicates] | None = None

    def predict(self, X: Features) -> Array:
        """Return one finite prediction for each row of ``X``."""
        values = self.meter.accept(self.inner.predict(_given(X)), (len(X),))
        return values if self.duplicates is None else self._matched("predict", X, values)

    @property
    def has_out_of_bag(self) -> bool:
        return hasattr(self.inner, "out_of_bag")

    def fitted_values(self, X: Features) -> Array:
        """The predictions at the rows of its own fit, which ``X`` holds in their order."""
        if self.has_out_of_bag:
            return self.meter.accept(cast(OutOfBagModel, self.inner).out_of_bag(), (len(X),))
        return self.predict(X)

    def quantiles(self, X: Features, levels: Sequence[float]) -> Array:
        """As ``QuantileModel.quantiles``."""
        found = self.meter.accept(cast(QuantileModel, self.inner).quantiles(_given(X), levels), (len(levels), len(X)))
        return np.array([self._matched(level, X, row) for level, row in zip(levels, found, strict=True)])

    def leverages(self, X: Features) -> Array:
        """As ``LeverageModel.leverages``."""
        return self._matched(
            "leverages", X, self.meter.accept(cast(LeverageModel, self.inner).leverages(_given(X)), (len(X),))
        )

    def _matched(self, output: Hashable, X: Features, values: Array) -> Array:
        if self.duplicates is None:
            return values
        return self.duplicates.setdefault(output, Duplicates()).matched(X, values)


@dataclass(frozen=True)
class Classifier:
    """A fitted classifier, whose outputs are its probabilities."""

    inner: ClassModel
    meter: MeteredLearner
    classes: int
    duplicates: Duplicates

    def outputs(self, X: Features) -> Array:
        """Return a number for each row and class."""
        if not len(X):
            return np.empty((0, self.classes))
        return self.duplicates.matched(
            X, self.meter.accept(self.inner.probabilities(_given(X)), (len(X), self.classes))
        )

    def fitted_outputs(self, X: Features) -> Array:
        """Those at the rows of its own fit, which ``X`` holds in their order."""
        if hasattr(self.inner, "out_of_bag"):
            return self.meter.accept(self.inner.out_of_bag(), (len(X), self.classes))
        return self.outputs(X)

    def probabilities(self, X: Features) -> Array:
        """The same, as they are probabilities already."""
        return self.outputs(X)


@dataclass(frozen=True)
class OneFitPerClass:
    """Regressions on the classes' indicators, whose outputs estimate probabilities."""

    models: list[MeteredModel]

    def outputs(self, X: Features) -> Array:
        """Return a number for each row and class."""
        if not len(X):
            return np.empty((0, len(self.models)))
        return np.column_stack([model.predict(X) for model in self.models])

    def fitted_outputs(self, X: Features) -> Array:
        """Those at the rows of its own fit, which ``X`` holds in their order."""
        return np.column_stack([model.fitted_values(X) for model in self.models])

    def probabilities(self, X: Features) -> Array:
        """The outputs, made non-negative and to add up to 1."""
        return as_probabilities(self.outputs(X))


MeteredClassModel = Classifier | OneFitPerClass


class MeteredRefitter:
    """Fits with one appended row. Each counts as a fit, batched or not."""

    def __init__(self, meter: MeteredLearner, X: Features, y: Array, seed: int, on_fits: Callable[[int], None]) -> None:
        self._meter, self._X, self._y, self._seed, self._on_fits = meter, X, y, seed, on_fits
        self._batched = meter.component.refitter(_given(X), y, seed)

    def predict(self, X_new: Features, responses: Array) -> Array:
        """As ``Refitter.predict``."""
        shape = (*responses.shape, len(self._X) + 1)
        if self._batched is not None:
            self._meter.counts.fits += responses.size
            batch = self._meter.accept(self._batched.predict(as_floats(X_new), as_floats(responses)), shape)
            self._on_fits(responses.size)
            return batch
        predictions = np.empty(shape)
        for row in range(len(X_new)):
            X = joined(self._X, X_new[row : row + 1])
            for column, response in enumerate(responses[row]):
                model = refit(self._meter, X, np.append(self._y, response), self._seed)
                predictions[row, column] = model.fitted_values(X)
                self._on_fits(1)
        return predictions


@dataclass(frozen=True)
class _MeteredRanges:
    inner: RangeBounds
    meter: MeteredLearner
    n: int

    def predictions(self, X_new: Array, low: Array, high: Array) -> tuple[Array, Array]:
        self.meter.counts.bounds += len(X_new) * (self.n + 1)
        least, most = map(as_floats, self.inner.predictions(as_floats(X_new), as_floats(low), as_floats(high)))
        self._refuse_malformed(least, most, (len(X_new), self.n + 1))
        return least, most

    @off_the_clock
    def _refuse_malformed(self, least: Array, most: Array, shape: tuple[int, int]) -> None:
        if not (least.shape == most.shape == shape and (least <= most).all()):
            raise LoobenchError(f"learner {self.meter.name!r} must bound ranges by least ≤ most, of shape {shape}")


def refit(learner: MeteredLearner, X: Features, y: Array, seed: int) -> MeteredModel:
    """Fit on the training rows and one more, in an order that does not tell that one apart.

    A forest with a seed of its own, say, treats the last row in its own way. A learner with a stability bound keeps
    the order, since its bound speaks of an appended row, and its seed must treat all rows alike.
    """
    if learner.component.missing_bound("leave_one_out") and learner.component.missing_bound("replace_one"):
        order = canonical_order(X, y)
        X, y = X[order], y[order]
    return learner.fit(X, y, seed)
