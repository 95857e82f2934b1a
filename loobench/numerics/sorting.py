"""Sorting many floats along with their positions, in linear time where they are spread smoothly."""

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import strict

_FEWEST_DEALT = 2_000
_LARGEST_INSERTED = 48


def sorted_with_order(values: Array) -> tuple[Array, Indices]:
    """Return the finite, non-negative ``values`` in rising order, and the position that each came from."""
    if len(values) < _FEWEST_DEALT:
        order = np.argsort(values)
        return values[order], order
    dealt, order, crowded = _deal(values, values.min(), values.max())
    if len(crowded):
        # Buckets are in order among themselves, so one sort serves all those that are still mixed.
        repair = crowded[np.argsort(dealt[crowded])]
        dealt[crowded], order[crowded] = dealt[repair], order[repair]
    return dealt, order


@strict
def _deal(values: Array, least: float, most: float) -> tuple[Array, Indices, Indices]:
    """Deal into buckets of equal width and sort the small ones. Also return the places of the others."""
    n, buckets = len(values), len(values) // 4
    scale = buckets / (most - least)
    if not scale < np.inf:
        scale = 0.0
    ends = np.zeros(buckets + 2, np.intp)
    for value in values:
        ends[int((value - least) * scale) + 1] += 1
    for bucket in range(buckets + 1):
        ends[bucket + 1] += ends[bucket]
    dealt, order = np.empty(n), np.empty(n, np.intp)
    for i in range(n):
        bucket = int((values[i] - least) * scale)
        dealt[ends[bucket]], order[ends[bucket]] = values[i], i
        ends[bucket] += 1
    crowded, size, start = np.empty(n, np.intp), 0, 0
    for stop in ends:
        for i in range(start, stop):
            if stop - start > _LARGEST_INSERTED:
                crowded[size] = i
                size += 1
                continue
            value, position = dealt[i], order[i]
            while i > start and dealt[i - 1] > value:
                dealt[i], order[i] = dealt[i - 1], order[i - 1]
                i -= 1
            dealt[i], order[i] = value, position
        start = int(stop)
    return dealt, order, crowded[:size]
