"""The expected size of the stack's error at each x."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize

from loobench.auto.columns import Rows
from loobench.auto.regression.base_models import Forest, fit_forest
from loobench.auto.regression.stacking import FEWEST_ROWS, Forecast
from loobench.core.arrays import Array

_SMALLEST_SIZE = 1e-6
# Shares of the mean error: added to each so that none is zero, and the noise that hides a row's own response.
_FLOOR_SHARE, _BLUR_SHARE = 0.05, 0.15
# The rest were chosen on the tuning tables. A column is a weaker sign of a large error than the stack's own signs are.
_SIGN_PENALTY, _COLUMN_PENALTY = 20.0, 200.0
_LEAF_ROWS, _FOREST_POWER, _PRIOR_ROWS = 6, 0.6, 50


@dataclass(frozen=True)
class LogLinear:
    """exp(intercept + slopes·x), with x held within the range that was fitted."""

    low: Array
    high: Array
    slopes: Array
    intercept: float

    @classmethod
    def fit(cls, X: Array, sizes: Array, penalties: Array) -> Self:
        """Fit the scale of Laplace errors, with a ridge penalty."""
        centres, scales = X.mean(axis=0), X.std(axis=0) + _SMALLEST_SIZE
        design = np.column_stack([(X - centres) / scales, np.ones(len(X))])
        penalties = np.append(penalties, 0.0)

        def loss(slopes: Array) -> tuple[float, Array]:
            logs = design @ slopes
            ratios = sizes * np.exp(-np.maximum(logs, -50.0))
            value = (logs + ratios).sum() + penalties @ np.square(slopes) / 2
            return float(value) / len(X), ((1 - ratios) @ design + penalties * slopes) / len(X)

        start = np.append(np.zeros(X.shape[1]), np.log(sizes.mean()))
        found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 50}).x
        slopes = found[:-1] / scales
        return cls(X.min(axis=0), X.max(axis=0), slopes, float(found[-1] - centres @ slopes))

    def __call__(self, X: Array) -> Array:
        return np.exp(np.clip(X, self.low, self.high) @ self.slopes + self.intercept)


@dataclass(frozen=True)
class Spread:
    """A geometric mean of two estimates: a forest, which finds pockets, and a log-linear trend, which is steadier."""

    typical: float
    models: tuple[Forest, LogLinear] | None = None
    trust: float = 0.0

    @classmethod
    def fit(cls, rows: Rows, forecast: Forecast, errors: Array, rng: np.random.Generator) -> tuple[Self, Array]:
        """Learn from the errors of held-out predictions. Also return the spread at those rows."""
        typical = max(float(np.abs(errors).mean()), _SMALLEST_SIZE) if len(errors) else 1.0
        if len(errors) < FEWEST_ROWS:
            return cls(typical), np.full(len(errors), typical)
        sizes = np.abs(errors) / typical + _FLOOR_SHARE
        # Among rows with equal x, a leave-one-out mean gives the row's own response away. Noise hides that.
        blur = _BLUR_SHARE * typical * rng.standard_normal((2, len(errors)))
        blurred = Forecast(forecast.means + blur[0], np.abs(forecast.disagreements + blur[1] / 3), forecast.deviations)
        X = _features(rows, blurred, typical)
        leaf = max(_LEAF_ROWS, round(len(X) ** 0.5 / 4))
        forest, by_forest = fit_forest(X, sizes, rng, trees=80, leaf=leaf, column_share=0.5, clusters=rows.clusters)
        signs = X.shape[1] - rows.width
        column_penalty = _COLUMN_PENALTY * max(1.0, rows.width / 20)
        penalties = np.append(np.full(rows.width, column_penalty), np.full(signs, _SIGN_PENALTY))
        trend = LogLinear.fit(X, sizes, penalties)
        spread = cls(typical, (forest, trend), len(X) / (len(X) + _PRIOR_ROWS))
        return spread, spread._combined(by_forest, trend(X))

    def __call__(self, rows: Rows, forecast: Forecast) -> Array:
        if self.models is None:
            return np.full(len(rows), self.typical)
        X = _features(rows, forecast, self.typical)
        forest, trend = self.models
        return self._combined(forest(X), trend(X))

    def _combined(self, by_forest: Array, by_trend: Array) -> Array:
        return self.typical * (by_forest**_FOREST_POWER * by_trend ** (1 - _FOREST_POWER)) ** self.trust


def _features(rows: Rows, forecast: Forecast, typical: float) -> Array:
    uncertainties = np.log(np.column_stack([forecast.disagreements, forecast.deviations]) / typical + 0.3)
    return np.column_stack([rows.evened, forecast.means, np.abs(forecast.means), uncertainties])
