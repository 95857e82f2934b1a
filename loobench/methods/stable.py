"""Stable conformal prediction: widen one fit's interval by τ until it holds the full conformal set."""

import numpy as np

from loobench.core.bounds import joint_bounds
from loobench.core.learner import Learner
from loobench.core.method import Query, Weighted
from loobench.core.score import Outputs
from loobench.core.sets import PredictionSets
from loobench.core.training import Training
from loobench.methods.base import ScoredMethod
from loobench.methods.calibration import Tau
from loobench.methods.fits import ANY_LEVEL, Fit, fit_on_all
from loobench.methods.refits import Refitting


class LeaveOneOutStable(ScoredMethod):
    """LOO-StabCP: one fit serves every test row (Algorithm 1, Theorem 1)."""

    name = "loo-stab"
    needs_bound = "leave_one_out"
    can_allow_for = ("shifted",)
    gives_quantiles = True

    weighted: Weighted = False

    def fit(self, train: Training) -> Fit:
        prepared = self.scoring(train)
        return fit_on_all(prepared.train, prepared.scorer)

    def predict_sets(self, train: Training, fitted: Fit, test: Query, alpha: float) -> PredictionSets:
        calibration, own = fitted.calibration(test, fitted.scores_at(alpha)), fitted.test_outputs(test, alpha)
        tau = self.tau(fitted, test, own, alpha)
        return own.sets(calibration.limits(alpha, tau) if calibration.suffices(alpha) else np.inf)

    def tau(self, fitted: Fit, test: Query, own: Outputs, alpha: float = ANY_LEVEL) -> Tau:
        train, m = fitted.train, len(test.X)
        each = [model.meter.leave_one_out(model, train.X, train.y, test.X) for model in fitted.output_models(alpha)]
        bounds = each[0] if len(each) == 1 else joint_bounds(each, m)
        return Tau(bounds, len(train.y), m, own.score.lipschitz, fitted.outputs(alpha).spreads, own.spreads)


class ReplaceOneStable(ScoredMethod):
    """RO-StabCP (Ndiaye 2022): one fit for each test row, with a guessed response (Appendix C.4).

    Parameters
    ----------
    guess
        The response that stands in for the test row's in its fit.
    """

    name = "ro-stab"
    needs_bound = "replace_one"
    can_allow_for = ("shifted",)

    guess: float = 0.0
    weighted: Weighted = False

    def obstacle(self, learner: Learner) -> str | None:
        if (obstacle := super().obstacle(learner)) or not self.score.needs:
            return obstacle
        return f"the replace-one τ bounds predictions alone, and score {self.score.name!r} reads {self.score.needs}"

    def predict_sets(self, train: Training, fitted: Fit, test: Query, alpha: float) -> PredictionSets:
        calibration, parts = fitted.calibration(test), []
        if not calibration.suffices(alpha):
            return PredictionSets.everything(len(test.X))
        for rows, refits, tau in Refitting(fitted, test, "loo-stab").guessed(self.guess, self.score.lipschitz):
            limits = calibration.with_scores(refits.scored.scores(fitted.y), rows).limits(alpha, tau)
            parts.append((rows, refits.own.sets(limits)))
        return PredictionSets.gathered(parts, len(test.X))
