"""The task of selecting rows whose response is large."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from loobench.core.arrays import Array, Mask
from loobench.core.dataset import Sample
from loobench.core.errors import InputError
from loobench.core.method import Query, ScreeningMethod
from loobench.core.metric import Outcome
from loobench.core.question import Question
from loobench.core.task import REFIT_ROWS, TableFacts, Task
from loobench.core.training import Training


class Screening(Task):
    """Select the test rows whose response exceeds a threshold, at a false discovery rate of at most q."""

    name = "screening"
    level_key = "q"
    level_symbol = "q"
    one_trial_for_all_levels = True
    target_metric = "fdp"
    target_name = "FDR"
    quality_metric = "power"
    best_word = "most powerful"
    baseline = "cfbh"

    def query(self, sample: Sample, method: ScreeningMethod) -> Query:
        return replace(super().query(sample, method), thresholds=_thresholds(sample))

    def answers_from(
        self, method: ScreeningMethod, train: Training, fitted: Any, test: Query, levels: Sequence[float]
    ) -> list[Mask]:
        return method.selections(train, fitted, test, levels)[1]

    def in_units(self, answer: Mask, centre: float, unit: float) -> Mask:
        return answer

    def outcome(self, sample: Sample, answer: Mask, level: float, seed: int) -> Outcome:
        return replace(super().outcome(sample, answer, level, seed), thresholds=_thresholds(sample))

    def question(self) -> Question:
        return _ScreeningQuestion(self)

    def target_scale(self, y: Array) -> tuple[float, float]:
        # A response of zeros and ones keeps its meaning, which full-cfbh relies on.
        return (0.0, 1.0) if np.isin(y, (0.0, 1.0)).all() else super().target_scale(y)

    def starter_experiment(self, table: TableFacts) -> dict[str, Any] | None:
        if not table.goal:
            return None
        refitting = ["full-cfbh"] if table.rows <= REFIT_ROWS and table.goal == "positive" else []
        methods = ["cfbh", "pooled-cfbh", "loo-cfbh", *refitting]
        return {"q": [0.1, 0.2, 0.3], "learners": table.huber_learners(), "methods": methods}


class _ScreeningQuestion(Question):
    """Examines the p-values, each of which must be valid by itself."""

    error = "are null and have a p-value at or below it"
    further_score_methods = ("loo-cfbh",)

    def responses(self, y: Array) -> Array:
        return (y > 0).astype(np.float64)

    def untied(self, y: Array, rng: np.random.Generator) -> Array:
        return y

    def with_flattering_pilot(self, X: Array, noise: Array, is_pilot: Mask) -> Array:
        return is_pilot.astype(np.float64)

    def answer(self, method: ScreeningMethod, train: Training, test: Query, level: float) -> Array:
        return method.checked_p_values(train, method.fit(train), test)

    def error_rate(self, answer: Array, sample: Sample, level: float) -> float:
        return float(np.mean((answer <= level) & (sample.y_test <= sample.threshold)))


def _thresholds(sample: Sample) -> Array:
    if np.isnan(sample.threshold).any():
        raise InputError("screening needs `thresholds`, unless the target has just two values")
    return np.full(len(sample.y_test), sample.threshold, dtype=float)
