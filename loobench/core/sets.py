"""Prediction sets: for each test row, a finite union of closed intervals."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from loobench.core.arrays import Array, Mask
from loobench.core.errors import LoobenchError


@dataclass(frozen=True)
class PredictionSets:
    """One set a test row. A set may be empty or unbounded.

    ``lower`` and ``upper`` have shape (rows, pieces). A row's pieces are disjoint and ascending,
    and NaN pads the slots it does not use. Build single intervals with ``between`` or ``around``.
    """

    lower: Array
    upper: Array

    @classmethod
    def between(cls, lower: ArrayLike, upper: ArrayLike) -> Self:
        """One interval a row; empty where ``lower`` exceeds ``upper``."""
        low, high = np.asarray(lower, dtype=np.float64), np.asarray(upper, dtype=np.float64)
        if low.ndim != 1 or low.shape != high.shape:
            raise LoobenchError(f"interval ends must be vectors of one length, got {low.shape} and {high.shape}")
        if not (low <= high).all():
            if np.isnan(low).any() or np.isnan(high).any():
                raise LoobenchError("an end of a prediction interval is NaN")
            empty = low > high
            low, high = np.where(empty, np.nan, low), np.where(empty, np.nan, high)
        return cls(low[:, None], high[:, None])

    @classmethod
    def around(cls, centre: Array, radius: Array | float) -> Self:
        """The intervals ``centre ± radius``."""
        return cls.between(centre - radius, centre + radius)

    @classmethod
    def everything(cls, rows: int) -> Self:
        """The whole real line for every row."""
        return cls.around(np.zeros(rows), np.inf)

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, row: int) -> list[tuple[float, float]]:
        """The pieces of one row's set."""
        pieces = zip(self.lower[row].tolist(), self.upper[row].tolist(), strict=True)
        return [(low, high) for low, high in pieces if low <= high]

    def contains(self, y: Array) -> Mask:
        """Whether each row's set holds its response."""
        return np.logical_or.reduce((self.lower <= y[:, None]) & (y[:, None] <= self.upper), axis=1)

    def lengths(self) -> Array:
        """Each set's total measure."""
        return np.fmax(self.upper - self.lower, 0.0).sum(axis=1)

    def is_empty(self) -> Mask:
        """Whether each set is empty."""
        return np.isnan(self.lower[:, 0])

    def distances(self, y: Array) -> Array:
        """How far each response lies from its set: 0 inside it, infinite if it is empty."""
        gaps = np.maximum(np.maximum(self.lower - y[:, None], y[:, None] - self.upper), 0.0)
        return np.fmin.reduce(gaps, axis=1, initial=np.inf)

    def hull(self) -> Array:
        """The smallest interval around each set, with shape (rows, 2); NaN for an empty set."""
        return np.column_stack([self.lower[:, 0], np.fmax.reduce(self.upper, axis=1)])

    def rescaled(self, scale: float, shift: float = 0.0) -> Self:
        """The sets in other units, ``scale * y + shift`` with a positive ``scale``."""
        return type(self)(self.lower * scale + shift, self.upper * scale + shift)
