"""The conformal quantile, with its rank computed exactly."""

import math
import warnings
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from loobench.core.errors import InputError, LoobenchError, LoobenchWarning


@lru_cache(maxsize=256, typed=True)
def exact_level(level: float | Fraction, name: str = "alpha") -> Fraction:
    """Return the decimal that the user wrote, refusing one outside (0, 1)."""
    try:
        if 0 < level < 1:
            return Fraction(str(level))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number strictly between 0 and 1, got {level!r}")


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
    level = exact_level(alpha)
    rank = n + 1 - (n + 1) * level.numerator // level.denominator
    if rank > n:
        warnings.warn(
            f"The intervals are infinite: level {float(level):g} needs {math.ceil(1 / level) - 1} "
            f"calibration rows, and there are {n}.",
            LoobenchWarning,
            stacklevel=2,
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
