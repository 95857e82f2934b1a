"""The k-th smallest of scores[i] + slopes[i]·b for many b, without the n × m matrix.

Each row is a rising line in b, so the answer rises too. Once it is known at both ends of a range of
b, lines that stay below or above it there are dropped, and the middle b is solved on the rest.
Rounding is monotone, so the result equals the plain loop's bit for bit.
"""

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import strict
from loobench.numerics.sorting import sorted_with_order


def kth_smallest(scores: Array, slopes: Array, points: Array, rank: int) -> Array:
    """Return the ``rank``-th smallest (from 1) of ``scores + slopes * b`` for each b in ``points``.

    Slopes and points are non-negative. A line with an infinite slope, and every line at an infinite
    point, counts as infinite.
    """
    if len(slopes) and slopes.max() == np.inf:
        scores, slopes = scores[slopes < np.inf], slopes[slopes < np.inf]
    if rank > len(scores) or not len(points):
        return np.full(len(points), np.inf)
    first, last = points.min(), points.max()
    if last == np.inf:
        result, finite = np.full(len(points), np.inf), points < np.inf
        result[finite] = kth_smallest(scores, slopes, points[finite], rank)
        return result
    at_first = scores + slopes * first
    floor = np.partition(at_first, rank - 1)[rank - 1]
    if first == last:
        return np.full(len(points), floor)
    at_last = scores + slopes * last
    ceiling = np.partition(at_last, rank - 1)[rank - 1]
    rank -= int(np.count_nonzero(at_last <= floor))
    kept = np.flatnonzero((at_last > floor) & (at_first < ceiling))
    # Repeated rows would survive every pruning, so each distinct line is kept once, with its count.
    kept = kept[np.lexsort((slopes[kept], scores[kept]))]
    return _solve(scores[kept], slopes[kept], *sorted_with_order(points), rank, floor, ceiling)


@strict
def _weighted_select(values: Array, counts: Indices, size: int, rank: int) -> float:
    """Quickselect among the first ``size`` values, each standing for its count of rows."""
    low, high, state = 0, size, 12345
    while low < high:
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF
        pivot = values[low + ((state * (high - low)) >> 31)]
        less, i, greater, below, equal = low, low, high, 0, 0
        while i < greater:
            value, count = values[i], counts[i]
            if value > pivot:
                greater -= 1
                values[i], counts[i] = values[greater], counts[greater]
                values[greater], counts[greater] = value, count
                continue
            if value < pivot:
                values[i], counts[i] = values[less], counts[less]
                values[less], counts[less] = value, count
                less += 1
                below += count
            else:
                equal += count
            i += 1
        if rank <= below:
            high = less
        elif rank <= below + equal:
            return pivot
        else:
            low, rank = greater, rank - below - equal
    return np.inf


@strict
def _merge_repeats(scores: Array, slopes: Array, counts: Indices) -> int:
    """Move the distinct lines of sorted arrays to the front; return how many there are."""
    size = 0
    for i in range(len(scores)):
        if size and scores[i] == scores[size - 1] and slopes[i] == slopes[size - 1]:
            counts[size - 1] += 1
        else:
            scores[size], slopes[size], counts[size] = scores[i], slopes[i], 1
            size += 1
    return size


@strict
def _solve(
    scores: Array, slopes: Array, points: Array, order: Indices, rank: int, floor: float, ceiling: float
) -> Array:
    """Halve the sorted ``points`` depth first. A range's surviving lines are a prefix of the arrays."""
    counts, scratch_counts = np.empty(len(scores), np.intp), np.empty(len(scores), np.intp)
    scratch, answers = np.empty(len(scores)), np.empty(len(points))
    answers[0], answers[-1] = floor, ceiling
    pending = [(0, len(points) - 1, _merge_repeats(scores, slopes, counts), rank)]
    while pending:
        left, right, inherited, rank = pending.pop()
        floor, ceiling = answers[left], answers[right]
        if floor == ceiling:
            answers[left:right] = floor
            continue
        size = 0
        for i in range(inherited):
            score, slope, count = scores[i], slopes[i], counts[i]
            if score + slope * points[right] <= floor:
                rank -= count
            elif score + slope * points[left] < ceiling:
                scores[i], slopes[i], counts[i] = scores[size], slopes[size], counts[size]
                scores[size], slopes[size], counts[size] = score, slope, count
                size += 1
        if size <= 1:
            # With one line left, or none, the whole range is read off it.
            for j in range(left + 1, right):
                line = scores[0] + slopes[0] * points[j] if size and rank <= counts[0] else np.inf
                answers[j] = min(max(line, floor), ceiling) if rank > 0 else floor
            continue
        middle = (left + right) // 2
        for i in range(size):
            scratch[i], scratch_counts[i] = scores[i] + slopes[i] * points[middle], counts[i]
        # Lines that tie with the floor or the ceiling were dropped, so clamping restores them.
        found = _weighted_select(scratch, scratch_counts, size, rank) if rank > 0 else floor
        answers[middle] = min(max(found, floor), ceiling)
        if right - middle > 1:
            pending.append((middle, right, size, rank))
        if middle - left > 1:
            pending.append((left, middle, size, rank))
    result = np.empty(len(points))
    for j in range(len(points)):
        result[order[j]] = answers[j]
    return result
