"""Metrics of a selection."""

import math

import numpy as np

from loobench.core.metric import Metric, Outcome


class FalseDiscoveryProportion(Metric):
    """The share of selected rows that do not exceed their threshold; 0 if none is selected."""

    name = "fdp"
    title = "FDP"
    better = "lower"
    values = "share"
    agrees_within = 0.05
    task = "screening"
    always = True

    def compute(self, outcome: Outcome) -> float:
        return np.count_nonzero(outcome.selected & ~outcome.qualified) / max(1, int(outcome.selected.sum()))


class Power(Metric):
    """The share of rows above their threshold that are selected; no value if there are none."""

    name = "power"
    better = "higher"
    values = "share"
    agrees_within = 0.05
    task = "screening"
    always = True

    def compute(self, outcome: Outcome) -> float:
        qualified = np.count_nonzero(outcome.qualified)
        return np.count_nonzero(outcome.selected & outcome.qualified) / qualified if qualified else math.nan
