"""Exact majority votes among closed intervals, by a sweep over their ends."""

import numpy as np

from loobench.core.arrays import Array, Indices, Mask
from loobench.numerics.jit import strict


def majority_vote(lower: Array, upper: Array, *, every_prefix: bool = False) -> tuple[Array, Array]:
    """Return, for each row of intervals, the pieces that more than half of them cover.

    With ``every_prefix``, a point must win the vote among the first k intervals for every k.
    Pieces come as two arrays (rows, pieces), padded with NaN.
    """
    ends = np.hstack([lower, upper])
    # A stable sort opens intervals before it closes others at the same point, as they are closed sets.
    starts, stops, most = _sweep(ends, np.argsort(ends, axis=1, kind="stable"), every_prefix)
    return starts[:, :most].copy(), stops[:, :most].copy()


@strict.helper
def _wins_every_prefix(covering: Mask) -> bool:
    votes = 0
    for k in range(len(covering)):
        votes += covering[k]
        if 2 * votes <= k + 1:
            return False
    return True


@strict
def _sweep(ends: Array, order: Indices, every_prefix: bool) -> tuple[Array, Array, int]:
    rows, voters = len(ends), ends.shape[1] // 2
    starts, stops = np.full((rows, voters), np.nan), np.full((rows, voters), np.nan)
    covering, most = np.zeros(voters, np.bool_), 1
    for row in range(rows):
        pieces, votes, inside = 0, 0, False
        for end in order[row]:
            covering[end % voters] = end < voters
            votes += 1 if end < voters else -1
            wins = 2 * votes > voters and (not every_prefix or _wins_every_prefix(covering))
            if wins and not inside:
                starts[row, pieces] = ends[row, end]
            elif inside and not wins:
                stops[row, pieces] = ends[row, end]
                pieces += 1
            inside = wins
        most = max(most, pieces)
    return starts, stops, most
