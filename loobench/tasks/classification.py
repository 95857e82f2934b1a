"""The task of covering a label."""

from collections.abc import Sequence

import numpy as np

from loobench.core.dataset import Dataset, Sample
from loobench.core.errors import Unsupported
from loobench.core.labels import ClassificationMethod, LabelSets
from loobench.core.learner import Learner
from loobench.core.method import Query
from loobench.core.task import Task
from loobench.core.training import Training


class Classification(Task):
    """Give each test row a small set of labels that holds its own with probability 1 − alpha."""

    name = "classification"
    target_metric = "coverage"
    quality_metric = "size"
    best_word = "smallest"
    baseline = "split"

    def query(self, sample: Sample, method: ClassificationMethod) -> Query:
        if np.any(sample.y % 1):
            raise Unsupported("classification needs labels, and this dataset's responses are not whole numbers")
        return super().query(sample, method)

    def training(self, sample: Sample, learner: Learner, seed: int) -> Training:
        names = sample.class_names
        return Training.of(learner, sample.X, sample.y, seed, 0, sample.groups, has_labels=True, class_names=names)

    def answers(
        self, method: ClassificationMethod, train: Training, test: Query, levels: Sequence[float]
    ) -> list[LabelSets]:
        fitted = method.fit(train)
        return [method.checked_labels(train, fitted, test, alpha) for alpha in levels]

    def optimum(self, dataset: Dataset, level: float) -> float | None:
        return dataset.optimal_size(level)
