"""One regression for each response, and a limit on the length of the residuals."""

from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from loobench import Array, Calibration, Method, Query, Tau, Training, conformal_quantile, joint_bounds
from loobench_regions.shapes import Regions, Shape

_PILOT_SHARE, _MOST_PILOT_ROWS, _FOLDS = 0.2, 2000, 3
_TRAIN_FRACTION = 0.7


@dataclass(frozen=True)
class Fitted:
    """The models, and the residuals at the calibration ``rows`` of ``train``."""

    train: Training
    models: list[Any]
    rows: Any
    residuals: Array
    shape: Shape

    def centres(self, test: Query) -> Array:
        return _predictions(self.models, test.X)


def _models(train: Training, rows: Any) -> list[Any]:
    return [train.learner.fit(train.X[rows], column, train.seed) for column in train.y[rows].T.copy()]


def _predictions(models: list[Any], X: Array) -> Array:
    return np.column_stack([model.predict(X) for model in models]) if len(X) else np.empty((0, len(models)))


def _fitted_values(models: list[Any], X: Array) -> Array:
    return np.column_stack([model.fitted_values(X) for model in models])


def _split(train: Training, train_fraction: float, *, is_box: bool) -> Fitted:
    kept, held_out = train.split(train_fraction)
    models = _models(train, kept)
    shape = Shape.of(train.y[kept] - _fitted_values(models, train.X[kept]), train.y[kept], is_box=is_box)
    return Fitted(train, models, held_out, train.y[held_out] - _predictions(models, train.X[held_out]), shape)


class RegionMethod(Method):
    """A method that gives each test row a region."""

    task = "regions"
    guarantee = "exact"
    guarantee_note = "all responses are covered together, with a probability of at least 1 − alpha"

    @abstractmethod
    def regions(self, fitted: Fitted, test: Query, alpha: float) -> Regions:
        """Return the regions at one level. ``fitted`` is the result of ``fit``."""


class Split(RegionMethod):
    """Fit the models and the shape on part of the rows, and calibrate its radius on the rest.

    Parameters
    ----------
    shape
        An ``ellipsoid`` follows the residuals' correlations. A ``box`` gives an interval for each response.
    train_fraction
        The share of the rows that are fitted on.
    """

    name = "split"

    shape: Literal["ellipsoid", "box"] = "ellipsoid"
    train_fraction: float = _TRAIN_FRACTION

    def fit(self, train: Training) -> Fitted:
        return _split(train, self.train_fraction, is_box=self.shape == "box")

    def regions(self, fitted: Fitted, test: Query, alpha: float) -> Regions:
        radius = conformal_quantile(fitted.shape.lengths(fitted.residuals), alpha)
        return Regions(fitted.centres(test), np.full(len(test.X), radius), fitted.shape)


class Bonferroni(RegionMethod):
    """An interval for each of the q responses, by split conformal prediction at alpha / q.

    Parameters
    ----------
    train_fraction
        As for ``split``.
    """

    name = "bonferroni"

    train_fraction: float = _TRAIN_FRACTION

    def fit(self, train: Training) -> Fitted:
        return _split(train, self.train_fraction, is_box=True)

    def regions(self, fitted: Fitted, test: Query, alpha: float) -> Regions:
        level = Fraction(str(alpha)) / len(fitted.models)
        reaches = np.array([conformal_quantile(np.abs(column), level) for column in fitted.residuals.T])
        if np.isinf(reaches).any():
            return Regions(fitted.centres(test), np.full(len(test.X), np.inf), fitted.shape)
        shape = Shape(np.diag(reaches + 1e-10 * np.diag(fitted.shape.factor)), is_box=True)
        return Regions(fitted.centres(test), np.ones(len(test.X)), shape)


class LeaveOneOutStable(RegionMethod):
    """LOO-StabCP: fit on all rows, and widen the radius by as much as a refit could move the lengths.

    Parameters
    ----------
    shape
        As for ``split``. It comes from a pilot of a fifth of the rows, up to 2,000, which join the fit.
    """

    name = "loo-stab"
    needs_bound = "leave_one_out"

    shape: Literal["ellipsoid", "box"] = "ellipsoid"

    def wanted_pilot(self, n: int) -> int:
        return min(int(_PILOT_SHARE * n), _MOST_PILOT_ROWS)

    def fit(self, train: Training) -> Fitted:
        train = train.with_pilot(self.wanted_pilot(len(train.y)))
        pilot = np.arange(min(train.pilot, _MOST_PILOT_ROWS) if train.pilot >= _FOLDS else 0)
        held_out = np.empty(train.y[pilot].shape)
        for out in (pilot % _FOLDS == fold for fold in range(_FOLDS) if len(pilot)):
            held_out[out] = _predictions(_models(train, pilot[~out]), train.X[pilot[out]])
        shape = Shape.of(train.y[pilot] - held_out, train.y[pilot], is_box=self.shape == "box")
        models = _models(train, slice(None))
        return Fitted(train, models, train.scored, (train.y - _fitted_values(models, train.X))[train.scored], shape)

    def regions(self, fitted: Fitted, test: Query, alpha: float) -> Regions:
        train, shape, m = fitted.train, fitted.shape, len(test.X)
        calibration = Calibration.of(train, test, fitted.rows, shape.lengths(fitted.residuals))
        if not calibration.suffices(alpha):
            return Regions(fitted.centres(test), np.full(m, np.inf), shape)
        pairs = zip(fitted.models, train.y.T.copy(), strict=True)
        bounds = (train.learner.leave_one_out(model, train.X, column, test.X) for model, column in pairs)
        tau = Tau(joint_bounds(bounds, m, shape.largest_moves), len(train.y), m, lipschitz=1.0)
        return Regions(fitted.centres(test), calibration.limits(alpha, tau), shape)
