"""The shape of a suite file, and of its file of reference values."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from loobench.core.facts import DEFAULT_TASK
from loobench.core.tolerance import read_tolerance

FORMAT = 1
DEFAULT_LEVEL = 0.1
Item = TypeVar("Item")


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _listed_once_each(value: Any) -> Any:
    values = as_list(value)
    if len({repr(item) for item in values}) < len(values):
        raise ValueError("lists a value twice")
    return values


def _test_size(value: Any) -> Any:
    number = isinstance(value, int | float) and not isinstance(value, bool)
    if value == "n" or (number and (0 < value < 1 or (value >= 1 and value % 1 == 0))):
        return value
    raise ValueError(f'should be a number of rows, a share between 0 and 1, or "n", got {value!r}')


Several = Annotated[list[Item], BeforeValidator(as_list)]
OneOrMore = Annotated[list[Item], BeforeValidator(_listed_once_each), Field(min_length=1)]
Text = Annotated[str, Field(min_length=1, max_length=200)]
Level = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(gt=0), BeforeValidator(lambda v: int(v) if isinstance(v, float) and v % 1 == 0 else v)]
TestSize = Annotated[float | Literal["n"], BeforeValidator(_test_size)]


class Entry(BaseModel):
    """A component: its name alone, or a table whose further keys are its parameters."""

    model_config = ConfigDict(extra="allow", strict=True)

    name: Text
    label: Text | None = None
    sweep: dict[str, OneOrMore[Any]] = {}
    #: The command that installs this component's plugin. With it, an unknown name is skipped.
    install: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        if not isinstance(value, str | dict):
            raise ValueError(f"should be a name, or a table with a name, got {value!r}")
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _swept_or_fixed(self) -> Self:
        if both := set(self.sweep) & set(self.parameters):
            raise ValueError(f"has {min(both)!r} both fixed and swept")
        return self

    @property
    def parameters(self) -> dict[str, Any]:
        return self.model_extra or {}


class MethodEntry(Entry):
    """A method, which may keep to some learners, change their parameters, and keep away from large sizes."""

    only_learners: OneOrMore[Text] | None = None
    learner_overrides: dict[str, dict[str, Any]] = {}
    max_n: Count | None = None
    max_m: Count | None = None


class AddedMethod(MethodEntry):
    """A method that the command line enters into a suite."""


class AddedLearner(Entry):
    """A learner that the command line enters into a suite."""


class Experiment(BaseModel):
    """Datasets × sizes × levels × learners × methods, repeated.

    Any further key is the task's: a parameter, or its levels. Only planning can judge those.
    """

    model_config = ConfigDict(extra="allow", strict=True, allow_inf_nan=False)

    name: Text
    description: str = ""
    notes: Several[str] = []
    #: An earlier or a shipped experiment, whose keys this one takes where it has none. Reading a suite fills them in.
    like: Text | None = None
    task: Text = DEFAULT_TASK
    repeats: Count = 100
    alpha: OneOrMore[Level] = [DEFAULT_LEVEL]
    q: OneOrMore[Level] = [DEFAULT_LEVEL]
    n: OneOrMore[Count] | None = None
    m: OneOrMore[TestSize] | None = None
    max_n: Count | None = None
    max_m: Count | None = None
    timeout: Annotated[float, Field(gt=0, le=1e7)] | None = None
    datasets: OneOrMore[Entry]
    learners: OneOrMore[Entry]
    methods: OneOrMore[MethodEntry]
    metrics: Several[Entry] = []
    rank_by: Text | None = None
    keep_answers: bool = False

    @model_validator(mode="after")
    def _sizes_suit_each_other(self) -> Self:
        if "n" in (self.m or ()) and not self.n:
            raise ValueError('has m = "n" but no n')
        return self

    @property
    def task_keys(self) -> dict[str, Any]:
        """The levels and the task's parameters that the suite gives, by their key."""
        levels = {key: getattr(self, key) for key in ("alpha", "q") if key in self.model_fields_set}
        return levels | (self.model_extra or {})


class Limit(NamedTuple):
    """One side of what a claim allows, such as ``<= 1.05``."""

    sign: str
    number: float

    @classmethod
    def read(cls, text: str) -> Self:
        found = re.fullmatch(r"\s*([<>]=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*", text)
        if not found:
            raise ValueError(f'should be <, <=, > or >= and a number, such as "<= 1.05", got {text!r}')
        return cls(found[1], float(found[2]))


Limits = Several[Annotated[str, AfterValidator(lambda text: Limit.read(text) and text)]]
#: The keys that say what a claim asserts. The first two compare with another method.
ASSERTIONS = ("ratio", "difference", "value", "target")


class Claim(BaseModel):
    """A sentence, and the comparison that tests it. docs/suites.md explains each key."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    text: Annotated[str, Field(min_length=1)]
    method: OneOrMore[Entry]
    against: Several[Entry] = []
    against_learners: Several[Entry] = []
    metric: Text | None = None
    statistic: Literal["mean", "sd"] = "mean"
    over: Literal["repeats", "tables"] = "repeats"
    ratio: Limits = []
    difference: Limits = []
    value: Limits = []
    target: Literal["meets", "misses"] | None = None
    experiments: Several[Text] = []
    datasets: Several[Entry] = []
    learners: Several[Entry] = []
    n: Several[Count] = []
    m: Several[Count] = []
    level: Several[Level] = []
    tuned: bool | None = None
    cause: str = ""
    note: str = ""

    @model_validator(mode="after")
    def _asserts_one_thing(self) -> Self:
        given = [key for key in ASSERTIONS if getattr(self, key)]
        if len(given) != 1:
            raise ValueError(f"needs exactly one of the keys {', '.join(ASSERTIONS)}")
        if self.compares != (given[0] in ASSERTIONS[:2]):
            raise ValueError(f"has {given[0]!r}, which {'takes no' if self.compares else 'needs the key'} 'against'")
        if self.against_learners and not self.learners:
            raise ValueError("has 'against_learners', which needs the key 'learners'")
        if not (self.metric or self.target):
            raise ValueError("needs the key 'metric'")
        if self.target and self.statistic != "mean":
            raise ValueError("has 'target', which speaks of a mean")
        if self.over == "tables" and (self.target or self.statistic != "mean"):
            raise ValueError("has over = 'tables', which takes the median of means, and no 'target' or 'statistic'")
        return self

    @property
    def compares(self) -> bool:
        return bool(self.against or self.against_learners)

    @property
    def column(self) -> str | None:
        return self.metric and column_of(self.metric)


def column_of(metric: str) -> str:
    """A metric's column in the results."""
    return "seconds" if metric == "time" else metric.replace("-", "_")


def unmeasured(names: Iterable[str], measured: Iterable[str]) -> list[str]:
    """Those of the names that are no measured quantity, in any spelling."""
    columns = set(map(column_of, measured))
    return [name for name in names if column_of(name) not in columns]


def _with_dotted_keys(table: Any) -> Any:
    """TOML reads ``learner.k = 5`` as a table within a table."""
    if not isinstance(table, dict):
        return table
    flat = {key: value for key, value in table.items() if not isinstance(value, dict)}
    return flat | {f"{key}.{name}": table[key][name] for key in table.keys() - flat.keys() for name in table[key]}


Inches = Annotated[float, Field(ge=1, le=20)]


class Exhibit(BaseModel):
    """What a suite's own figures and tables share. docs/suites.md explains each key."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    name: Text
    experiment: Text | None = None
    where: Annotated[dict[str, OneOrMore[Any]], BeforeValidator(_with_dotted_keys)] = {}
    title: str = ""
    caption: str = ""
    labels: Annotated[dict[str, str], BeforeValidator(_with_dotted_keys)] = {}
    width: Inches = 3.25

    @field_validator("name")
    @classmethod
    def _suits_a_file(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}", name):
            raise ValueError(f"names files, so it should be up to 80 letters, digits and hyphens, got {name!r}")
        return name


class FigureSpec(Exhibit):
    """A ``[[figure]]``."""

    x: Text
    y: OneOrMore[Text]
    lines: Several[Text] = []
    panels: Several[Text] = []
    log: Several[Literal["x", "y"]] | None = None
    height: Inches | None = None


class TableSpec(Exhibit):
    """A ``[[table]]``."""

    rows: OneOrMore[Text]
    columns: Several[Text] = []
    values: OneOrMore[Text]
    spread: Literal["sd", "se", "none"] = "sd"
    digits: Annotated[int, Field(ge=1, le=8)] = 3


class SuiteFile(BaseModel):
    """A whole suite file."""

    model_config = ConfigDict(extra="forbid", strict=True)

    format: int = FORMAT
    name: Text | None = None
    description: str = ""
    seed: Annotated[int, Field(ge=0)] = 0
    plugins: Several[str] = []
    reference: str | None = None
    #: For each pattern of component names, the command that installs their plugin.
    install: dict[str, Text] = {}
    #: For ``time`` and for metrics, how much worse each may get before that is a regression.
    tolerance: dict[str, Annotated[float, BeforeValidator(read_tolerance), Field(ge=0)]] = {}
    experiment: OneOrMore[Experiment]
    claim: Several[Claim] = []
    figure: Several[FigureSpec] = []
    table: Several[TableSpec] = []

    @field_validator("format")
    @classmethod
    def _known_format(cls, value: int) -> int:
        if value != FORMAT:
            advice = "; upgrade loobench" if value > FORMAT else ""
            raise ValueError(f"is {value}, and this version reads format {FORMAT}{advice}")
        return value

    @field_validator("experiment")
    @classmethod
    def _distinct_names(cls, experiments: list[Experiment]) -> list[Experiment]:
        ((name, uses),) = Counter(experiment.name for experiment in experiments).most_common(1)
        if uses > 1:
            raise ValueError(f"has two experiments named {name!r}")
        return experiments

    def experiment_of(self, exhibit: Exhibit) -> str:
        return exhibit.experiment or self.experiment[0].name

    def exhibits_of(self, experiment: str) -> dict[str, Any]:
        """What a run stores of an experiment's figures and tables."""
        return {
            key: [
                each.model_dump(mode="json", exclude_unset=True)
                for each in listed
                if self.experiment_of(each) == experiment
            ]
            for key, listed in (("figures", self.figure), ("tables", self.table))
        }


class ReferenceValue(BaseModel):
    """One row of a reference file. ``note`` gives the known cause of a difference."""

    model_config = ConfigDict(allow_inf_nan=False, str_strip_whitespace=True)

    experiment: str
    dataset: str
    learner: str
    method: str
    m: PositiveInt
    level: float
    metric: str
    mean: float
    sd: NonNegativeFloat
    repeats: PositiveInt
    source: str = ""
    note: str = ""
