"""Stable conformal prediction: widen one fit's interval by τ until it holds the full conformal set."""

from dataclasses import replace
from typing import Any

import numpy as np

from loobench.core.bounds import ProductBound, bound_chunks
from loobench.core.guarantee import Guarantee
from loobench.core.learner import Learner
from loobench.core.method import Query
from loobench.core.quantile import conformal_rank
from loobench.core.sets import PredictionSets
from loobench.core.training import Training
from loobench.methods.calibration import Calibration, fit_on_all
from loobench.methods.refits import Refitting, row_quantiles
from loobench.methods.scored import RefittingMethod, ScoredMethod
from loobench.numerics.order_statistic import kth_smallest


class StableMethod(ScoredMethod):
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
        return fit_on_all(*self.scoring(train))

    def predict_sets(self, train: Training, fitted: Calibration, test: Query, alpha: float) -> PredictionSets:
        train, m = fitted.train, len(test.X)
        scores, scored, own = fitted.scores, fitted.outputs(), fitted.test_outputs(test.X, alpha)
        rank = conformal_rank(len(scores), alpha)
        # Each test row's limit is the quantile of the scores as far as a refit can raise them, plus as far as
        # it can lower the row's own.
        quantiles, own_tau = np.empty(m), np.empty(m)
        for bound in train.learner.leave_one_out(fitted.model, train.X, train.y, test.X):
            if isinstance(bound, ProductBound):
                slopes = scored.movement(bound.train[train.scored])
                quantiles[bound.where] = kth_smallest(scores, slopes, bound.scale, rank)
                own_tau[bound.where] = bound.own()
            else:
                for rows, tau, tau_at_rows in bound_chunks(bound, len(train.y), m):
                    quantiles[rows] = row_quantiles(scores + scored.movement(tau[:, train.scored]), rank)
                    own_tau[rows] = tau_at_rows
        quantiles += own.movement(own_tau)
        return own.sets(quantiles)


class ReplaceOneStable(StableMethod, RefittingMethod):
    """RO-StabCP (Ndiaye 2022): one fit for each test row, with a guessed response (Appendix C.4).

    Parameters
    ----------
    guess
        The response that stands in for the test row's in its fit.
    """

    name = "ro-stab"
    needs_bound = "replace_one"

    guess: float = 0.0

    def predict_sets(self, train: Training, fitted: Any, test: Query, alpha: float) -> PredictionSets:
        train, scorer = self.scoring_from(train, fitted)
        y = train.y[train.scored]
        rank = conformal_rank(len(y), alpha)
        parts = []
        for rows, refits, tau, own_tau in Refitting(train, scorer, test.X).guessed(self.guess):
            quantiles = row_quantiles(refits.scored.scores(y) + refits.scored.movement(tau), rank)
            parts.append((rows, refits.own.sets(quantiles + refits.own.movement(own_tau))))
        return PredictionSets.gathered(parts, len(test.X))
