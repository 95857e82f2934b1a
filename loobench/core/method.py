"""The contracts of conformal methods, for intervals and for screening."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from loobench.core.arrays import Array, Indices, as_floats
from loobench.core.component import Component, Task
from loobench.core.errors import LoobenchError
from loobench.core.guarantee import Guarantee, Label
from loobench.core.learner import BoundKind, Learner
from loobench.core.metered import MeteredLearner
from loobench.core.quantile import exact_level
from loobench.core.rounding import rounding_floor
from loobench.core.sets import PredictionSets


@dataclass(frozen=True)
class Training:
    """The learner and the training rows that a method works with.

    The first ``pilot`` rows helped to choose scales or parameters. They may join a fit but must
    give no calibration score, since they are not exchangeable with a test row.
    """

    learner: MeteredLearner
    X: Array
    y: Array
    seed: int
    pilot: int = 0

    @property
    def scored(self) -> slice:
        """The rows that may give calibration scores."""
        return slice(self.pilot, len(self.y))

    @cached_property
    def rounding_floor(self) -> float:
        """The least distance within which two predictions count as tied."""
        return rounding_floor(self.y)

    def split(self, train_fraction: float, draw: int = 0) -> tuple[Indices, Indices]:
        """Return random rows to fit on, the pilot among them, and the rest to calibrate on.

        Methods that ask for the same ``draw`` get the same split, so their comparison is paired.
        """
        n = len(self.y)
        size = max(self.pilot, math.floor(exact_level(train_fraction, "train_fraction") * n))
        # A shuffled mask leaves both parts in rising order, in which large arrays are read far faster.
        kept = np.arange(n) < size
        np.random.default_rng([self.seed, 1, draw]).shuffle(kept[self.pilot :])
        return np.flatnonzero(kept), np.flatnonzero(~kept)


@dataclass(frozen=True)
class Query:
    """The test rows. ``y`` is given only to a method that declares ``needs_test_labels``.

    For screening, ``thresholds`` holds the value that each row's response should exceed.
    """

    X: Array
    y: Array | None = None
    thresholds: Array | None = None


class Method(Component):
    """What interval and screening methods share. Subclass one of those."""

    task: ClassVar[Task]
    #: What is proved. Override ``guarantee_with`` if it depends on the learner or on parameters.
    guarantee: ClassVar[Label] = "heuristic"
    guarantee_note: ClassVar[str] = ""
    needs_bound: ClassVar[BoundKind | None] = None
    needs_test_labels: ClassVar[bool] = False
    #: False for a method that brings its own model. A suite runs it once, not once a learner.
    uses_learner: ClassVar[bool] = True

    def fit(self, train: Training) -> Any:
        """Do the work that needs no test row, and return what later calls need.

        If the result has a ``model`` attribute, the estimators take point predictions from it.
        """
        return None

    def guarantee_with(self, learner: Learner) -> Guarantee:
        """Say what holds for this method and that learner together."""
        return Guarantee(self.guarantee, self.guarantee_note)

    def obstacle(self, learner: Learner) -> str | None:
        """Say why this method cannot run with that learner, or return None if it can."""
        missing = self.needs_bound and learner.missing_bound(self.needs_bound)
        return f"{missing}, which {self.name} needs" if missing else None


class IntervalMethod(Method):
    """A method that gives each test row a prediction set."""

    task = "intervals"

    @abstractmethod
    def predict_sets(self, train: Training, fitted: Any, test: Query, alpha: float) -> PredictionSets:
        """Return sets meant to cover with probability 1 − alpha. ``fitted`` is the result of ``fit``."""

    def checked_sets(self, train: Training, fitted: Any, test: Query, alpha: float) -> PredictionSets:
        """Call ``predict_sets``, refuse a malformed result, and round the ends outwards."""
        sets = self.predict_sets(train, fitted, test, alpha)
        if not isinstance(sets, PredictionSets) or len(sets) != len(test.X):
            raise LoobenchError(f"method {self.name!r} must return PredictionSets with one set a test row")
        if fault := sets.fault():
            raise LoobenchError(f"method {self.name!r} returned malformed sets: {fault}")
        return sets.rounded_outwards(train.rounding_floor)


class ScreeningMethod(Method):
    """A method that gives each test row a p-value for "its response is at most the threshold"."""

    task = "screening"

    score: Literal["clip", "residual"] = "clip"

    @abstractmethod
    def p_values(self, train: Training, fitted: Any, test: Query) -> Array:
        """Return one p-value a test row. ``fitted`` is the result of ``fit``."""

    def checked_p_values(self, train: Training, fitted: Any, test: Query) -> Array:
        """Call ``p_values`` and refuse a result of the wrong kind."""
        values = as_floats(self.p_values(train, fitted, test))
        if values.shape != (len(test.X),) or not np.all((values >= 0) & (values <= 1)):
            raise LoobenchError(f"method {self.name!r} must return one p-value in [0, 1] a test row")
        return values
