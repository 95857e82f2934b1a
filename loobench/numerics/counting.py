"""How many scores[i] − slopes[i]·b lie at or below a limit, for many pairs of b and limit.

The rows are points in a k-d tree and each question is a half-plane, so only the boxes that its edge
crosses are opened: about √n at worst, and far fewer when slopes·b is small. Rounding is monotone, so
judging a box by its corners gives the plain loop's count exactly.
"""

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.numerics.jit import strict

_LEAF = 128


def count_at_most(scores: Array, slopes: Array, points: Array, limits: Array) -> Indices:
    """Count the i with ``scores[i] - slopes[i] * points[j] <= limits[j]``, for each j.

    Scores are finite, slopes and points non-negative. An infinite slope or point always counts.
    """
    counts = np.full(len(points), len(scores), dtype=np.intp)
    lines, asked = slopes < np.inf, np.flatnonzero((points < np.inf) & (limits < np.inf))
    if lines.any() and len(asked):
        # Neighbouring limits open the same boxes, which then stay in cache.
        asked = asked[np.argsort(limits[asked])]
        scores, slopes, points = scores[lines], slopes[lines], points[asked]
        boxes, found = np.empty((4 * (len(scores) // _LEAF + 1), 4)), np.empty(len(points), np.intp)
        # A node, and where its rows start and stop, for each level of the tree.
        stack = np.empty((64, 3), np.intp)
        _build(scores, slopes, points.mean(), stack, boxes)
        _count(scores, slopes, boxes, points, limits[asked], stack, found)
        counts[asked] += found - len(scores)
    return counts


@strict.helper
def _split(keys: Array, others: Array, start: int, stop: int) -> None:
    """Put the smaller half of ``keys[start:stop]`` first, moving ``others`` alike (Hoare's selection)."""
    middle, low, high, state = (start + stop) // 2, start, stop - 1, 12345
    while low < high:
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF
        pivot = keys[low + ((state * (high - low + 1)) >> 31)]
        i, j = low, high
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                others[i], others[j] = others[j], others[i]
                i, j = i + 1, j - 1
        if j < middle:
            low = i
        if middle < i:
            high = j


@strict.helper
def _push_children(stack: Indices, depth: int) -> int:
    """Replace the node at ``depth`` by its two children, and return the stack's new height."""
    node, start, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
    middle = (start + stop) // 2
    stack[depth, 0], stack[depth, 2] = 2 * node, middle
    stack[depth + 1, 0], stack[depth + 1, 1], stack[depth + 1, 2] = 2 * node + 1, middle, stop
    return depth + 2


@strict
def _build(scores: Array, slopes: Array, typical: float, stack: Indices, boxes: Array) -> None:
    """Reorder the rows into a tree in which node k has children 2k and 2k + 1, and write each node's box."""
    stack[0, 0], stack[0, 1], stack[0, 2] = 1, 0, len(scores)
    depth = 1
    while depth:
        depth -= 1
        node, start, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        least_score, most_score, least_slope, most_slope = np.inf, -np.inf, np.inf, -np.inf
        for i in range(start, stop):
            least_score, most_score = min(least_score, scores[i]), max(most_score, scores[i])
            least_slope, most_slope = min(least_slope, slopes[i]), max(most_slope, slopes[i])
        boxes[node, 0], boxes[node, 1] = least_score, most_score
        boxes[node, 2], boxes[node, 3] = least_slope, most_slope
        if stop - start > _LEAF:
            by_score = most_score - least_score >= (most_slope - least_slope) * typical
            _split(scores if by_score else slopes, slopes if by_score else scores, start, stop)
            depth = _push_children(stack, depth)


@strict
def _count(
    scores: Array, slopes: Array, boxes: Array, points: Array, limits: Array, stack: Indices, counts: Indices
) -> None:
    for j in range(len(points)):
        point, limit, total = points[j], limits[j], 0
        stack[0, 0], stack[0, 1], stack[0, 2] = 1, 0, len(scores)
        depth = 1
        while depth:
            depth -= 1
            node, start, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
            if boxes[node, 1] - boxes[node, 2] * point <= limit:
                total += stop - start
            elif boxes[node, 0] - boxes[node, 3] * point > limit:
                continue
            elif stop - start <= _LEAF:
                # Unsigned indices need no check for wrapping, so this loop is vectorised.
                for i in range(np.uint64(start), np.uint64(stop)):
                    total += scores[i] - slopes[i] * point <= limit
            else:
                depth = _push_children(stack, depth)
        counts[j] = total


def count_smaller_residuals(predictions: Array, y: Array, first: int, limits: Array) -> Indices:
    """For each refit's predictions, count the training rows from ``first`` on with |residual| < its limit."""
    counts = np.empty(len(limits), np.intp)
    _count_smaller(predictions, y[first:], first, limits, counts)
    return counts


@strict
def _count_smaller(predictions: Array, targets: Array, first: int, limits: Array, counts: Indices) -> None:
    for refit in range(len(limits)):
        fitted, limit, total = predictions[refit, first:], limits[refit], 0
        for i in range(len(targets)):
            total += abs(targets[i] - fitted[i]) < limit
        counts[refit] = total
