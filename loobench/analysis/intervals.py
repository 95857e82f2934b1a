"""Confidence intervals. The unit is the repeat, or a block of steps, since test rows within one share a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import bdtr, stdtrit

from loobench.core.arrays import Array, Indices

CONFIDENCE = 0.95
_TRIMMED_SHARE = 0.2
Statistic = Literal["mean", "sd"]


@dataclass(frozen=True)
class Estimate:
    """A value and its interval, which is unbounded where the data cannot give one."""

    value: float
    low: float = -math.inf
    high: float = math.inf

    @property
    def excludes_zero(self) -> bool:
        return self.low > 0 or self.high < 0


def around(value: float, standard_error: float, degrees: float, confidence: float) -> Estimate:
    """Student's interval."""
    if degrees < 1:
        return Estimate(value)
    margin = float(stdtrit(degrees, (1 + confidence) / 2)) * standard_error
    return Estimate(value, value - margin, value + margin)


def mean_of(values: Array, confidence: float = CONFIDENCE) -> Estimate:
    if len(values) < 2:
        return Estimate(float(values[0]) if len(values) else math.nan)
    return around(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)), len(values) - 1, confidence)


def untrimmed(values: Array) -> Indices:
    """The positions of the middle 60% in rising order, or of all if there are few."""
    cut = int(_TRIMMED_SHARE * len(values)) if len(values) >= 10 else 0
    return np.argsort(values)[cut : len(values) - cut]


def trimmed_mean_of(values: Array, confidence: float = CONFIDENCE) -> Estimate:
    """The mean of the middle 60%, with Tukey and McLaughlin's interval. A few stalled calls do not move it."""
    count, kept = len(values), values[untrimmed(values)]
    if len(kept) == count:
        return mean_of(values, confidence)
    error = float(values.clip(kept[0], kept[-1]).std(ddof=1)) * math.sqrt(count) / len(kept)
    return around(float(kept.mean()), error, len(kept) - 1, confidence)


def median_of(values: Array) -> Estimate:
    """The median, with the sign test's interval, which assumes nothing of the values' distribution.

    >>> median_of(np.arange(1.0, 11.0))
    Estimate(value=5.5, low=2.0, high=9.0)
    """
    if not (count := len(values)):
        return Estimate(math.nan)
    ordered, middle = np.sort(values).tolist(), float(np.median(values))
    outside = int(np.count_nonzero(bdtr(np.arange(count), count, 0.5) <= (1 - CONFIDENCE) / 2))
    return Estimate(middle, ordered[outside - 1], ordered[-outside]) if outside else Estimate(middle)


def paired_difference(first: Array, second: Array, confidence: float = CONFIDENCE) -> Estimate:
    """The mean of ``first − second`` over the repeats in which both have a finite value."""
    size = min(len(first), len(second))
    first, second = first[:size], second[:size]
    both = np.isfinite(first) & np.isfinite(second)
    return mean_of(first[both] - second[both], confidence)


@dataclass(frozen=True)
class Contrast:
    """A figure, and each repeat's influence on it: the jackknife's deviations, whose squares add up to its variance.

    Settings that share their seeds are correlated, so a repeat is left out of all settings at once.
    A ratio is held as its logarithm. ``least_error`` is a floor on the standard error.
    """

    value: float
    influences: Array
    repeats: int
    is_ratio: bool = False
    least_error: float = 0.0

    def estimate(self, confidence: float = CONFIDENCE) -> Estimate:
        error = max(float(np.linalg.norm(self.influences)), self.least_error)
        if math.isinf(self.value):
            found = Estimate(self.value, self.value, self.value)
        else:
            found = around(self.value, error, self.repeats - 1 if math.isfinite(error) else 0, confidence)
        if not self.is_ratio:
            return found
        with np.errstate(over="ignore"):
            return Estimate(*np.exp([found.value, found.low, found.high]).tolist())


def _with_and_without_each(values: Array, statistic: Statistic) -> Array:
    """The statistic of all values, and then of all but the first, all but the second, and so on."""
    count, mean = len(values), values.mean()
    deviations = values - mean
    if statistic == "mean":
        return np.append(mean, mean - deviations / (count - 1))
    squares = deviations @ deviations
    without = np.maximum(squares - deviations**2 * count / (count - 1), 0.0) / np.float64(count - 2)
    return np.sqrt(np.append(squares / (count - 1), without))


def contrast(
    own: Array, other: Array | None, statistic: Statistic, *, is_ratio: bool = False, test_rows: float = math.inf
) -> Contrast | None:
    """The statistic of ``own``, minus or over that of ``other``, in the repeats where neither is NaN.

    For a share, give its ``test_rows``: repeats that agree by luck cannot show a difference of less than one row.
    """
    if other is not None and len(other) != len(own):
        # A recorded series has blocks only under a method whose trial succeeded.
        return None
    sides = np.array([own] if other is None else [own, other])
    usable = ~np.isnan(sides).any(axis=0)
    if not (count := int(usable.sum())):
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        figures = np.array([_with_and_without_each(side[usable], statistic) for side in sides])
        figures = np.log(figures) if is_ratio else figures
        compared = figures[0] if other is None else figures[0] - figures[1]
        influences = np.zeros(len(own))
        influences[usable] = (compared[1:].mean() - compared[1:]) * math.sqrt((count - 1) / count)
    if math.isnan(compared[0]):
        return None
    return Contrast(float(compared[0]), influences, count, is_ratio, 1 / (count * test_rows))


def pooled(contrasts: Sequence[Contrast]) -> Contrast:
    """The mean over settings, which for ratios is the geometric one."""
    influences = np.zeros(max(len(each.influences) for each in contrasts))
    for each in contrasts:
        influences[: len(each.influences)] += each.influences / len(contrasts)
    return Contrast(
        value=sum(each.value for each in contrasts) / len(contrasts),
        influences=influences,
        repeats=min(each.repeats for each in contrasts),
        is_ratio=contrasts[0].is_ratio,
        least_error=min(each.least_error for each in contrasts) / len(contrasts),
    )
