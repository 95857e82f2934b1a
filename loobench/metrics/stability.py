"""How tight a stability bound is. A method that uses no bound has no value."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import numpy as np
from pydantic import PositiveInt

from loobench.core.arrays import Array
from loobench.core.bounds import Bound, ProductBound, bound_chunks
from loobench.core.metered import MeteredLearner, MeteredModel
from loobench.core.method import IntervalMethod
from loobench.core.metric import Metric, Outcome, Trial
from loobench.core.training import Training

#: The responses that a test row is given: its prediction, plus these many standard deviations of the training rows'.
OFFSETS = (-1000.0, -10.0, -4.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 4.0, 10.0, 1000.0)


class MeanTau(Metric):
    """The mean of τ over the training rows and the test row itself, in the response's units.

    Parameters
    ----------
    rows
        The most test rows to take the mean over.
    """

    name = "mean-tau"
    title = "Mean τ"
    better = "lower"
    values = "non-negative"
    tolerance = 0.01

    rows: PositiveInt = 100

    def compute(self, outcome: Outcome) -> float:
        if not (trial := _with_bounded_predictions(outcome)):
            return math.nan
        train, X_test = trial.training(), trial.test.X[: self.rows]
        return trial.unit * _mean_tau(trial, train, train.learner.fit(train.X, train.y, train.seed), X_test)


class Tightness(Metric):
    """How far refits can move the predictions, over τ, both as means. 1 is perfect, and more is a fault.

    Parameters
    ----------
    rows
        The most test rows to try. Each takes 13 refits.
    """

    name = "tightness"
    better = "higher"
    values = "non-negative"
    tolerance = 0.01

    rows: PositiveInt = 3

    def compute(self, outcome: Outcome) -> float:
        if not (trial := _with_bounded_predictions(outcome)):
            return math.nan
        train, X_test = trial.training(), trial.test.X[: self.rows]
        model = train.learner.fit(train.X, train.y, train.seed)
        fitted, refitter = model.fitted_values(train.X), train.learner.refitter(train.X, train.y, train.seed)
        movement = 0.0
        for row, prediction in zip(X_test, model.predict(X_test), strict=True):
            responses = prediction + (train.y.std() or 1.0) * np.array([OFFSETS])
            refits = refitter.predict(row[None], responses)[0]
            if trial.method.needs_bound == "replace_one":
                movement += np.ptp(refits, axis=0).mean()
            else:
                movement += np.abs(refits - np.append(fitted, prediction)).max(axis=0).mean()
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.divide(movement / len(X_test), _mean_tau(trial, train, model, X_test)))


class TauShare(Metric):
    """The share of the sets' length that goes when τ is set to 0."""

    name = "tau-share"
    title = "Share of length from τ"
    better = "lower"
    values = "share"
    tolerance = 0.005

    def compute(self, outcome: Outcome) -> float:
        if not (trial := outcome.trial) or not trial.method.needs_bound:
            return math.nan
        method, train = cast(IntervalMethod, trial.method), trial.training()
        train = replace(train, learner=_WithoutTau(train.learner.component))
        bare = method.checked_sets(train, method.fit(train), trial.test, outcome.level)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(1 - trial.unit * bare.lengths().sum() / outcome.sets.lengths().sum())


def _with_bounded_predictions(outcome: Outcome) -> Trial | None:
    """The trial, if its method bounds the learner's predictions. A quantile has a fit and a bound of its own."""
    if not (trial := outcome.trial) or not trial.method.needs_bound:
        return None
    return None if getattr(getattr(trial.method, "score", None), "needs", None) else trial


def _mean_tau(trial: Trial, train: Training, model: MeteredModel, X_test: Array) -> float:
    bounds: Iterable[Bound]
    if trial.method.needs_bound == "replace_one":
        bounds = train.learner.replace_one(train.X, train.y, X_test)
    else:
        bounds = train.learner.leave_one_out(model, train.X, train.y, X_test)
    n, m = len(train.y), len(X_test)
    chunks = (chunk for bound in bounds for chunk in bound_chunks(bound, n, m))
    return float(sum(at_training.sum() + at_own.sum() for _, at_training, at_own in chunks) / ((n + 1) * m))


class _WithoutTau(MeteredLearner):
    def leave_one_out(self, model: MeteredModel, X: Array, y: Array, X_test: Array) -> Iterator[Bound]:
        return self.replace_one(X, y, X_test)

    def replace_one(self, X: Array, y: Array, X_test: Array) -> Iterator[Bound]:
        yield ProductBound(np.zeros(len(X)), np.zeros(len(X_test)), np.zeros(len(X_test)))

    def quantile_fit(self, model: MeteredModel, level: float) -> MeteredModel:
        fit = super().quantile_fit(model, level)
        return replace(fit, meter=_WithoutTau(fit.meter.component))
