"""The task of giving quantiles."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from loobench.core.arrays import as_floats
from loobench.core.component import Proportion
from loobench.core.dataset import Sample
from loobench.core.distribution import QuantileAnswer, QuantileMethod
from loobench.core.errors import LoobenchError
from loobench.core.method import Query
from loobench.core.metric import Outcome
from loobench.core.quantile import exact_level
from loobench.core.task import Task
from loobench.core.training import Training


class Quantiles(Task):
    """Give each test row quantiles with a low pinball loss. Those at alpha/2 and 1 − alpha/2 should cover.

    Parameters
    ----------
    probabilities
        Those of the quantiles whose loss counts.
    """

    name = "quantiles"
    target_metric = "coverage"
    quality_metric = "pinball"
    best_word = "sharpest"
    baseline = "split"

    probabilities: Annotated[list[Proportion], Field(min_length=1)] = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]

    def answers_from(
        self, method: QuantileMethod, train: Training, fitted: Any, test: Query, levels: Sequence[float]
    ) -> list[QuantileAnswer]:
        tails = [(float(exact_level(alpha) / 2), float(1 - exact_level(alpha) / 2)) for alpha in levels]
        asked = sorted({*self.probabilities, *(each for pair in tails for each in pair)})
        found = as_floats(method.predict_quantiles(train, fitted, test, asked))
        if found.shape != (len(test.X), len(asked)) or np.isnan(found).any():
            raise LoobenchError(f"method {method.name!r} must return a number for each test row and probability")
        quantiles = found[:, [asked.index(each) for each in self.probabilities]]
        return [
            QuantileAnswer(
                tuple(self.probabilities), quantiles, found[:, asked.index(low)], found[:, asked.index(high)]
            )
            for low, high in tails
        ]

    def in_units(self, answer: QuantileAnswer, centre: float, unit: float) -> QuantileAnswer:
        return QuantileAnswer(answer.probabilities, *(part * unit + centre for part in answer[1:]))

    def outcome(self, sample: Sample, answer: QuantileAnswer, level: float, seed: int) -> Outcome:
        """Losses are reported in the user's own units."""
        scaled = self.in_units(answer, 0.0, sample.unit)
        return Outcome(sample.X_test, sample.y_test * sample.unit, level, seed, scaled, groups=sample.test_groups)
