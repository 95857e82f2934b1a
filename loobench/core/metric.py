"""The metric contract."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from loobench.core.arrays import Array, Groups, Mask
from loobench.core.component import Component
from loobench.core.errors import LoobenchError
from loobench.core.facts import DEFAULT_TASK, DEFAULT_TOLERANCE, Direction, MetricFacts, Values, default_title
from loobench.core.labels import LabelSets
from loobench.core.method import Method, Query
from loobench.core.sets import PredictionSets
from loobench.core.training import Training


@dataclass(frozen=True)
class Trial:
    """What gave an answer, for a metric that fits again.

    Attributes
    ----------
    method
        The method.
    training
        Makes the learner and the training rows, as the method got them.
    test
        The test rows, as it got them.
    unit
        The size of one unit of those responses, in the units of the outcome.
    run
        Does the timed work again.
    has_run
        Whether this process has done that work before, so that its imports and compiling are over.
    """

    method: Method
    training: Callable[[], Training]
    test: Query
    unit: float = 1.0
    run: Callable[[], object] = lambda: None
    has_run: bool = True


@dataclass(frozen=True)
class Outcome:
    """A method's answer at one level, with the test rows and the truth.

    Attributes
    ----------
    X, y
        The test rows and their true responses.
    level
        The alpha or q.
    seed
        For a metric that draws at random.
    answer
        What the task made of the method's result, such as prediction sets or a selection.
    thresholds
        For screening: the value that each row's response should exceed.
    groups
        Each test row's group, if the dataset has groups.
    trial
        In a suite: what gave the answer.
    """

    X: Array
    y: Array
    level: float
    seed: int
    answer: Any
    thresholds: Array | None = None
    groups: Groups | None = None
    trial: Trial | None = field(default=None, kw_only=True)

    @property
    def sets(self) -> PredictionSets:
        """The prediction sets of an interval method."""
        if not isinstance(self.answer, PredictionSets):
            raise LoobenchError("only an interval outcome has prediction sets")
        return self.answer

    @property
    def label_sets(self) -> LabelSets:
        """The sets of a classification method."""
        if not isinstance(self.answer, LabelSets):
            raise LoobenchError("only a classification outcome has label sets")
        return self.answer

    @property
    def selected(self) -> Mask:
        """The rows that a screening method selected."""
        if not isinstance(self.answer, np.ndarray):
            raise LoobenchError("only a screening outcome has a selection")
        return self.answer

    @property
    def qualified(self) -> Mask:
        """The rows whose response truly exceeds its threshold."""
        if self.thresholds is None:
            raise LoobenchError("only a screening outcome has thresholds")
        return self.y > self.thresholds


class Metric(Component):
    """A number computed from one trial's outcome, off the clock."""

    component_kind = "metric"

    #: The task that it serves, or ``"any"``.
    task: ClassVar[str] = DEFAULT_TASK
    #: True to be computed in every experiment of its task; otherwise a suite asks for it by name.
    always: ClassVar[bool] = False
    #: Its name in reports; by default made from ``name``.
    title: ClassVar[str] = ""
    #: ``"higher"`` or ``"lower"``, if either is better.
    better: ClassVar[Direction | None] = None
    #: ``"share"`` or ``"non-negative"``, if its values are. Intervals of its mean are kept to them.
    #: A ``"difference"`` of shares, like a share, is averaged over tables, where any other metric gets a ratio.
    values: ClassVar[Values] = "any"
    #: True to leave it out of a table in which it is always zero.
    hidden_at_zero: ClassVar[bool] = False
    #: How far from a published value still agrees with it: a difference for a share, and otherwise a ratio.
    agrees_within: ClassVar[float] = 0.0
    #: How much worse it may get before that is a regression: a difference for a share, and otherwise a ratio.
    tolerance: ClassVar[float] = DEFAULT_TOLERANCE

    @abstractmethod
    def compute(self, outcome: Outcome) -> float:
        """Return the value, or NaN where this outcome has none."""

    def values_by_step(self, outcome: Outcome) -> Array | None:
        """For a metric that is a mean over the steps of a series: each step's term."""
        return None

    @property
    def column(self) -> str:
        """The metric's column in ``results.csv``."""
        return self.name.replace("-", "_")

    def facts(self) -> MetricFacts:
        """What a run stores of this metric."""
        cls, title = type(self), type(self).title or default_title(self.column)
        declared = cls.better, cls.values, cls.hidden_at_zero, cls.agrees_within, cls.tolerance
        return MetricFacts(self.column, title, *declared)
