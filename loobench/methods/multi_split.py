"""Derandomized split conformal prediction: a vote among many splits, each at level alpha / 2."""

from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from loobench.core.method import Query
from loobench.core.quantile import exact_level
from loobench.core.sets import PredictionSets
from loobench.core.training import Training
from loobench.methods.fits import Fit, Splitting, fit_on_part
from loobench.methods.scored import ScoredMethod
from loobench.methods.split import split_sets
from loobench.numerics.votes import majority_vote


class MajoritySplit(Splitting, ScoredMethod):
    """Keep what more than half of the splits cover (Solari and Djordjilović 2022).

    Parameters
    ----------
    splits
        The number of random splits.
    """

    name = "mm-split"
    guarantee = "exact"
    guarantee_note = "coverage is at least 1 − alpha"
    every_prefix: ClassVar[bool] = False

    splits: PositiveInt = 30

    def fit(self, train: Training) -> list[Fit]:
        return [fit_on_part(train, self.train_fraction, draw, self.interval_score) for draw in range(self.splits)]

    def predict_sets(self, train: Training, fitted: list[Fit], test: Query, alpha: float) -> PredictionSets:
        half = exact_level(alpha) / 2
        # A set of several pieces votes with its hull, which covers no less. An empty one votes for nothing.
        lower, upper = np.stack([split_sets(split, test, half).hull().T for split in fitted], axis=-1)
        return PredictionSets(*majority_vote(lower, upper, every_prefix=self.every_prefix))


class ExchangeableSplit(MajoritySplit):
    """Keep what wins the vote among the first k splits for every k (Gasparin and Ramdas 2024)."""

    name = "em-split"
    every_prefix = True
