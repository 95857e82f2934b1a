"""Full conformal prediction with no grid and no τ, for learners whose refits follow from one fit."""

from typing import Any, cast

import numpy as np

from loobench.calibration import Calibration
from loobench.core.arrays import Array, Indices
from loobench.core.errors import Unsupported
from loobench.core.learner import Learner, StudentizedPath
from loobench.core.method import Query
from loobench.core.sets import PredictionSets
from loobench.core.training import Training
from loobench.methods.fits import Fit
from loobench.methods.scored import ScoredMethod
from loobench.scores.intervals import Absolute, Studentized
from loobench.weighting import WeighedIntervals


class FullExact(WeighedIntervals, ScoredMethod):
    """The full conformal set itself, from one fit. It may have several pieces.

    It works with ``ridge``, ``gp``, ``rlm`` and ``kernel-rlm``, and with a score that is a residual's size over
    a spread: ``absolute``, ``normalized`` or ``studentized``.
    """

    name = "full-exact"
    guarantee = "exact"
    guarantee_note = "coverage is at least 1 − alpha"

    def obstacle(self, learner: Learner) -> str | None:
        if missing := learner.missing_path():
            return f"{missing}, which {self.name} needs"
        score = self.interval_score
        has_fixed_spreads = type(score).values is Absolute.values and not score.needs
        if not (has_fixed_spreads or type(score) is Studentized):
            return f"{self.name} needs a score that is a residual's size over a spread, and {score.name!r} is none"
        return super().obstacle(learner)

    def fit(self, train: Training) -> Fit:
        train, scorer = self.scoring(train)
        return Fit(train.learner.exact_path(train.X, train.y), scorer, train, train.scored, in_sample=True)

    def predict_sets(self, train: Training, fitted: Fit, test: Query, alpha: float) -> PredictionSets:
        train, m = fitted.train, len(test.X)
        calibration = Calibration.of(train, test)
        if not calibration.suffices(alpha):
            return PredictionSets.everything(m)
        if calibration.weights is None:
            return _sets(fitted, calibration.places, calibration.rank(alpha), test.X)
        if not getattr(fitted.model.inner, "takes_weights", False):
            raise Unsupported(f"the exact path of learner {train.learner.component.name!r} takes no weights")
        rows = np.flatnonzero(calibration.can_exclude(alpha))
        sets = _sets(fitted, calibration.places, calibration.ranks(alpha, m).for_rows(rows), test.X[rows])
        return PredictionSets._everything_but(rows, sets, m)


def _sets(fitted: Fit, rows: Indices, rank: Any, X_test: Array) -> PredictionSets:
    train, scorer, path = fitted.train, fitted.scorer, cast(StudentizedPath, fitted.model.inner)
    train.learner.counts.predictions += len(rows) + len(X_test)
    if isinstance(scorer.score, Studentized):
        return PredictionSets(*path.studentized_pieces(X_test, rows, rank, train.rounding_floor))
    spreads = scorer.spreads(train.X[train.scored]), scorer.spreads(X_test)
    return PredictionSets(*path.pieces(X_test, rows, rank, *spreads, train.rounding_floor))
