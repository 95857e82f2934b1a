"""Metrics of quantiles."""

import numpy as np

from loobench.core.metric import Metric, Outcome

_TASK = "quantiles"


class CentralCoverage(Metric):
    """The share of responses between the quantiles at alpha/2 and 1 − alpha/2."""

    name = "coverage"
    task = _TASK
    better = "higher"
    values = "share"
    always = True

    def compute(self, outcome: Outcome) -> float:
        return float(np.mean((outcome.answer.lower <= outcome.y) & (outcome.y <= outcome.answer.upper)))


class Pinball(Metric):
    """The pinball loss (Koenker and Bassett 1978), averaged over the rows and the probabilities."""

    name = "pinball"
    title = "Pinball loss"
    task = _TASK
    better = "lower"
    values = "non-negative"
    always = True

    def compute(self, outcome: Outcome) -> float:
        excess, probabilities = outcome.y[:, None] - outcome.answer.quantiles, np.array(outcome.answer.probabilities)
        return float(np.maximum(probabilities * excess, (probabilities - 1) * excess).mean())
