"""The metric contract."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from loobench.core.arrays import Array, Mask
from loobench.core.component import Component, Task
from loobench.core.errors import LoobenchError
from loobench.core.sets import PredictionSets


@dataclass(frozen=True)
class Outcome:
    """A method's answer at one level (alpha or q), with the test rows and the truth."""

    X: Array
    y: Array
    level: float
    seed: int
    answer: PredictionSets | Mask
    thresholds: Array | None = None

    @property
    def sets(self) -> PredictionSets:
        """The prediction sets of an interval method."""
        if not isinstance(self.answer, PredictionSets):
            raise LoobenchError("a screening outcome has no prediction sets")
        return self.answer

    @property
    def selected(self) -> Mask:
        """The rows that a screening method selected."""
        if isinstance(self.answer, PredictionSets):
            raise LoobenchError("an interval outcome has no selection")
        return self.answer

    @property
    def qualified(self) -> Mask:
        """The rows whose response truly exceeds its threshold."""
        if self.thresholds is None:
            raise LoobenchError("an interval outcome has no thresholds")
        return self.y > self.thresholds


class Metric(Component):
    """A number computed from one trial's outcome, off the clock."""

    task: ClassVar[Task] = "intervals"
    #: True to be computed in every experiment of its task; otherwise a suite asks for it by name.
    always: ClassVar[bool] = False

    @abstractmethod
    def compute(self, outcome: Outcome) -> float:
        """Return the value, or NaN where this outcome has none."""

    @property
    def column(self) -> str:
        """The metric's column in ``results.csv``."""
        return self.name.replace("-", "_")
