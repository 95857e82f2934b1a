"""Split conformal prediction."""

from loobench.core.component import Proportion
from loobench.core.method import IntervalMethod, Query, Training
from loobench.core.quantile import conformal_quantile
from loobench.core.sets import PredictionSets
from loobench.methods.calibration import Calibration, fit_on_part


class Split(IntervalMethod):
    """Fit on part of the rows and calibrate on the rest (Appendix C.3)."""

    name = "split"
    guarantee = "exact"
    guarantee_note = "coverage is at least 1 − alpha"

    train_fraction: Proportion = 0.7

    def fit(self, train: Training) -> Calibration:
        return fit_on_part(train, self.train_fraction)

    def predict_sets(self, train: Training, fitted: Calibration, test: Query, alpha: float) -> PredictionSets:
        return PredictionSets.around(fitted.model.predict(test.X), conformal_quantile(fitted.scores, alpha))
