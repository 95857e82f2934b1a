"""The method for a table that nothing is known of."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from loobench.auto.planning import INTERVALS, Piloted, Plan
from loobench.calibration import Calibration
from loobench.core.method import Query
from loobench.core.sets import PredictionSets
from loobench.core.training import Training
from loobench.methods.grouped import GroupedMethod

# The models import scikit-learn, which would triple the start of every process, so they are imported on use.
if TYPE_CHECKING:
    from loobench.auto.regression.fitted import Fitted


@dataclass(frozen=True)
class AutoFit:
    """The rows with their pilot first, and the model as it was fitted on them."""

    train: Training
    model: "Fitted"

    @property
    def choice(self) -> str:
        return self.model.describe()

    def within(self, group: str) -> "AutoFit":
        return replace(self, train=self.train.within(group))


class Auto(Piloted, GroupedMethod):
    """Chooses its own model, scale and shape of interval on a pilot, and calibrates on the other rows."""

    name = "auto"
    guarantee = "exact"
    guarantee_note = "coverage is at least 1 − alpha"
    uses_learner = False
    scales_responses = True

    _plan: ClassVar[Plan] = INTERVALS

    def fit(self, train: Training) -> AutoFit:
        from loobench.auto.regression.fitted import fit

        train = train.with_pilot(self.wanted_pilot(len(train.y))).with_shuffled_pilot()
        return AutoFit(train, fit(train.X, train.y, train.pilot, train.seed, train.progress))

    def predict_sets(self, train: Training, fitted: AutoFit, test: Query, alpha: float) -> PredictionSets:
        calibration = Calibration.of(fitted.train, test)
        if not calibration.suffices(alpha):
            return PredictionSets.everything(len(test.X))
        return PredictionSets.between(*fitted.model.interval(test.X, calibration.places, calibration.rank(alpha)))

    def _rounded(self, train: Training, fitted: AutoFit, sets: PredictionSets) -> PredictionSets:
        """An end such as a floor of 0 was read from the responses, not computed, and stays as it is."""
        rounded, is_exact = super()._rounded(train, fitted, sets), fitted.model.model.support.borders_a_gap
        lower = np.where(is_exact(sets.lower), sets.lower, rounded.lower)
        return PredictionSets(lower, np.where(is_exact(sets.upper), sets.upper, rounded.upper))
