"""Conformal p-values for "this row's response is at most its threshold" (Section 6, Algorithm 2).

A p-value is one plus the number of calibration scores at or below the test row's, over one plus the
number of calibration rows. Ties count: otherwise a constant predictor would select everybody.
"""

from typing import Any

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.core.bounds import ProductBound, bound_chunks
from loobench.core.component import Proportion
from loobench.core.errors import InputError, Unsupported
from loobench.core.guarantee import Guarantee
from loobench.core.learner import Learner
from loobench.core.method import Query, ScreeningMethod, Training
from loobench.core.rounding import allowance
from loobench.methods.calibration import Calibration, fit_on_all, fit_on_part, guessed_refits
from loobench.numerics.counting import count_at_most

_OBSERVED = "each p-value is valid; FDR control is observed, not proved"


class _Screen(ScreeningMethod):
    def _targets(self, y: Array, test: Query) -> tuple[Indices, Array, Array]:
        """Return the rows with a finite score, the values their scores start from, and the thresholds.

        A score is that value minus the prediction.
        """
        thresholds = test.thresholds
        if thresholds is None:
            raise InputError("screening needs a threshold for each test row")
        if self.score == "residual" or not len(thresholds):
            return np.arange(len(y)), y, thresholds
        if thresholds.min() != thresholds.max():
            raise Unsupported("score 'clip' needs one threshold for all rows; use score 'residual'")
        finite = np.flatnonzero(y <= thresholds[0])
        return finite, np.full(len(finite), thresholds[0]), thresholds


class _StableScreen(_Screen):
    guarantee_note = _OBSERVED

    def guarantee_with(self, learner: Learner) -> Guarantee:
        label = learner.bound_guarantee().label
        if label == "exact":
            return Guarantee("heuristic", _OBSERVED)
        return Guarantee("heuristic", f"p-values rest on a {label} bound; FDR control is not proved")


class SplitScreen(_Screen):
    """cfBH (Jin and Candès 2023): p-values from a held-out part of the rows."""

    name = "cfbh"
    guarantee = "exact"
    guarantee_note = "the false discovery rate is at most q"

    train_fraction: Proportion = 0.7

    def fit(self, train: Training) -> Calibration:
        return fit_on_part(train, self.train_fraction)

    def p_values(self, train: Training, fitted: Calibration, test: Query) -> Array:
        finite, targets, thresholds = self._targets(fitted.y, test)
        scores = np.sort(targets - fitted.predictions[finite])
        counts = np.searchsorted(scores, _own_scores(train, thresholds, fitted.model.predict(test.X)), side="right")
        return (counts + 1) / (len(fitted.y) + 1)


class LeaveOneOutScreen(_StableScreen):
    """LOO-cfBH: p-values from one fit on all rows, made cautious by the leave-one-out τ."""

    name = "loo-cfbh"
    needs_bound = "leave_one_out"

    def fit(self, train: Training) -> Calibration:
        return fit_on_all(train)

    def p_values(self, train: Training, fitted: Calibration, test: Query) -> Array:
        finite, targets, thresholds = self._targets(fitted.y, test)
        scores = targets - fitted.predictions[finite]
        own_scores = _own_scores(train, thresholds, fitted.model.predict(test.X))
        counts = np.empty(len(test.X))
        for bound in train.learner.leave_one_out(fitted.model, train.X, train.y, test.X):
            if isinstance(bound, ProductBound):
                limits = own_scores[bound.where] + bound.own()
                counts[bound.where] = count_at_most(scores, bound.train[train.pilot + finite], bound.scale, limits)
            else:
                for rows, tau, own_tau in bound_chunks(bound, len(train.y), len(test.X)):
                    counts[rows] = _count(scores - tau[:, train.pilot + finite], own_scores[rows] + own_tau)
        return (counts + 1) / (len(fitted.y) + 1)


class ReplaceOneScreen(_StableScreen):
    """RO-cfBH: one fit for each test row, with a guessed response and the replace-one τ."""

    name = "ro-cfbh"
    needs_bound = "replace_one"

    guess: float = 0.0

    def p_values(self, train: Training, fitted: None, test: Query) -> Array:
        y = train.y[train.scored]
        finite, targets, thresholds = self._targets(y, test)
        counts = np.empty(len(test.X))
        for rows, predictions, tau, own, own_tau in guessed_refits(train, test.X, self.guess):
            limits = _own_scores(train, thresholds[rows], own) + own_tau
            counts[rows] = _count(targets - predictions[:, finite] - tau[:, finite], limits)
        return (counts + 1) / (len(y) + 1)


class FullScreen(_Screen):
    """Full conformal p-values for a 0/1 response: one refit for each test row, and no τ."""

    name = "full-cfbh"
    guarantee_note = _OBSERVED

    def fit(self, train: Training) -> Any:
        if not np.isin(train.y, (0.0, 1.0)).all():
            raise Unsupported("full-cfbh needs a response of zeros and ones, whose null value is known")

    def p_values(self, train: Training, fitted: None, test: Query) -> Array:
        y = train.y[train.scored]
        finite, targets, thresholds = self._targets(y, test)
        if not ((thresholds >= 0) & (thresholds < 1)).all():
            raise Unsupported("full-cfbh needs a threshold from 0 up to, but not including, 1")
        counts = np.empty(len(test.X))
        refitter = train.learner.refitter(train.X, train.y, train.seed)
        for rows, refits in refitter.chunks(test.X, np.zeros((len(test.X), 1))):
            limits = _own_scores(train, thresholds[rows], refits[:, 0, -1])
            counts[rows] = _count(targets - refits[:, 0, train.pilot + finite], limits)
        return (counts + 1) / (len(y) + 1)


def _own_scores(train: Training, thresholds: Array, predictions: Array) -> Array:
    """The test rows' scores, raised so that those which tie with them count."""
    return thresholds - predictions + allowance(predictions, train.rounding_floor)


def _count(scores: Array, limits: Array) -> Indices:
    return (scores <= limits[:, None]).sum(axis=1)
