"""Finding steps and creep in a noisy series, such as the logarithms of a benchmark's times.

The series is cut into pieces that are level or straight, by optimal partitioning (Jackson and others 2005). Each cut
and each slope must lower the squared error by more than noise would at any place in the series.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from loobench.core.arrays import Array

#: A shorter series says too little of its own noise.
SHORTEST_SERIES = 8
# One value alone may be a stall, and a line through few values may be a step.
_SHORTEST_LEVEL, _SHORTEST_SLOPE = 2, 6
_OUTLYING_DEVIATIONS = 3.5


class Change(NamedTuple):
    """A rise by ``size`` from the position ``start`` to ``end``."""

    start: int
    end: int
    size: float
    is_creep: bool


def noise_of(values: Array) -> float:
    """The noise's standard deviation, from differences of neighbours, so that steps and slopes add little to it."""
    differences = np.diff(values) - np.median(np.diff(values))
    usual = np.abs(differences) <= _OUTLYING_DEVIATIONS * 1.4826 * np.median(np.abs(differences))
    return float(np.sqrt(np.mean(differences[usual] ** 2) / 2))


def changes_in(values: Array, least: float, risk: float) -> Iterator[Change]:
    """The steps of more than ``least``, and between them any smaller changes that add up to more."""
    noise = max(noise_of(values), least / 20, 1e-9)
    places = np.flatnonzero(~_is_spike(values, noise))
    quantile = stdtrit(2 * len(places) / 3, 1 - risk / len(places) / 2)
    fitted, cuts = _best_fit(places, values[places] - values.mean(), float(quantile * noise) ** 2)
    steps = [cut for cut in cuts if abs(fitted[cut] - fitted[cut - 1]) > least]
    for start, end in pairwise([0, *steps, len(places)]):
        if start:
            yield Change(int(places[start - 1]), int(places[start]), fitted[start] - fitted[start - 1], False)
        if abs(size := fitted[end - 1] - fitted[start]) > least:
            moves = start + np.flatnonzero(np.diff(fitted[start:end]))
            yield Change(int(places[moves[0]]), int(places[moves[-1] + 1]), size, True)


def _is_spike(values: Array, noise: float) -> np.ndarray:
    """Whether each value lies far above both its neighbours, or far below. An end is held against the next two."""
    padded = np.concatenate([values[2:3], values, values[-3:-2]])
    over = values - np.array([padded[:-2], padded[2:]])
    return (over.min(axis=0) > _OUTLYING_DEVIATIONS * noise) | (over.max(axis=0) < -_OUTLYING_DEVIATIONS * noise)


def _best_fit(x: np.ndarray, y: Array, penalty: float) -> tuple[Array, list[int]]:
    """The fitted values, and the position at which each piece but the first begins."""
    sums = np.pad(np.cumsum([np.ones(len(y)), x, y, x * x, x * y, y * y], axis=1), [(0, 0), (1, 0)])
    least_cost = np.append(0.0, np.full(len(y), np.inf))
    last_piece: dict[int, tuple[int, float]] = {}
    for end in range(_SHORTEST_LEVEL, len(y) + 1):
        n, sx, sy, sxx, sxy, syy = sums[:, [end]] - sums[:, : end - _SHORTEST_LEVEL + 1]
        covariance = sxy - sx * sy / n
        slopes = covariance / (sxx - sx * sx / n)
        gains = np.where(n >= _SHORTEST_SLOPE, np.maximum(slopes * covariance - penalty, 0), 0)
        costs = least_cost[: len(n)] + penalty + syy - sy * sy / n - gains
        start = int(costs.argmin())
        least_cost[end], last_piece[end] = costs[start], (start, slopes[start] if gains[start] else 0.0)
    fitted, cuts, end = np.zeros(len(y)), list[int](), len(y)
    while end in last_piece:
        start, slope = last_piece[end]
        fitted[start:end] = y[start:end].mean() + slope * (x[start:end] - x[start:end].mean())
        cuts.insert(0, end := start)
    return fitted, cuts[1:]
