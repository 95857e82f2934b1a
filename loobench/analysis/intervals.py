"""Confidence intervals. The unit is the repeat, or a block of steps, since test rows within one share a fit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, stdtrit

from loobench.core.arrays import Array

CONFIDENCE = 0.95
_TRIMMED_SHARE = 0.2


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


def trimmed_mean_of(values: Array, confidence: float = CONFIDENCE) -> Estimate:
    """The mean of the middle 60%, with Tukey and McLaughlin's interval. A few stalled calls do not move it."""
    count, ordered = len(values), np.sort(values)
    cut = int(_TRIMMED_SHARE * count) if count >= 10 else 0
    if not cut:
        return mean_of(values, confidence)
    kept = ordered[cut:-cut]
    error = float(ordered.clip(kept[0], kept[-1]).std(ddof=1)) * math.sqrt(count) / len(kept)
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
