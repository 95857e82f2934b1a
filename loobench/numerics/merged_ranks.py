"""An order statistic of several sorted lists, without merging them."""

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import strict


@strict
def kth_of_merged(scores: Array, starts: Indices, centres: Array, spreads: Array, rank: int) -> Array:
    """For each row j, the ``rank``-th smallest of centres[j, k] + spreads[j, k]·s, over every score s of every list k.

    List k is ``scores[starts[k] : starts[k + 1]]``, in rising order. Each step halves the longest range of
    candidates, and drops from every list what lies on the wrong side of that pivot.
    """
    lists, found = len(starts) - 1, np.empty(len(centres))
    low, high, below, within = np.empty((4, lists), np.intp)
    for j in range(len(centres)):
        for k in range(lists):
            low[k], high[k] = starts[k], starts[k + 1]
        while True:
            longest = 0
            for k in range(lists):
                if high[k] - low[k] > high[longest] - low[longest]:
                    longest = k
            pivot = centres[j, longest] + spreads[j, longest] * scores[(low[longest] + high[longest]) // 2]
            smaller = at_most = 0
            for k in range(lists):
                below[k] = _end(scores, low[k], high[k], centres[j, k], spreads[j, k], pivot, False)
                within[k] = _end(scores, below[k], high[k], centres[j, k], spreads[j, k], pivot, True)
                smaller += below[k] - starts[k]
                at_most += within[k] - starts[k]
            if smaller < rank <= at_most:
                break
            for k in range(lists):
                if rank <= smaller:
                    high[k] = below[k]
                else:
                    low[k] = within[k]
        found[j] = pivot
    return found


@strict.helper
def _end(scores: Array, low: int, high: int, centre: float, spread: float, pivot: float, with_ties: bool) -> int:
    """Where the values that are below the pivot end, by bisection."""
    while low < high:
        middle = (low + high) // 2
        value = centre + spread * scores[middle]
        if value < pivot or (with_ties and value == pivot):
            low = middle + 1
        else:
            high = middle
    return low
