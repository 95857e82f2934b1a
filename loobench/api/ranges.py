"""The range that a user declares for a target. No response lies outside it, so cutting sets to it misses none."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from loobench.core.arrays import Array
from loobench.core.errors import InputError
from loobench.core.sets import PredictionSets


@dataclass(frozen=True)
class TargetRange:
    least: float = -math.inf
    most: float = math.inf

    @classmethod
    def of(cls, ends: Any) -> "TargetRange":
        try:
            least, most = (None, None) if ends is None else ends
            made = cls(-math.inf if least is None else float(least), math.inf if most is None else float(most))
        except (TypeError, ValueError):
            raise InputError(f"target_range must be a pair of numbers or None, as in (0, None), got {ends!r}") from None
        if not made.least < made.most:
            raise InputError(f"the target's least value, {made.least:g}, must be below its greatest, {made.most:g}")
        return made

    def checked(self, y: Array) -> Array:
        if (outside := (y < self.least) | (y > self.most)).any():
            raise InputError(
                f"the target is declared to lie between {self.least:g} and {self.most:g}, but {outside.sum():,} of "
                f"its values do not, such as {y[outside][0]:g}"
            )
        return y

    def cut(self, sets: PredictionSets) -> PredictionSets:
        """The sets within the range. One that lies wholly outside it becomes the nearer end."""
        if self == TargetRange():
            return sets
        inside = (sets.upper >= self.least) & (sets.lower <= self.most)
        inside[:, 0] |= ~inside.any(axis=1)
        kept_first = np.argsort(~inside, axis=1, kind="stable")
        lower, upper = (np.where(inside, ends.clip(self.least, self.most), np.nan) for ends in (sets.lower, sets.upper))
        return PredictionSets(np.take_along_axis(lower, kept_first, 1), np.take_along_axis(upper, kept_first, 1))
