"""Conformal p-values for "this row's response is at most its threshold" (Section 6, Algorithm 2).

A p-value is one plus the number of calibration scores at or below the test row's, over one plus the
number of calibration rows. Ties count: otherwise a constant predictor would select everybody.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.core.bounds import ProductBound, bound_chunks
from loobench.core.component import Proportion
from loobench.core.errors import InputError, LoobenchError, Unsupported
from loobench.core.guarantee import Guarantee
from loobench.core.learner import Learner
from loobench.core.method import Query, ScreeningMethod
from loobench.core.rounding import allowance
from loobench.core.score import Scorer, ScreeningScore
from loobench.core.training import Training
from loobench.methods.calibration import Calibration, fit_on_all, fit_on_part
from loobench.methods.refits import Refitting
from loobench.numerics.counting import count_at_most
from loobench.scores.absolute import Absolute
from loobench.scores.screening import Clip, Residual

_OBSERVED = "each p-value is valid; FDR control is observed, not proved"
_BY_WORD: dict[str, ScreeningScore] = {"clip": Clip(), "residual": Residual()}
# A screening score reads plain predictions, which is what refits give under this one.
_PREDICTIONS = Scorer(Absolute())


@dataclass(frozen=True)
class _Hypotheses:
    """The test rows' thresholds, and the score under which they are tested."""

    score: ScreeningScore
    thresholds: Array
    rounding_floor: float

    def scores(self, y: Array, predictions: Array) -> Array:
        shared = self.thresholds[0] if self.score.needs_one_threshold and len(self.thresholds) else np.nan
        scores = self.score.values(y, predictions, shared)
        if not np.all(scores > -np.inf):
            raise LoobenchError(f"score {self.score.name!r} gave a value that is NaN or −∞")
        return scores

    def own_scores(self, predictions: Array, rows: Indices | slice = slice(None)) -> Array:
        """The test rows' scores at their thresholds, raised so that those which tie with them count."""
        error = allowance(predictions, self.rounding_floor)
        return np.maximum(*(self.scores(self.thresholds[rows], predictions + shift) for shift in (error, -error)))

    def movement(self, tau: Array) -> Array:
        """How far a score can move if its prediction moves by ``tau``."""
        assert self.score.lipschitz is not None, "a stable method's obstacle refuses such a score"
        return self.score.lipschitz * tau


class _Screen(ScreeningMethod):
    @property
    def screening_score(self) -> ScreeningScore:
        return _BY_WORD[self.score] if isinstance(self.score, str) else self.score

    def obstacle(self, learner: Learner) -> str | None:
        return super().obstacle(learner) or self.screening_score.obstacle(learner, stable=bool(self.needs_bound))

    def _hypotheses(self, train: Training, test: Query) -> _Hypotheses:
        score, thresholds = self.screening_score, test.thresholds
        if thresholds is None:
            raise InputError("screening needs a threshold for each test row")
        if score.needs_one_threshold and len(thresholds) and thresholds.min() != thresholds.max():
            raise Unsupported(f"score {score.name!r} needs one threshold for all rows; use score 'residual'")
        return _Hypotheses(score, thresholds, train.rounding_floor)


class _StableScreen(_Screen):
    guarantee_note = _OBSERVED

    def guarantee_with(self, learner: Learner) -> Guarantee:
        label = learner.bound_guarantee().label
        if label == "exact":
            return Guarantee("heuristic", _OBSERVED)
        return Guarantee("heuristic", f"p-values rest on a {label} bound; FDR control is not proved")


class SplitScreen(_Screen):
    """cfBH (Jin and Candès 2023): p-values from a held-out part of the rows.

    Parameters
    ----------
    train_fraction
        The share of the rows that fit the model. The rest calibrate.
    """

    name = "cfbh"
    guarantee = "exact"
    guarantee_note = "the false discovery rate is at most q"

    train_fraction: Proportion = 0.7

    def fit(self, train: Training) -> Calibration:
        return fit_on_part(train, self.train_fraction)

    def p_values(self, train: Training, fitted: Calibration, test: Query) -> Array:
        hypotheses = self._hypotheses(train, test)
        scores = np.sort(hypotheses.scores(fitted.y, fitted.predictions))
        counts = np.searchsorted(scores, hypotheses.own_scores(fitted.model.predict(test.X)), side="right")
        return (counts + 1) / (len(scores) + 1)


class LeaveOneOutScreen(_StableScreen):
    """LOO-cfBH: p-values from one fit on all rows, made cautious by the leave-one-out τ."""

    name = "loo-cfbh"
    needs_bound = "leave_one_out"

    def fit(self, train: Training) -> Calibration:
        return fit_on_all(train)

    def p_values(self, train: Training, fitted: Calibration, test: Query) -> Array:
        hypotheses = self._hypotheses(train, test)
        scores = hypotheses.scores(fitted.y, fitted.predictions)
        # An infinite score stays so however far a refit moves, and never counts.
        finite = np.flatnonzero(scores < np.inf)
        scores, scored = scores[finite], train.pilot + finite
        own_scores = hypotheses.own_scores(fitted.model.predict(test.X))
        counts = np.empty(len(test.X))
        for bound in train.learner.leave_one_out(fitted.model, train.X, train.y, test.X):
            if isinstance(bound, ProductBound):
                limits = own_scores[bound.where] + hypotheses.movement(bound.own())
                slopes = hypotheses.movement(bound.train[scored])
                counts[bound.where] = count_at_most(scores, slopes, bound.scale, limits)
            else:
                for rows, tau, own_tau in bound_chunks(bound, len(train.y), len(test.X)):
                    limits = own_scores[rows] + hypotheses.movement(own_tau)
                    counts[rows] = _count(scores - hypotheses.movement(tau[:, scored]), limits)
        return (counts + 1) / (len(fitted.y) + 1)


class ReplaceOneScreen(_StableScreen):
    """RO-cfBH: one fit for each test row, with a guessed response and the replace-one τ.

    Parameters
    ----------
    guess
        The response that stands in for the test row's in its fit.
    """

    name = "ro-cfbh"
    needs_bound = "replace_one"

    guess: float = 0.0

    def p_values(self, train: Training, fitted: None, test: Query) -> Array:
        hypotheses, y = self._hypotheses(train, test), train.y[train.scored]
        counts = np.empty(len(test.X))
        for rows, refits, tau, own_tau in Refitting(train, _PREDICTIONS, test.X).guessed(self.guess):
            limits = hypotheses.own_scores(refits.own.values, rows) + hypotheses.movement(own_tau)
            # An infinite score less an infinite τ is NaN, which rightly does not count.
            with np.errstate(invalid="ignore"):
                counts[rows] = _count(hypotheses.scores(y, refits.scored.values) - hypotheses.movement(tau), limits)
        return (counts + 1) / (len(y) + 1)


class FullScreen(_Screen):
    """Full conformal p-values for a 0/1 response: one refit for each test row, and no τ."""

    name = "full-cfbh"
    guarantee_note = _OBSERVED

    def fit(self, train: Training) -> Any:
        if not np.isin(train.y, (0.0, 1.0)).all():
            raise Unsupported("full-cfbh needs a response of zeros and ones, whose null value is known")

    def p_values(self, train: Training, fitted: None, test: Query) -> Array:
        hypotheses, y, m = self._hypotheses(train, test), train.y[train.scored], len(test.X)
        if not ((hypotheses.thresholds >= 0) & (hypotheses.thresholds < 1)).all():
            raise Unsupported("full-cfbh needs a threshold from 0 up to, but not including, 1")
        counts = np.empty(m)
        for rows, refits in Refitting(train, _PREDICTIONS, test.X).chunks(np.arange(m), np.zeros((m, 1))):
            limits = hypotheses.own_scores(refits.own.values, rows)
            counts[rows] = _count(hypotheses.scores(y, refits.scored.values), limits)
        return (counts + 1) / (len(y) + 1)


def _count(scores: Array, limits: Array) -> Indices:
    return (scores <= limits[:, None]).sum(axis=1)
