"""The task of covering a label."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loobench.core import limits
from loobench.core.arrays import Array, Mask
from loobench.core.dataset import Dataset, Sample
from loobench.core.errors import Unsupported
from loobench.core.labels import ClassificationMethod, LabelSets
from loobench.core.method import Query
from loobench.core.question import Question
from loobench.core.task import REFIT_ROWS, TableFacts, Task
from loobench.core.training import Training


class Classification(Task):
    """Give each test row a small set of labels that holds its own with probability 1 − alpha."""

    name = "classification"
    target_metric = "coverage"
    quality_metric = "size"
    best_word = "smallest"
    baseline = "split"
    has_labels = True

    def query(self, sample: Sample, method: ClassificationMethod) -> Query:
        if np.any(sample.y % 1):
            raise Unsupported("classification needs labels, and this dataset's responses are not whole numbers")
        limits.CLASSES.check(classes := len(np.unique(sample.y)), "the dataset has")
        limits.PROBABILITIES.check(classes * max(len(sample.y), len(sample.y_test)), "its rows and classes make")
        return super().query(sample, method)

    def answers_from(
        self, method: ClassificationMethod, train: Training, fitted: Any, test: Query, levels: Sequence[float]
    ) -> list[LabelSets]:
        return [method.checked_labels(train, fitted, test, alpha) for alpha in levels]

    def with_labels(self, answer: LabelSets, labels: np.ndarray) -> LabelSets:
        return LabelSets(labels[answer.classes.astype(np.intp)], answer.members)

    def optimum(self, dataset: Dataset, level: float) -> float | None:
        return dataset.optimal_size(level)

    def question(self) -> Question:
        return _LabelQuestion(self)

    def starter_experiment(self, table: TableFacts) -> dict[str, Any] | None:
        if not table.has_classes:
            return None
        forest = {"name": "sklearn", "label": "forest", "estimator": "sklearn.ensemble.RandomForestClassifier"}
        split = {"name": "split", "sweep": {"score": ["lac", "aps"]}}
        methods = [split, "auto"] if table.rows <= REFIT_ROWS else [split]
        return {"alpha": 0.1, "learners": [{"name": "ridge", "l2": 0.001}, forest, "boosting"], "methods": methods}


class _LabelQuestion(Question):
    further_score_methods = ("loo-stab",)
    has_coarse_answers = True

    def responses(self, y: Array) -> Array:
        # Labels that are not 0, 1, 2, since no method may assume that.
        return np.array([-3.0, 4.0, 10.0])[np.digitize(y, [-0.4, 0.4])]

    def untied(self, y: Array, rng: np.random.Generator) -> Array:
        return y

    def with_flattering_pilot(self, X: Array, noise: Array, is_pilot: Mask) -> Array:
        # The pilot's labels follow a feature, and the others' are mostly the opposite.
        return np.where(is_pilot | (noise > 1), X[:, 0] > 0, X[:, 0] <= 0).astype(np.float64)

    def numbers(self, answer: LabelSets, rows: int) -> Array:
        return answer.members.astype(np.float64)
