"""Sorting the points at which scores cross, in a loop that may not allocate."""

from loobench.core.arrays import Array
from loobench.numerics.jit import inlined


@inlined
def sort_crossings(crossings: Array, changes: Array, size: int, first_gap_divisor: int) -> None:
    """Sort the first ``size`` crossings, each with its change, by Shell's method. Ties go by the change.

    It compiles in a fraction of the time of NumPy's sort. A large divisor suits crossings that are nearly in order.
    """
    gap = 1
    while first_gap_divisor * gap < size:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, size):
            crossing, change = crossings[i], changes[i]
            while i >= gap and (
                crossings[i - gap] > crossing or (crossings[i - gap] == crossing and changes[i - gap] > change)
            ):
                crossings[i], changes[i] = crossings[i - gap], changes[i - gap]
                i -= gap
            crossings[i], changes[i] = crossing, change
        gap //= 3
