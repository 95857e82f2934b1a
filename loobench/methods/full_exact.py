"""Full conformal prediction with no grid and no τ, for learners whose refits follow from one fit."""

from typing import cast

from loobench.calibration import Calibration
from loobench.core.learner import Learner, StudentizedPath
from loobench.core.method import Query
from loobench.core.sets import PredictionSets
from loobench.core.training import Training
from loobench.methods.fits import Fit
from loobench.methods.scored import ScoredMethod
from loobench.scores.intervals import Absolute, Studentized


class FullExact(ScoredMethod):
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
        train, scorer, path = fitted.train, fitted.scorer, cast(StudentizedPath, fitted.model.inner)
        calibration = Calibration.of(train, test)
        if not calibration.suffices(alpha):
            return PredictionSets.everything(len(test.X))
        scored, rank, slack = calibration.places, calibration.rank(alpha), train.rounding_floor
        train.learner.counts.predictions += len(scored) + len(test.X)
        if isinstance(scorer.score, Studentized):
            return PredictionSets(*path.studentized_pieces(test.X, scored, rank, slack))
        spreads = scorer.spreads(train.X[train.scored]), scorer.spreads(test.X)
        return PredictionSets(*path.pieces(test.X, scored, rank, *spreads, slack))
