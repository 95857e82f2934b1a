"""Scores for labels."""

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt

from loobench.core.arrays import Array, Indices, as_probabilities
from loobench.core.labels import LabelScore


class LAC(LabelScore):
    """1 − the label's probability (Sadinle, Lei and Wasserman 2019). It gives the smallest sets on average."""

    name = "lac"
    lipschitz = 1.0

    def values(self, outputs: Array, draws: Array) -> Array:
        return 1 - outputs


class Margin(LabelScore):
    """The largest output of another label, less the label's own."""

    name = "margin"
    lipschitz = 2.0

    def values(self, outputs: Array, draws: Array) -> Array:
        if outputs.shape[-1] == 1:
            return -outputs
        top_two = np.partition(outputs, -2, axis=-1)[..., -2:]
        second, first = top_two[..., :1], top_two[..., 1:]
        return np.where(outputs == first, second, first) - outputs


class APS(LabelScore):
    """The probability of the labels at least as likely (Romano, Sesia and Candès 2020). Hard rows get larger sets.

    The label's own probability, with that of any that tie with it, counts for a random share.
    """

    name = "aps"
    is_randomised = True

    def values(self, outputs: Array, draws: Array) -> Array:
        return _mass_and_rank(outputs, draws)[0]


class RAPS(LabelScore):
    """``aps`` plus a penalty on the label's rank (Angelopoulos, Bates, Malik and Jordan 2021), against long tails.

    Parameters
    ----------
    penalty, free_ranks
        Each rank past ``free_ranks`` adds ``penalty``.
    """

    name = "raps"
    is_randomised = True

    penalty: NonNegativeFloat = 0.01
    free_ranks: NonNegativeInt = 2

    def values(self, outputs: Array, draws: Array) -> Array:
        masses, ranks = _mass_and_rank(outputs, draws)
        return masses + self.penalty * np.maximum(ranks - self.free_ranks, 0)


def _mass_and_rank(outputs: Array, draws: Array) -> tuple[Array, Indices]:
    """Labels that tie get one score and the last of their ranks, so that the order of the classes is immaterial."""
    from scipy.stats import rankdata

    probabilities = as_probabilities(outputs)
    first, last = (rankdata(-probabilities, method, axis=-1).astype(np.intp) for method in ("min", "max"))
    falling = -np.sort(-probabilities, axis=-1)
    likelier = np.take_along_axis(np.cumsum(falling, axis=-1) - falling, first - 1, axis=-1)
    return likelier + draws * (last - first + 1) * probabilities, last
