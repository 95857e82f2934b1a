"""Derandomized split conformal prediction: a vote among many splits, each at level alpha / 2."""

from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from loobench.core.component import Proportion
from loobench.core.method import IntervalMethod, Query, Training
from loobench.core.quantile import conformal_quantile, exact_level
from loobench.core.sets import PredictionSets
from loobench.methods.calibration import Calibration, fit_on_part
from loobench.numerics.votes import majority_vote


class MajoritySplit(IntervalMethod):
    """Keep what more than half of the splits cover (Solari and Djordjilović 2022)."""

    name = "mm-split"
    guarantee = "exact"
    guarantee_note = "coverage is at least 1 − alpha"
    every_prefix: ClassVar[bool] = False

    splits: PositiveInt = 30
    train_fraction: Proportion = 0.7

    def fit(self, train: Training) -> list[Calibration]:
        return [fit_on_part(train, self.train_fraction, draw) for draw in range(self.splits)]

    def predict_sets(self, train: Training, fitted: list[Calibration], test: Query, alpha: float) -> PredictionSets:
        half = exact_level(alpha) / 2
        radii = np.array([conformal_quantile(split.scores, half) for split in fitted])
        centres = np.column_stack([split.model.predict(test.X) for split in fitted])
        return PredictionSets(*majority_vote(centres - radii, centres + radii, every_prefix=self.every_prefix))


class ExchangeableSplit(MajoritySplit):
    """Keep what wins the vote among the first k splits for every k (Gasparin and Ramdas 2024)."""

    name = "em-split"
    every_prefix = True
