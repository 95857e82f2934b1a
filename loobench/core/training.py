"""The learner and the training rows, as a method gets them."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.core.learner import Learner
from loobench.core.metered import MeteredLearner
from loobench.core.quantile import exact_level
from loobench.core.rounding import rounding_floor


@dataclass(frozen=True)
class Training:
    """The learner and the training rows that a method works with.

    The first ``pilot`` rows helped to choose scales or parameters. They may join a fit but must
    give no calibration score, since they are not exchangeable with a test row.
    """

    learner: MeteredLearner
    X: Array
    y: Array
    seed: int
    pilot: int = 0

    @property
    def scored(self) -> slice:
        """The rows that may give calibration scores."""
        return slice(self.pilot, len(self.y))

    @cached_property
    def rounding_floor(self) -> float:
        """The least distance within which two predictions count as tied."""
        return rounding_floor(self.y)

    def split(self, train_fraction: float | Fraction, draw: int = 0) -> tuple[Indices, Indices]:
        """Return random rows to fit on, the pilot among them, and the rest to calibrate on.

        Methods that ask for the same ``draw`` get the same split, so their comparison is paired.
        """
        n = len(self.y)
        size = max(self.pilot, math.floor(exact_level(train_fraction, "train_fraction") * n))
        # A shuffled mask leaves both parts in rising order, in which large arrays are read far faster.
        kept = np.arange(n) < size
        np.random.default_rng([self.seed, 1, draw]).shuffle(kept[self.pilot :])
        return np.flatnonzero(kept), np.flatnonzero(~kept)

    def with_pilot(self, size: int) -> Self:
        """The same rows, reordered so that random ones bring the pilot up to ``size``, which is less than all."""
        if size <= self.pilot:
            return self
        kept, others = self.split(Fraction(size, len(self.y)))
        order = np.concatenate([kept, others])
        return replace(self, X=self.X.take(order, axis=0), y=self.y[order], pilot=len(kept))

    def metered(self, learner: Learner) -> MeteredLearner:
        """A second learner, whose results are checked and whose work is counted with the first's."""
        return MeteredLearner(learner, self.learner.counts)
