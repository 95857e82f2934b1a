"""Split conformal prediction."""

from fractions import Fraction

from loobench.core.component import Proportion
from loobench.core.method import Query
from loobench.core.quantile import conformal_quantile
from loobench.core.sets import PredictionSets
from loobench.core.training import Training
from loobench.methods.calibration import Calibration, fit_on_part
from loobench.methods.scored import ScoredMethod


class Split(ScoredMethod):
    """Fit on part of the rows and calibrate on the rest (Appendix C.3).

    Parameters
    ----------
    train_fraction
        The share of the rows that fit the model. The rest calibrate.
    """

    name = "split"
    guarantee = "exact"
    guarantee_note = "coverage is at least 1 − alpha"

    train_fraction: Proportion = 0.7

    def fit(self, train: Training) -> Calibration:
        return fit_on_part(train, self.train_fraction, score=self.interval_score)

    def predict_sets(self, train: Training, fitted: Calibration, test: Query, alpha: float) -> PredictionSets:
        return split_sets(fitted, test, alpha)


def split_sets(split: Calibration, test: Query, alpha: float | Fraction) -> PredictionSets:
    """The responses whose score is at most the calibration scores' quantile."""
    limit = conformal_quantile(split.scores_at(float(alpha)), alpha)
    return split.test_outputs(test.X, float(alpha)).sets(limit)
