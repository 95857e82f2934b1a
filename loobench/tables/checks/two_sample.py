"""Tests of whether two samples are a random split of one. Each p-value errs on the large side."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, logsumexp, ndtr

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import strict

_CHERNOFF_RATES = np.geomspace(1e-3, 10, 25)[:, None]


def excess_p_value(in_new: ArrayLike, in_old: ArrayLike, new: ArrayLike, old: ArrayLike) -> Array:
    """The chance that so many of the marked rows are new ones, where ``new`` and ``old`` count all rows.

    The count is hypergeometric. Of the two binomials that are more spread out, this takes the closer.
    """
    marked, rows = np.add(in_new, in_old), np.maximum(np.add(new, old), 1)
    return bdtrc(np.subtract(in_new, 1), np.minimum(marked, new).astype(np.int64), np.maximum(marked, new) / rows)


def share_p_value(in_new: ArrayLike, in_old: ArrayLike, new: int, old: int) -> Array:
    """The two-sided test that marked rows are as common among the new rows as among the old."""
    return 2 * np.minimum(excess_p_value(in_new, in_old, new, old), excess_p_value(in_old, in_new, old, new))


def unseen_p_value(new_counts: np.ndarray, old_counts: np.ndarray) -> float:
    """The chance that so many new rows have a level that no old row has, given each level's count on both sides.

    A level of c rows is wholly new with a chance of at most fᶜ, where f is the new rows' share. These events are
    negatively associated, so Chernoff's bound holds for them as for independent ones.
    """
    sizes, levels = np.unique(new_counts + old_counts, return_counts=True)
    log_chances = sizes * np.log(new_counts.sum() / (sizes @ levels))
    generating = np.logaddexp(np.log1p(-np.exp(log_chances)), log_chances + _CHERNOFF_RATES * sizes) @ levels
    return float(np.exp(min(0.0, (generating - _CHERNOFF_RATES[:, 0] * new_counts[old_counts == 0].sum()).min())))


def overlap_p_value(new_counts: np.ndarray, old_counts: np.ndarray) -> float:
    """The chance that so many new rows can each be paired with an equal old row, given each value's counts.

    Chernoff's bound, with each value's rows taken to be new independently, which spreads the count more.
    """
    from scipy.stats import binom

    sizes, values = np.unique(new_counts + old_counts, return_counts=True)
    share, exponents = (
        new_counts.sum() / (sizes @ values),
        -_CHERNOFF_RATES[:, 0] * np.minimum(new_counts, old_counts).sum(),
    )
    for size, count in zip(sizes, values, strict=True):
        new = np.arange(size + 1)
        exponents += count * logsumexp(
            binom.logpmf(new, size, share) + _CHERNOFF_RATES * np.minimum(new, size - new), axis=1
        )
    return float(np.exp(min(0.0, exponents.min())))


def rank_test(old: Array, new: Array) -> tuple[float, float]:
    """The chance that a new score exceeds an old one, and the one-sided p-value of Mann and Whitney's test."""
    old, n, m = np.sort(old), len(old), len(new)
    area = float(old.searchsorted(new, "left").sum() + old.searchsorted(new, "right").sum()) / (2 * n * m)
    return area, float(ndtr((0.5 - area) / np.sqrt((n + m + 1) / (12 * n * m))))


@dataclass(frozen=True)
class Distances:
    """How the values of each of several columns differ between two samples, gaps aside.

    ``lower`` and ``higher`` are the most by which the new distribution function lies above and below the old.
    """

    old: np.ndarray
    new: np.ndarray
    lower: Array
    higher: Array
    #: The numbers of new values outside the old range, and of those that equal no old value.
    below: np.ndarray
    above: np.ndarray
    unseen: np.ndarray

    @classmethod
    def between(cls, old: Array, new: Array) -> Self:
        """Each has a sorted row for each column, with its gaps last."""
        counts, gaps = np.zeros((5, len(old)), np.intp), np.zeros((2, len(old)))
        counts[0], counts[1] = (np.count_nonzero(each < np.inf, axis=1) for each in (old, new))
        _merge(np.ascontiguousarray(old), np.ascontiguousarray(new), counts, gaps)
        return cls(counts[0], counts[1], gaps[0], gaps[1], counts[2], counts[3], counts[4])

    @property
    def _size(self) -> Array:
        return self.old * self.new / np.maximum(self.old + self.new, 1)

    def location_p_values(self) -> Array:
        """Kolmogorov and Smirnov's test, by the first term of its series."""
        return 2 * np.exp(-2 * self._size * np.maximum(self.lower, self.higher) ** 2)

    def spread_p_values(self) -> Array:
        """Kuiper's test, which sees a change of spread sooner, by the first term of its series."""
        squares = np.maximum(self._size * (self.lower + self.higher) ** 2, 1.0)
        return 2 * (4 * squares - 1) * np.exp(-2 * squares)

    def range_p_values(self) -> Array:
        """The chance that so many of the most extreme values, at either end, are all new."""
        share = self.new / np.maximum(self.old + self.new, 1)
        return 2 * share ** np.maximum(self.below, self.above)


@strict
def _merge(old: Array, new: Array, counts: Indices, gaps: Array) -> None:
    """Walk through both samples of each column together, and fill in the other fields of ``Distances``, a row each."""
    for k in range(len(old)):
        n, m = counts[0, k], counts[1, k]
        smaller = at_most = below = above = unseen = 0
        lower = higher = 0.0
        for j in range(m if n else 0):
            while smaller < n and old[k, smaller] < new[k, j]:
                smaller += 1
            at_most = max(at_most, smaller)
            while at_most < n and old[k, at_most] == new[k, j]:
                at_most += 1
            lower, higher = max(lower, (j + 1) * n - at_most * m), max(higher, smaller * m - j * n)
            below, above, unseen = below + (at_most == 0), above + (smaller == n), unseen + (smaller == at_most)
        counts[2, k], counts[3, k], counts[4, k] = below, above, unseen
        gaps[0, k], gaps[1, k] = lower / max(n * m, 1), higher / max(n * m, 1)
