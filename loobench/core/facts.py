"""What reports and comparisons need to know of tasks and metrics. A run stores these, so that it needs no plugin."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

#: The task of an experiment, a metric or a score that names none.
DEFAULT_TASK = "intervals"
#: The task of a metric that serves all.
ANY_TASK = "any"
DEFAULT_TOLERANCE = 1e-4

Direction = Literal["higher", "lower"]
Values = Literal["share", "non-negative", "difference", "any"]


def default_title(column: str) -> str:
    return column.replace("_", " ").capitalize()


@dataclass(frozen=True)
class MetricFacts:
    """A metric's declarations. ``Metric`` explains each."""

    column: str
    title: str
    better: Direction | None = None
    values: Values = "any"
    hidden_at_zero: bool = False
    agrees_within: float = 0.0
    tolerance: float = DEFAULT_TOLERANCE

    @property
    def is_share(self) -> bool:
        return self.values == "share"

    @property
    def has_ratios(self) -> bool:
        """Whether methods are compared over tables by their ratios, and not by their means."""
        return self.values not in ("share", "difference")

    @property
    def noun(self) -> str:
        """The title as it stands inside a sentence. An abbreviation keeps its capitals."""
        return self.title if self.title[:2].isupper() else self.title[:1].lower() + self.title[1:]

    @property
    def sign(self) -> int:
        """The factor that makes a larger value a worse one."""
        return -1 if self.better == "higher" else 1


@dataclass(frozen=True)
class TaskFacts:
    """A task's declarations, with those of its metrics by column. ``Task`` explains each."""

    name: str
    level_key: str
    level_symbol: str
    one_trial_for_all_levels: bool
    target_metric: str
    target_name: str
    quality_metric: str
    best_word: str
    baseline: str
    metrics: dict[str, MetricFacts] = field(default_factory=dict)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        metrics = {column: MetricFacts(**facts) for column, facts in record["metrics"].items()}
        declarations = {key: value for key, value in record.items() if key != "metrics"}
        return cls(**declarations, metrics=metrics)

    def ranked_by(self, column: str | None) -> Self:
        """The same, in an experiment that chooses its own metric of quality."""
        if column is None or column == self.quality_metric:
            return self
        return replace(self, quality_metric=column, best_word="best")

    def can_rank_by(self, column: str) -> bool:
        """Whether methods can be ranked by their ratios in this metric."""
        metric = self.metric(column)
        return metric.better is not None and metric.values != "difference" and column != self.target_metric

    def metric(self, column: str) -> MetricFacts:
        return self.metrics.get(column) or MetricFacts(column, default_title(column))

    @property
    def target(self) -> MetricFacts:
        return self.metric(self.target_metric)

    @property
    def quality(self) -> MetricFacts:
        return self.metric(self.quality_metric)

    @property
    def when_infinite(self) -> tuple[str, str]:
        """The columns that say more where the mean quality is infinite: the share of such rows, and the median."""
        return "infinite_share", f"median_{self.quality_metric}"

    def target_at(self, level: Any) -> Any:
        """The value that the target metric should reach at a level, or at each of an array of them."""
        return 1 - level if self.target.better == "higher" else level
