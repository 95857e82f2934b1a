"""What the store holds. These shapes, as JSON, are part of its format."""

from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["ok", "skipped", "failed", "timeout"]
FAILURES = ("failed", "timeout")


@dataclass(frozen=True)
class TrialRecord:
    """The outcome of one repeat of one cell. ``values`` has the metrics at each of its levels."""

    status: Status
    message: str = ""
    seconds: float | None = None
    probe_seconds: float | None = None
    fits: int | None = None
    predictions: int | None = None
    bounds: int | None = None
    values: list[dict[str, float]] = field(default_factory=list)


@dataclass(frozen=True)
class CellRecord:
    """A cell of the current plan.

    Attributes
    ----------
    key
        A digest of its settings and its code. Trials are stored under it.
    settings
        Its parameters, seed and data: all that must match for two runs to be comparable.
    sweeps
        For the dataset, learner and method: the sweep's ``family`` and the ``values`` at this cell.
    optimal_length
        The length of the true model's intervals, where the dataset knows it.
    """

    key: str
    experiment: str
    task: str
    dataset: str
    learner: str
    method: str
    n: int
    m: int
    levels: list[float]
    repeats: int
    guarantee: str
    guarantee_note: str
    metrics: list[str]
    settings: dict[str, Any]
    sweeps: dict[str, Any]
    optimal_length: float | None

    @property
    def optimum(self) -> float | None:
        """The best value that the task's metric of quality can be expected to take, where that is known."""
        return self.optimal_length


@dataclass(frozen=True)
class SuiteRecord:
    """The suite as it was last run. ``command`` repeats that run."""

    name: str
    description: str
    text: str
    command: str
    experiments: list[dict[str, Any]]
    reference: list[dict[str, Any]]
