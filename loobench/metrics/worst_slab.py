"""Worst-slab coverage (Cauchois, Gupta and Duchi 2021), a probe of conditional coverage."""

import math

import numpy as np
from pydantic import PositiveInt

from loobench.core.component import Proportion
from loobench.core.metric import Metric, Outcome

_FEWEST_ROWS = 20
_MOST_SEARCH_ROWS = 5000
_EDGES = 21


class WorstSlabCoverage(Metric):
    """Coverage in the slab where half of the test rows are covered least, measured on the other half.

    A slab is the rows whose projection on a direction lies in a range, and holds at least ``mass`` of
    them. Measuring on the rows that chose it would make every method look worse than it is.
    """

    name = "worst-slab-coverage"

    directions: PositiveInt = 100
    mass: Proportion = 0.2

    def compute(self, outcome: Outcome) -> float:
        if len(outcome.y) < _FEWEST_ROWS:
            return math.nan
        rng = np.random.default_rng([outcome.seed, 2])
        covered = outcome.sets.contains(outcome.y)
        size = min(len(covered) // 2, _MOST_SEARCH_ROWS)
        search, measure = np.split(rng.permutation(len(covered)), [size])

        directions = rng.standard_normal((self.directions, outcome.X.shape[1]))
        projections = directions @ outcome.X[search].T
        order = np.argsort(projections, axis=1)
        running = np.pad(np.cumsum(covered[search][order], axis=1), ((0, 0), (1, 0)))
        edges = np.unique(np.linspace(0, size, _EDGES).astype(int))
        starts, stops = (edges[i] for i in np.nonzero(edges - edges[:, None] >= self.mass * size))
        rates = (running[:, stops] - running[:, starts]) / (stops - starts)
        direction, slab = np.unravel_index(rates.argmin(), rates.shape)

        low, high = projections[direction, order[direction, [starts[slab], stops[slab] - 1]]]
        projected = outcome.X[measure] @ directions[direction]
        inside = (low <= projected) & (projected <= high)
        return float(covered[measure][inside].mean()) if inside.any() else math.nan
