"""Stable conformal prediction: widen one fit's interval by τ until it holds the full conformal set."""

from dataclasses import replace

import numpy as np

from loobench.core.arrays import Array
from loobench.core.bounds import ProductBound, bound_chunks
from loobench.core.guarantee import Guarantee
from loobench.core.learner import Learner
from loobench.core.method import IntervalMethod, Query, Training
from loobench.core.quantile import conformal_rank
from loobench.core.sets import PredictionSets
from loobench.methods.calibration import Calibration, fit_on_all, guessed_refits
from loobench.numerics.order_statistic import kth_smallest


class StableMethod(IntervalMethod):
    """A method whose guarantee is as good as the learner's bound."""

    guarantee = "exact"
    guarantee_note = "coverage is at least 1 − alpha"

    def guarantee_with(self, learner: Learner) -> Guarantee:
        bound = learner.bound_guarantee()
        if bound.label == "exact":
            return Guarantee("exact", self.guarantee_note)
        if bound.label == "probabilistic" and bound.failure_rate:
            return replace(bound, note=f"{self.guarantee_note} − {bound.failure_rate:g}")
        return replace(bound, note=bound.note or "the learner's bound is not proved to hold always")


class LeaveOneOutStable(StableMethod):
    """LOO-StabCP: one fit serves every test row (Algorithm 1, Theorem 1)."""

    name = "loo-stab"
    needs_bound = "leave_one_out"

    def fit(self, train: Training) -> Calibration:
        return fit_on_all(train)

    def predict_sets(self, train: Training, fitted: Calibration, test: Query, alpha: float) -> PredictionSets:
        scores = fitted.scores
        rank = conformal_rank(len(scores), alpha)
        radius = np.empty(len(test.X))
        for bound in train.learner.leave_one_out(fitted.model, train.X, train.y, test.X):
            if isinstance(bound, ProductBound):
                quantiles = kth_smallest(scores, bound.train[train.scored], bound.scale, rank)
                radius[bound.where] = quantiles + bound.own()
            else:
                for rows, tau, own_tau in bound_chunks(bound, len(train.y), len(test.X)):
                    radius[rows] = _row_quantiles(scores + tau[:, train.scored], rank) + own_tau
        return PredictionSets.around(fitted.model.predict(test.X), radius)


class ReplaceOneStable(StableMethod):
    """RO-StabCP (Ndiaye 2022): one fit for each test row, with a guessed response (Appendix C.4)."""

    name = "ro-stab"
    needs_bound = "replace_one"

    guess: float = 0.0

    def predict_sets(self, train: Training, fitted: None, test: Query, alpha: float) -> PredictionSets:
        y = train.y[train.scored]
        rank = conformal_rank(len(y), alpha)
        centre, radius = np.empty(len(test.X)), np.empty(len(test.X))
        for rows, predictions, tau, own, own_tau in guessed_refits(train, test.X, self.guess):
            centre[rows] = own
            radius[rows] = _row_quantiles(np.abs(y - predictions) + tau, rank) + own_tau
        return PredictionSets.around(centre, radius)


def _row_quantiles(scores: Array, rank: int) -> Array:
    if rank > scores.shape[1]:
        return np.full(len(scores), np.inf)
    return np.partition(scores, rank - 1, axis=1)[:, rank - 1]
