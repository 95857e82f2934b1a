"""Telling an embedding, whose columns share one unit, from a table whose columns each have their own."""

import numpy as np

from loobench.core.arrays import Array

#: With fewer columns, their standard deviations may be alike by chance.
EMBEDDING_COLUMNS = 64
# Most of an encoder's features vary about alike. A few vary far more, and after a rectifier many hardly at all.
_OVER_LOW, _OVER_MIDDLE, _LARGEST = 40.0, 8.0, 15.0


def share_a_unit(deviations: Array) -> bool:
    """Whether columns with these standard deviations may have one unit, so that scaling each would bend distances."""
    if not (varying := deviations[deviations > 0]).size:
        return True
    low, middle, high = np.sort(varying)[[len(varying) // 4, len(varying) // 2, 9 * (len(varying) - 1) // 10]]
    return bool(high <= min(_OVER_LOW * low, _OVER_MIDDLE * middle) and varying.max() <= _LARGEST * high)


def is_embedding(deviations: Array) -> bool:
    return len(deviations) >= EMBEDDING_COLUMNS and share_a_unit(deviations)


def coarse_units(means: Array, variances: Array) -> Array:
    """Divisors that bring the columns' total variance near 1: one for all if they share a unit, else one for each.

    They are rounded, so that one more row seldom changes them.
    """
    deviations = np.sqrt(variances) * (variances > np.square(1e-12 * means))
    if not deviations.any():
        return np.ones(len(means))
    units: Array = np.ones(len(means)) if share_a_unit(deviations) else _rounded(deviations, 1)
    scaled = np.multiply(units, _rounded(np.linalg.norm(deviations / units, axis=0), 3))
    # A constant column keeps the size of a whole row, so that it can serve as an intercept.
    return np.where(
        deviations > 0,
        scaled,
        _rounded(np.abs(means), 1),
    )


def _rounded(sizes: Array, steps_per_octave: int) -> Array:
    """The offset keeps round numbers, such as the variance of an indicator, away from the edge of a step."""
    steps = np.round(steps_per_octave * np.log2(np.where(sizes > 0, sizes, 1.0)) + 0.0731)
    return np.exp2(steps / steps_per_octave)
