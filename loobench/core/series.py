"""The contract of a dataset that is one recorded series."""

import hashlib
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loobench.core.arrays import Array, as_floats
from loobench.core.dataset import Dataset, Sample, held_out_rows
from loobench.core.errors import InputError
from loobench.core.guarantee import RowStructure

_TEST_SHARE = 0.5


class Series(NamedTuple):
    """A series, oldest step first.

    Attributes
    ----------
    y
        The responses, in their own units. Steps whose response is NaN are left out of a benchmark.
    X
        Covariates that are known at least the horizon ahead, if there are any.
    times
        Each step's time in days since 1970, if the series has a calendar.
    """

    y: Array
    X: Array | None = None
    times: Array | None = None


class SeriesDataset(Dataset):
    """One recorded series. Its last ``m`` steps are judged, after the ``n`` before them. Subclasses implement ``load``.

    By default ``m`` is half of the series. Nothing is drawn at random, so a suite runs it once, whatever its repeats.
    """

    is_random = False

    @abstractmethod
    def load(self) -> Series:
        """Return the whole series. Nothing in it may be scaled by what came later."""

    @cached_property
    def _series(self) -> tuple[Array, Array, Array | None]:
        y, X, times = self.load()
        kept = ~np.isnan(as_floats(y))
        X = np.empty((len(y), 0)) if X is None else as_floats(X)
        return as_floats(y)[kept], X[kept], None if times is None else as_floats(times)[kept]

    def row_structure(self) -> RowStructure:
        return "ordered"

    def sizes(self, n: int | None, m: float | None) -> tuple[int, int]:
        steps = len(self._series[0])
        m = held_out_rows(m or _TEST_SHARE, steps)
        if (n or 1) + m > steps:
            raise InputError(f"dataset {self.name!r} has {steps} steps, too few for n = {n or 1} and m = {m}")
        return n or steps - m, m

    def width(self) -> int:
        return self._series[1].shape[1]

    def fingerprint(self) -> str:
        return hashlib.sha256(b"".join(part.tobytes() for part in self._series if part is not None)).hexdigest()[:16]

    def sample(self, n: int, m: int, rng: np.random.Generator) -> Sample:
        y, X, times = self._series
        past, judged = slice(len(y) - m - n, len(y) - m), slice(len(y) - m, None)
        calendar = (None, None) if times is None else (times[past], times[judged])
        return Sample(X[past], y[past], X[judged], y[judged], times=calendar[0], test_times=calendar[1])
