"""The conformal rank and quantile, with levels read exactly, and two corrections for multiple tests."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from loobench.core.arrays import Array, Mask
from loobench.core.errors import InputError, LoobenchError, warn


@lru_cache(maxsize=256, typed=True)
def exact_level(level: float | Fraction, name: str = "alpha") -> Fraction:
    """Return the decimal that the user wrote, refusing one outside (0, 1)."""
    try:
        if 0 < level < 1:
            return Fraction(str(level))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number strictly between 0 and 1, got {level!r}")


def rank_among(n: int, alpha: float | Fraction) -> int:
    """k = ⌈(1 − alpha)(n + 1)⌉, in whole numbers so that no rounding can move it."""
    level = exact_level(alpha)
    return n + 1 - (n + 1) * level.numerator // level.denominator


def rows_needed(alpha: float | Fraction) -> int:
    """The fewest calibration rows n for which that rank is at most n."""
    return math.ceil(1 / exact_level(alpha)) - 1


def conformal_rank(n: int, alpha: float | Fraction) -> int:
    """Return k = ⌈(1 − alpha)(n + 1)⌉, and warn where k > n makes the sets infinite.

    Parameters
    ----------
    n
        The number of calibration scores.
    alpha
        The miss rate. It is read as the decimal that it prints as.

    Examples
    --------
    >>> conformal_rank(99, 0.1)
    90
    """
    rank = rank_among(n, alpha)
    if rank > n:
        warn(
            f"The intervals are infinite: level {float(alpha):g} needs {rows_needed(alpha)} "
            f"calibration rows, and there are {n}."
        )
    return rank


def conformal_quantile(scores: ArrayLike, alpha: float | Fraction) -> float:
    """Return the ``conformal_rank``-th smallest score, or infinity where there are too few.

    Parameters
    ----------
    scores
        The calibration scores.
    alpha
        The miss rate. It is read as the decimal that it prints as.

    Examples
    --------
    >>> conformal_quantile(range(1, 20), 0.1)
    18.0
    """
    values = np.asarray(scores, dtype=np.float64)
    if not np.isfinite(values).all():
        raise LoobenchError("a calibration score is NaN or infinite")
    rank = conformal_rank(len(values), alpha)
    return math.inf if rank > len(values) else float(np.partition(values, rank - 1)[rank - 1])


def benjamini_hochberg(p_values: Array, q: float) -> Mask:
    """Select the k smallest p-values, for the largest k whose k-th is at most q·k/m.

    >>> benjamini_hochberg(np.array([0.04, 0.05, 0.06, 0.2]), 0.1).tolist()
    [True, True, True, False]
    """
    exact_level(q, "q")
    ordered = np.sort(p_values)
    m = len(ordered)
    # Conformal p-values are fractions that often equal their limit; rounding must not decide those.
    passing = np.flatnonzero(ordered * m <= q * np.arange(1, m + 1) * (1 + 1e-15))
    return p_values <= ordered[passing[-1]] if len(passing) else np.zeros(m, dtype=bool)


def holm(p_values: Array) -> Array:
    """Holm's step-down correction.

    >>> holm(np.array([0.04, 0.01, 0.03])).round(2).tolist()
    [0.06, 0.03, 0.06]
    """
    order, corrected = np.argsort(p_values), np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(corrected, 1.0)
