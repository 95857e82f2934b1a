"""What the store holds. These shapes, as JSON, are part of its format."""

import json
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from loobench.suite.labels import label_of

Status = Literal["ok", "skipped", "failed", "timeout"]
#: The components that a cell crosses.
AXES = ("dataset", "learner", "method")
FAILURES = ("failed", "timeout")
#: The ``executor`` in the provenance of a run under ``--debug``, whose times are not to be trusted.
DEBUG_EXECUTOR = "debug"
#: In a provenance, the mark that two runs share if their trials were run in pairs.
INTERLEAVED = "interleaved"
#: In the provenance of such a run: its revision, as the user named it.
REVISION = "revision"
#: Likewise: the faults that an audit found in each learner whose code had changed, by its label.
AUDITS = "audits"
#: In a provenance, which clock timed the trials. Up to version 0.2 there is no such entry, and checks were timed too.
CLOCK = "clock"
#: Among a trial's values, this after a metric's column names its means over consecutive blocks of a recorded series.
BY_BLOCK = " by block"
#: Among a trial's values, and as a column of the results, the mark of a time that other programs may have lengthened.
DISTURBED = "time_disturbed"
#: Among a trial's values at its first level, the digest of its rows. Trials of version 0.3 and before have none.
ROWS_DIGEST = "rows digest"
#: Among the same, in the first repeat: the fields of a task's ``Outlines``.
OUTLINES = "task outlines"
#: In an experiment's record, by each cell's key: the digests of its question and its method, as a field has them.
FIELD_KEYS = "field keys"
#: Starts the key of a cell that was taken from a field. In its provenance it is True, or names a field from elsewhere.
PUBLISHED = "published"
#: In the provenance of such a field: the learner and the method of each result that was taken from it.
ENTRANTS = "entrants"
#: In a field's provenance, which is that of its latest run: those of the runs before it that made some of its trials.
EARLIER = "earlier"
#: In the provenance of a run that refreshed a field: the methods that it ran, each with its experiment.
RAN_ONLY = "ran only"
_STORED_NAMES = {"optimum": "optimal_length"}


@dataclass(frozen=True)
class TrialRecord:
    """The outcome of one repeat of one cell. ``values`` has the metrics at each of its levels.

    ``answers`` is filled under ``keep_answers``. ``timed_by`` names the invocation that ran the method, where a later
    one only computed the metrics. ``is_disturbed`` says that the call waited, and that the machine was busy.
    """

    status: Status
    message: str = ""
    seconds: float | None = None
    probe_seconds: float | None = None
    fits: int | None = None
    predictions: int | None = None
    bounds: int | None = None
    values: list[dict[str, Any]] = field(default_factory=list)
    traceback: str = ""
    answers: bytes = b""
    timed_by: int | None = None
    is_disturbed: bool = False

    def values_as_json(self) -> str:
        return json.dumps([each | {DISTURBED: True} for each in self.values] if self.is_disturbed else self.values)

    def with_values(self, text: str) -> Self:
        """The same, with what ``values_as_json`` wrote."""
        values = json.loads(text)
        return replace(self, values=values, is_disturbed=any(DISTURBED in each for each in values))


@dataclass(frozen=True)
class CellRecord:
    """A cell of the current plan.

    Attributes
    ----------
    key
        A digest of its settings and its code, and after the last dot, one of its metrics. Trials are stored under it.
    settings
        Its parameters, seed and data: all that must match for two runs to be comparable.
    sweeps
        For the dataset, learner and method: the sweep's ``family`` and the ``values`` at this cell. From version
        0.4, where there are any: the parameters ``shown`` in its label, those ``changed`` from their defaults, those
        that affect only its ``bounds``, and those of them for whose every value this cell is ``shared``.
    optimum
        The value of the task's metric of quality under the true model, where the dataset knows it.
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
    optimum: float | None

    @property
    def labels(self) -> tuple[str, str, str, str, int, int]:
        """What each row of its results starts with."""
        return self.experiment, self.dataset, self.learner, self.method, self.n, self.m

    def label_without(self, axis: str, parameters: Container[str]) -> str:
        """The label of its dataset, learner or method, less some parameters."""
        sweep = self.sweeps[axis]
        shown = sweep.get("shown", sweep["values"])
        if not any(name in parameters for name in shown):
            return str(getattr(self, axis))
        return label_of(sweep["family"], {name: value for name, value in shown.items() if name not in parameters})

    @property
    def bound_parameters(self) -> list[str]:
        return list(self.sweeps["learner"].get("bounds", ()))

    @property
    def fit_label(self) -> str:
        """The learner's label, less what affects only its bounds. Cells that share it make the same fit."""
        return self.label_without("learner", self.bound_parameters)

    def with_bound(self, method: str) -> str:
        """A method's label, with what tells this cell's bound from others on the same fit."""
        shown = self.sweeps["learner"].get("shown", {})
        bounds = {name: shown[name] for name in self.bound_parameters if name in shown}
        return f"{method} {label_of('', bounds)}" if bounds else method

    def parameter(self, axis: str, name: str) -> Any:
        """The value of one of its dataset's, learner's or method's parameters, or None if it has none."""
        sweep, used = self.sweeps[axis], self.settings[axis].get(name)
        if name in sweep.get("shared", ()):
            return None
        # A method's learner_overrides may have replaced the written value.
        if isinstance(used, int | float | str) and not str(used).startswith("sha256:"):
            return used
        written = (sweep["values"] | sweep.get("changed", {})).get(name)
        return (used.get("name", used) if isinstance(used, dict) else used) if written is None else written

    @property
    def answers_key(self) -> str:
        """The part of the key that settles the method's answers, which are stored under it."""
        return self.key.rpartition(".")[0]

    @property
    def is_published(self) -> bool:
        """Whether its trials come from a published field, and so were timed on another machine."""
        return self.key.startswith(PUBLISHED)

    def to_json(self) -> str:
        return json.dumps({_STORED_NAMES.get(name, name): value for name, value in vars(self).items()})

    @classmethod
    def from_json(cls, text: str) -> Self:
        names = {stored: name for name, stored in _STORED_NAMES.items()}
        return cls(**{names.get(stored, stored): value for stored, value in json.loads(text).items()})


@dataclass(frozen=True)
class SuiteRecord:
    """The suite as it was last run. ``command`` repeats that run."""

    name: str
    description: str
    text: str
    command: str
    experiments: list[dict[str, Any]]
    reference: list[dict[str, Any]]


@dataclass(frozen=True)
class ClaimRecord:
    """A claim as it is ``written`` in the suite, and the settings that it speaks of.

    Each setting is the position of the method's cell, that of the cell to compare it with or None, and a level.
    """

    written: dict[str, Any]
    settings: Sequence[tuple[int, int | None, float]]
