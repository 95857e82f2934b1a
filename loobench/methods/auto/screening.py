"""The model that screening's ``auto`` brings: a stack of forests, boosted trees and linear models."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from pydantic import PrivateAttr
from scipy.special import logit

from loobench.core.arrays import Array, Indices, as_floats
from loobench.core.learner import Learner
from loobench.core.threads import sharing_cores
from loobench.core.ties import row_keys
from loobench.core.training import FitProgress, silent
from loobench.learners.linear import BinaryLogistic
from loobench.methods.auto.columns import Columns, Rows
from loobench.methods.auto.regression.base_models import (
    Line,
    OnDeskewed,
    fit_boosters,
    fit_forest,
    fit_lasso,
    on_deskewed,
)
from loobench.methods.auto.stack import Jobs, Stack, Trained, convex_weights, cross_fit, fit_all

_FARTHEST = 20.0
# With fewer rows, or fewer that differ from the commonest response, the model is a constant.
_FEWEST_ROWS, _FEWEST_OTHERS = 10, 2
_FEWEST_BOOSTED_ROWS = 200
# Few rows get many trees and folds, so that the seed matters little. These are trees × rows, and the limits.
_TREE_WORK, _TREES = 150_000, (32, 240)
_LOGISTIC_FOLDS, _PENALTIES = 10, (100.0, 10.0, 1.0)
# A rough solution is still a fair base model, since it is judged on rows that it has not seen.
_LOGISTIC_TOLERANCE = 1e-3
# The weights are drawn towards equality as if by this many rows.
_PRIOR_ROWS = 10.0


def _fit_logistic(rows: Rows, y: Array) -> Trained:
    """Cross-fit a logistic regression, and average the folds at the best penalty."""
    X, folds = rows.deskewed, rows.folds(_LOGISTIC_FOLDS if len(y) < _TREE_WORK else 2)

    def fit(penalty: float, seen: Indices, fold: int) -> BinaryLogistic:
        if not np.ptp(y[seen]):
            return BinaryLogistic(0 * X[0], logit(y.mean()))
        return BinaryLogistic.fit(X[seen], y[seen], penalty, _LOGISTIC_TOLERANCE)

    candidates = (cross_fit(partial(fit, penalty), X, folds) for penalty in _PENALTIES)
    best, held_out = min(candidates, key=lambda each: float(np.square(each[1] - y).sum()))
    return OnDeskewed(BinaryLogistic.mean_of(best.models)), held_out


@dataclass(frozen=True)
class Fitted:
    """A fit. ``held_out`` has each fitted row's prediction as if it were new, which is the same for duplicate rows."""

    columns: Columns
    stack: Stack
    centre: float
    unit: float
    held_out: Array

    def predict(self, X: Array) -> Array:
        return self.centre + self.unit * self.stack.predict(self.columns(as_floats(X)))


class OwnModel(Learner):
    """The stack, as a learner. Its rows should come in random order."""

    name = "auto"

    _progress: FitProgress = PrivateAttr(default_factory=lambda: silent)

    def reporting_to(self, progress: FitProgress) -> Self:
        """The same learner, whose fit tells how far it has come."""
        reporting: Self = self.replace()
        reporting._progress = progress
        return reporting

    def fit(self, X: Array, y: Array, seed: int = 0) -> Fitted:
        columns, rows = Columns.learn(X, y[:, None], _FARTHEST)
        if len(y) < _FEWEST_ROWS or np.count_nonzero(y != np.median(y)) < _FEWEST_OTHERS:
            zero = Stack([Line(np.zeros(rows.width), 0.0)], np.ones(1))
            return Fitted(columns, zero, float(y.mean()), 1.0, np.full(len(y), y.mean()))
        is_binary = bool(np.isin(y, (0.0, 1.0)).all())
        centre, unit = (0.0, 1.0) if is_binary else (float(y.mean()), float(y.std()))
        target = (y - centre) / unit
        with sharing_cores(len(y)):
            models, held_out = zip(*fit_all(_jobs(rows, target, is_binary, seed), self._progress), strict=True)
        residuals = target[:, None] - np.column_stack(held_out)
        weights = convex_weights(residuals / (np.sqrt(np.square(residuals).mean()) or 1.0), _PRIOR_ROWS)
        stacked = _alike_for_duplicates(X, y, centre + unit * np.column_stack(held_out) @ weights)
        return Fitted(columns, Stack(models, weights), centre, unit, stacked)


def _jobs(rows: Rows, y: Array, is_binary: bool, seed: int) -> Jobs:
    own, trees = np.random.default_rng(seed).spawn(3), int(np.clip(_TREE_WORK // len(y), *_TREES))
    forest = partial(on_deskewed, fit_forest, rows, y, trees=trees, leaf=max(2, round(len(y) ** 0.5 / 8)))
    jobs: Jobs = {
        "a random forest": partial(forest, own[0], column_share=0.33, splitter="best"),
        "extra trees": partial(forest, own[1], column_share=0.7),
        "a linear model": partial(_fit_logistic if is_binary else fit_lasso, rows, y),
    }
    if len(y) >= _FEWEST_BOOSTED_ROWS:
        jobs["boosted trees"] = partial(fit_boosters, rows, y, len(y), own[2])
    return jobs


def _alike_for_duplicates(X: Array, y: Array, values: Array) -> Array:
    """No order can tell duplicate rows apart, so neither may their predictions."""
    codes = np.unique(row_keys(np.column_stack([X, y])), return_inverse=True)[1]
    return (np.bincount(codes, values) / np.bincount(codes))[codes]
