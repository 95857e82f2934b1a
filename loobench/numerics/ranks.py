"""The conformal rank of each test row, as the exact paths use it: a count of calibration rows, or their weight."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from loobench.core.arrays import Array, Indices, Mask
from loobench.numerics.order_statistic import kth_smallest
from loobench.numerics.weighted_quantile import weighted_quantile, weighted_quantiles


@dataclass(frozen=True)
class Ranks:
    """Test row j keeps a response while the calibration rows that score below it weigh less than ``needed[j]``.

    Without ``weights`` each row weighs 1, and all test rows have the same, whole rank.
    """

    needed: Array
    weights: Array | None = None

    @classmethod
    def of(cls, rank: "int | Ranks", test_rows: int) -> "Ranks":
        return rank if isinstance(rank, Ranks) else cls(np.full(test_rows, float(rank)))

    def for_rows(self, test_rows: Indices | slice | Mask) -> Self:
        return replace(self, needed=self.needed[test_rows])

    def weights_at(self, rows: Indices) -> Array:
        return np.ones(len(rows)) if self.weights is None else self.weights[rows]

    def weight_of(self, chosen: Mask) -> float:
        return float(np.count_nonzero(chosen) if self.weights is None else self.weights @ chosen)

    def quantile(self, values: Array, needed: float) -> float:
        """The least of the calibration rows' ``values`` up to which they weigh ``needed``."""
        if self.weights is not None:
            return weighted_quantile(values, self.weights, needed)
        return float(np.partition(values, int(needed) - 1)[int(needed) - 1])

    def limits(self, scores: Array, slopes: Array, points: Array) -> Array:
        """For each test row j, its quantile of ``scores + slopes * points[j]``."""
        if self.weights is not None:
            return weighted_quantiles(scores, slopes, self.weights, points, self.needed)
        return kth_smallest(scores, slopes, points, int(self.needed[0])) if len(points) else points
