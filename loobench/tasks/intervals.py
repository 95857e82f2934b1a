"""The task of covering a numeric response."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loobench.core.arrays import Array
from loobench.core.dataset import Dataset, Sample
from loobench.core.method import IntervalMethod, Query
from loobench.core.metric import Outcome
from loobench.core.question import Question
from loobench.core.sets import PredictionSets
from loobench.core.task import REFIT_ROWS, TableFacts, Task
from loobench.core.training import Training


class Intervals(Task):
    """Give each test row a short set that holds its response with probability 1 − alpha."""

    name = "intervals"
    target_metric = "coverage"
    quality_metric = "length"
    best_word = "shortest"
    baseline = "split"

    def answers_from(
        self, method: IntervalMethod, train: Training, fitted: Any, test: Query, levels: Sequence[float]
    ) -> list[PredictionSets]:
        return [method.checked_sets(train, fitted, test, alpha) for alpha in levels]

    def in_units(self, answer: PredictionSets, centre: float, unit: float) -> PredictionSets:
        return answer.rescaled(unit, centre).rounded_outwards()

    def outcome(self, sample: Sample, answer: PredictionSets, level: float, seed: int) -> Outcome:
        """Lengths are reported in the user's own units."""
        sets = answer if sample.unit == 1 else answer.rescaled(sample.unit)
        return Outcome(sample.X_test, sample.y_test * sample.unit, level, seed, sets, groups=sample.test_groups)

    def optimum(self, dataset: Dataset, level: float) -> float | None:
        return dataset.optimal_length(level)

    def question(self) -> Question:
        return _IntervalQuestion(self)

    def starter_experiment(self, table: TableFacts) -> dict[str, Any] | None:
        if table.has_classes or table.goal:
            return None
        methods = ["split", "loo-stab", "full-exact", *(["em-split", "auto"] if table.rows <= REFIT_ROWS else [])]
        return {"alpha": 0.1, "learners": table.huber_learners(), "methods": methods}


class _IntervalQuestion(Question):
    further_score_methods = ("loo-stab",)

    def numbers(self, answer: PredictionSets, rows: int) -> Array:
        return np.column_stack([answer.hull(), answer.lengths()])
