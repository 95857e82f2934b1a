"""The absolute residual."""

from typing import ClassVar

import numpy as np

from loobench.core.arrays import Array
from loobench.core.score import IntervalScore
from loobench.core.sets import PredictionSets


class Absolute(IntervalScore):
    """|y − f(x)|, the paper's score. Noisy and quiet rows get one width."""

    name = "absolute"
    lipschitz: ClassVar[float | None] = 1.0

    def values(self, y: Array, outputs: Array) -> Array:
        return np.abs(y - outputs)

    def sets(self, outputs: Array, limits: Array) -> PredictionSets:
        return PredictionSets.around(outputs, limits)
