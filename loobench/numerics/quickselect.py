"""Quickselect with weights. It reorders the values and their weights."""

import numpy as np

from loobench.core.arrays import Array
from loobench.numerics.jit import strict


@strict.helper
def select(values: Array, weights: Array, size: int, needed: float) -> tuple[float, bool]:
    """The least of the first ``size`` values up to which they weigh ``needed``, and True; or the largest, and False."""
    low, high, state, pivot = 0, size, 12345, np.inf
    while low < high:
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF
        pivot = values[low + ((state * (high - low)) >> 31)]
        less, i, greater, below, equal = low, low, high, 0.0, 0.0
        while i < greater:
            value, weight = values[i], weights[i]
            if value > pivot:
                greater -= 1
                values[i], weights[i] = values[greater], weights[greater]
                values[greater], weights[greater] = value, weight
                continue
            if value < pivot:
                values[i], weights[i] = values[less], weights[less]
                values[less], weights[less] = value, weight
                less += 1
                below += weight
            else:
                equal += weight
            i += 1
        if needed <= below:
            high = less
        elif needed <= below + equal:
            return pivot, True
        else:
            low, needed = greater, needed - below - equal
    return pivot, False
