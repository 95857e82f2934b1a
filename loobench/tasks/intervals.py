"""The task of covering a numeric response."""

from collections.abc import Sequence

from loobench.core.dataset import Dataset, Sample
from loobench.core.method import IntervalMethod, Query
from loobench.core.metric import Outcome
from loobench.core.sets import PredictionSets
from loobench.core.task import Task
from loobench.core.training import Training


class Intervals(Task):
    """Give each test row a short set that holds its response with probability 1 − alpha."""

    name = "intervals"
    target_metric = "coverage"
    quality_metric = "length"
    best_word = "shortest"
    baseline = "split"

    def answers(
        self, method: IntervalMethod, train: Training, test: Query, levels: Sequence[float]
    ) -> list[PredictionSets]:
        fitted = method.fit(train)
        return [method.checked_sets(train, fitted, test, alpha) for alpha in levels]

    def outcome(self, sample: Sample, answer: PredictionSets, level: float, seed: int) -> Outcome:
        """Lengths are reported in the user's own units."""
        sets = answer if sample.unit == 1 else answer.rescaled(sample.unit)
        return Outcome(sample.X_test, sample.y_test * sample.unit, level, seed, sets, groups=sample.test_groups)

    def optimum(self, dataset: Dataset, level: float) -> float | None:
        return dataset.optimal_length(level)
