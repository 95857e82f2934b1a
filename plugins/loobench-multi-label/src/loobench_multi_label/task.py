"""The task of finding most of a row's labels, and its metrics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loobench import Array, Metric, Outcome, Query, Question, Task, Training, Unsupported
from loobench_multi_label.methods import Mask, MultiLabelMethod


class MultiLabel(Task):
    """Give each test row a small set of labels that misses, on average, a share of at most alpha of its own."""

    name = "multi-label"
    target_metric, quality_metric, baseline = "missed-share", "size", "split"
    best_word = "smallest"
    response_columns = None

    def refuse_other_responses(self, y: Array) -> None:
        super().refuse_other_responses(y)
        if (others := y[(y != 0) & (y != 1)]).size:
            raise Unsupported(f"each label needs a column of True and False, or 1 and 0, and one holds {others[0]:g}")

    def answers_from(
        self, method: MultiLabelMethod, train: Training, fitted: Any, test: Query, levels: Sequence[float]
    ) -> list[Mask]:
        return [method.label_sets(train, fitted, test, alpha) for alpha in levels]

    def question(self) -> Question:
        return _LabelsQuestion(self)


class _LabelsQuestion(Question):
    error = "have their labels missed"

    def responses(self, y: Array) -> Array:
        return np.column_stack([y > 0, y < 0.5, np.abs(y) > 0.7, np.sin(7 * y) > 0.5]).astype(float)

    def untied(self, y: Array, rng: np.random.Generator) -> Array:
        return y

    def with_flattering_pilot(self, X: Array, noise: Array, is_pilot: Mask) -> Array:
        # The pilot's label follows a feature, and the others' is mostly the opposite.
        is_first = np.where(is_pilot | (noise > 1), X[:, 0] > 0, X[:, 0] <= 0)
        return np.column_stack([is_first, ~is_first]).astype(float)


class MissedShare(Metric):
    """The mean share of a row's labels that its set lacks. A row with no label misses none."""

    name, task, better, values = "missed-share", "multi-label", "lower", "share"

    def compute(self, outcome: Outcome) -> float:
        labels = outcome.y == 1
        return float(np.mean((labels & ~outcome.answer).sum(axis=1) / np.maximum(labels.sum(axis=1), 1)))


class Size(Metric):
    """The mean number of labels in a set."""

    name, task, better, values = "size", "multi-label", "lower", "non-negative"

    def compute(self, outcome: Outcome) -> float:
        return float(outcome.answer.sum(axis=1).mean())
