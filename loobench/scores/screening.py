"""The scores of cfBH (Jin and Candès 2023)."""

import numpy as np

from loobench.core.arrays import Array
from loobench.core.score import ScreeningScore


class Clip(ScreeningScore):
    """Infinite above the threshold c, and otherwise c − f(x). It has more power, but needs one c for all rows."""

    name = "clip"
    lipschitz = 1.0
    needs_one_threshold = True

    def values(self, y: Array, outputs: Array, threshold: float) -> Array:
        return np.where(y > threshold, np.inf, threshold) - outputs


class Residual(ScreeningScore):
    """y − f(x). Each test row may have a threshold of its own."""

    name = "residual"
    lipschitz = 1.0

    def values(self, y: Array, outputs: Array, threshold: float) -> Array:
        return y - outputs
