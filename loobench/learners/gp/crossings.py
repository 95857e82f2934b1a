"""Full conformal sets where every residual of the refit is linear in the test row's own residual, t."""

import numpy as np

from loobench.core.arrays import Array
from loobench.numerics.jit import strict

# Further pieces on one side of the prediction are joined to the last, which only widens a set.
_MOST_PIECES = 16


@strict
def _windows(
    residuals: Array,
    influence: Array,
    ratios: Array,
    side: float,
    slack: float,
    weights: Array,
    starts: Array,
    stops: Array,
) -> tuple[int, int]:
    """For t = side·(slack + T), find the open range of T > 0 in which each training score is the smaller.

    That is where |residual − influence·t| < ratio·T. Each start and each finite stop is written above its row's weight.
    Returns how many there are.
    """
    started = stopped = 0
    for i in range(len(residuals)):
        slope = side * influence[i]
        size = residuals[i] - slope * slack
        if size < 0:
            size, slope = -size, -slope
        if ratios[i] + slope <= 0 or (size == 0 and slope >= ratios[i]):
            continue
        starts[0, started], starts[1, started] = size / (ratios[i] + slope), weights[i]
        started += 1
        if slope > ratios[i]:
            stops[0, stopped], stops[1, stopped] = size / (slope - ratios[i]), weights[i]
            stopped += 1
    return started, stopped


@strict
def _sort(events: Array, size: int, is_weighted: bool) -> None:
    """Sort by position. Equal weights need not follow, which is quicker."""
    if is_weighted:
        order = np.argsort(events[0, :size])
        positions, weights = events[0][order], events[1][order]
        for i in range(size):
            events[0, i], events[1, i] = positions[i], weights[i]
    elif size > 1:
        events[0, :size].sort()


@strict
def _sweep(starts: Array, gains: Array, stops: Array, losses: Array, needed: float, ends: Array) -> int:
    """Write the T at which the set ends, resumes, ends and so on, given sorted windows. Returns their odd count."""
    written, closed, below = 0, 0, 0.0
    for opened in range(len(starts) + 1):
        position = starts[opened] if opened < len(starts) else np.inf
        while closed < len(stops) and stops[closed] <= position:
            below -= losses[closed]
            if below < needed and written % 2 == 1:
                if written + 1 < len(ends):
                    ends[written] = stops[closed]
                    written += 1
                else:
                    written -= 1
            closed += 1
        below += gains[opened] if opened < len(starts) else np.inf
        if below >= needed and written % 2 == 0:
            ends[written] = position
            written += 1
    return written


@strict
def kept_residuals(
    residuals: Array,
    influence: Array,
    variances: Array,
    bends: Array,
    precisions: Array,
    slacks: Array,
    weights: Array,
    needed: Array,
) -> tuple[Array, Array]:
    """For each test row j, the pieces of t at which the training scores below its own weigh less than ``needed[j]``.

    Training row i has the residual ``residuals[i] − influence[j, i]·t``, whose squared spread is
    ``variances[i] + bends[j]·influence[j, i]²``. The test row's is ``1 / precisions[j]``. Pieces are padded with NaN.
    """
    m, n = influence.shape
    lower, upper = np.full((m, 2 * _MOST_PIECES), np.nan), np.full((m, 2 * _MOST_PIECES), np.nan)
    ratios, starts, stops, is_weighted = np.empty(n), np.empty((2, n)), np.empty((2, n)), (weights != 1).any()
    ends, counts, most = np.empty((2, 2 * _MOST_PIECES)), np.empty(2, np.intp), 1
    for j in range(m):
        for i in range(n):
            ratios[i] = np.sqrt((variances[i] + bends[j] * influence[j, i] ** 2) * precisions[j])
        for side in range(2):
            sign = 2.0 * side - 1
            started, stopped = _windows(residuals, influence[j], ratios, sign, slacks[j], weights, starts, stops)
            _sort(starts, started, is_weighted)
            _sort(stops, stopped, is_weighted)
            counts[side] = _sweep(starts[0, :started], starts[1], stops[0, :stopped], stops[1], needed[j], ends[side])
        # Read from the far left to the far right, the ends are a lower, an upper, a lower and so on.
        for place in range(counts[0] + counts[1]):
            left = counts[0] - 1 - place
            end = -ends[0, left] - slacks[j] if left >= 0 else ends[1, -1 - left] + slacks[j]
            (upper if place % 2 else lower)[j, place // 2] = end
        most = max(most, (counts[0] + counts[1]) // 2)
    return lower[:, :most].copy(), upper[:, :most].copy()
