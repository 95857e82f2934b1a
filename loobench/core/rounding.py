"""The one rule by which rounding is kept from deciding a result.

Coverage and p-values count ties in the test row's favour. A tie that rounding breaks the other way is lost
for every row that shares it, which on discrete data can be most rows. So two numbers on the response's scale
tie when they differ by no more than their allowance, and each end of a set moves outwards by its allowance.
"""

import numpy as np

from loobench.core.arrays import Array

# A few hundred rounding steps of a number itself, which covers a long sum.
_SHARE_OF_SIZE = 1e-13
# A prediction near zero keeps the error of the larger terms that cancelled in it, and of its solver.
_SHARE_OF_SPREAD = 1e-11
_MOST_ROWS = 256


def rounding_floor(y: Array) -> float:
    """The least allowance for predictions of these responses. Quartiles keep an outlier from setting it."""
    if not len(y):
        return 0.0
    distinct = sorted(set(y[:: 1 + len(y) // _MOST_ROWS].ravel().tolist()))
    quarter = len(distinct) // 4
    low, high = float(distinct[quarter]), float(distinct[-1 - quarter])
    return _SHARE_OF_SIZE * max(abs(low), abs(high)) + _SHARE_OF_SPREAD * (high - low)


def allowance(values: Array, floor: float) -> Array:
    """How far rounding may have moved each of these numbers."""
    return _SHARE_OF_SIZE * np.abs(values) + floor
