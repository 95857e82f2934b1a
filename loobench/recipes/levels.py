"""How far up its ladder a test row may go. A row's score is the level of the first interval that holds it."""

import numpy as np

from loobench.core.arrays import Array
from loobench.numerics.jit import strict

# On the warped scale, where the response has variance 1. It is well above the rounding error of the kernel solves,
# and is added to each scored row's residual, so that a tie always counts for the test row.
TIE_ALLOWANCE = 1e-8


@strict
def reach_at(reaches: Array, level: float) -> float:
    """One side of one ladder, at a level that need not be whole."""
    rung = int(min(level, len(reaches) - 2))
    return reaches[rung] + (level - rung) * (reaches[rung + 1] - reaches[rung])


@strict
def level_of(reaches: Array, distance: float) -> float:
    """The inverse of ``reach_at``, for a distance that is not negative."""
    rung = min(int(np.searchsorted(reaches, distance, side="right")) - 1, len(reaches) - 2)
    return rung + (distance - reaches[rung]) / (reaches[rung + 1] - reaches[rung])


@strict
def scores(residuals: Array, reaches: Array) -> Array:
    """The scores of rows whose responses lie ``residuals`` above their centres."""
    out = np.empty(len(residuals))
    for i, residual in enumerate(residuals):
        out[i] = level_of(reaches[i, int(residual > 0)], abs(residual) + TIE_ALLOWANCE)
    return out


@strict
def split_reaches(reaches: Array, level: float) -> Array:
    """Both reaches of every row at one level."""
    out = np.empty((len(reaches), 2))
    for j in range(len(reaches)):
        for side in range(2):
            out[j, side] = reach_at(reaches[j, side], level)
    return out


@strict
def full_reaches(
    residuals: Array, slopes: Array, scored: Array, tested: Array, starts: Array, limits: Array, needed: int
) -> Array:
    """For each test row and side, the farthest reach at which ``needed`` scored rows score at least as high.

    When test row j lies d above its centre, it pulls on the fit with clip(starts[j] + d, ±limits[j]), and scored
    row i has the residual residuals[j, i] − slopes[j, i]·pull. ``scored`` and ``tested`` are the ladders' reaches.
    """
    out = np.empty((len(tested), 2))
    for j in range(len(tested)):
        for side in range(2):
            sign, own = 2 * side - 1, tested[j, side]
            # Everything is linear between the rungs and the levels at which the clipping starts or stops.
            kinks = [level_of(own, max(sign * (limit - starts[j]), 0.0)) for limit in (-limits[j], limits[j])]
            knots = np.sort(np.append(np.arange(len(own), dtype=np.float64), np.array(kinks)))
            pulls = np.array([min(max(starts[j] + sign * reach_at(own, t), -limits[j]), limits[j]) for t in knots])
            out[j, side] = reach_at(own, _last_level(residuals[j], slopes[j], scored, knots, pulls, needed))
    return out


@strict
def _last_level(residuals: Array, slopes: Array, reaches: Array, knots: Array, pulls: Array, needed: int) -> float:
    """Come down from infinity, where every row is inside its interval, until ``needed`` rows are not."""
    # A row's excess is how far its residual lies beyond one end of its interval.
    excesses, outside = np.empty((len(residuals), 2)), 0
    crossings, changes = np.empty(2 * len(residuals)), np.empty(2 * len(residuals), np.intp)
    for k in range(len(knots) - 1, -1, -1):
        found = 0
        for i in range(len(residuals)):
            residual = residuals[i] - slopes[i] * pulls[k]
            for side in range(2):
                excess = (2 * side - 1) * residual + TIE_ALLOWANCE - reach_at(reaches[i, side], knots[k])
                if k == len(knots) - 1:
                    if excess >= 0:
                        crossings[found] = knots[k] + excess / (reaches[i, side, -1] - reaches[i, side, -2])
                        changes[found] = 1
                        found += 1
                elif (excess >= 0) != (excesses[i, side] >= 0):
                    crossings[found] = knots[k] + (knots[k + 1] - knots[k]) * excess / (excess - excesses[i, side])
                    changes[found] = 1 if excess >= 0 else -1
                    found += 1
                excesses[i, side] = excess
        # Where rows leave and enter at one level, leaving comes first: both are on the boundary there.
        order = np.argsort(-changes[:found], kind="mergesort")
        for event in order[np.argsort(-crossings[order], kind="mergesort")]:
            outside += changes[event]
            if outside >= needed:
                return crossings[event]
    return 0.0
