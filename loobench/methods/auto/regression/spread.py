"""The expected size of the stack's error at each x."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize

from loobench.core.arrays import Array
from loobench.core.threads import at_once
from loobench.methods.auto.columns import Rows
from loobench.methods.auto.regression.base_models import fit_forest
from loobench.methods.auto.regression.stacking import FEWEST_ROWS, StackPredictions
from loobench.methods.auto.stack import Predictor, cross_fit

_SMALLEST_SIZE = 1e-6
# Shares of the mean error: added to each so that none is zero, and the noise that hides a row's own response.
_FLOOR_SHARE, _BLUR_SHARE = 0.05, 0.15
# The rest were chosen on the tuning tables. A column is a weaker sign of a large error than the stack's own signs are.
_SIGN_PENALTY, _COLUMN_PENALTY = 20.0, 200.0
_LEAF_ROWS = 6
_FOLDS = 5
# The estimates' exponents are drawn towards these, as if by so many rows.
_USUAL_EXPONENTS, _PRIOR_ROWS = np.array([0.35, 0.3, 0.2, 0.1]), 15.0
_MOST_EXPONENT = 2.5
# The rows that are truly noisiest are underestimated, as by any regression. This power makes up for that, and cost no
# interval score on the tuning tables.
_CONTRAST = 1.08
_SHALLOW_DEPTH = 2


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

    def predict(self, X: Array) -> Array:
        return np.exp(np.clip(X, self.low, self.high) @ self.slopes + self.intercept)


@dataclass(frozen=True)
class Spread:
    """A product of powers of several estimates of an error's size: stacking in the logarithm.

    Extremely randomised trees find pockets, and a log-linear trend is steadier. Two forests with the best cuts, a deep
    one and a shallow one, find the place of a jump. Each estimate is shrunk, so the exponents may add up to over 1.
    """

    typical: float
    models: Sequence[Predictor] = ()
    exponents: Array = field(default_factory=lambda: _USUAL_EXPONENTS)
    #: The logarithms are held within those of the pilot's rows.
    limits: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def fit(cls, rows: Rows, stacked: StackPredictions, errors: Array, rng: np.random.Generator) -> tuple[Self, Array]:
        """Learn from the errors of held-out predictions. Also return the spread at those rows."""
        typical = max(float(np.abs(errors).mean()), _SMALLEST_SIZE) if len(errors) else 1.0
        if len(errors) < FEWEST_ROWS:
            return cls(typical), np.full(len(errors), typical)
        sizes = np.abs(errors) / typical + _FLOOR_SHARE
        # Among rows with equal x, a leave-one-out mean gives the row's own response away. Noise hides that.
        blur = _BLUR_SHARE * typical * rng.standard_normal((2, len(errors)))
        blurred = StackPredictions(
            stacked.means + blur[0], np.abs(stacked.disagreements + blur[1] / 3), stacked.deviations
        )
        X, root = _features(rows, blurred, typical), len(errors) ** 0.5
        grow, roots, own = partial(fit_forest, X, clusters=rows.clusters), np.sqrt(sizes), rng.spawn(3)
        small, middling, large = (max(_LEAF_ROWS, round(root / parts)) for parts in (4, 3, 2))
        jobs: list[Callable[[], tuple[Any, Array]]] = [
            partial(grow, sizes, own[0], trees=64, leaf=small, column_share=0.5),
            partial(_cross_fitted_trend, X, sizes, rows),
            partial(grow, roots, own[1], trees=32, leaf=large, column_share=0.5, splitter="best"),
            partial(
                grow, roots, own[2], trees=16, leaf=middling, column_share=1.0, splitter="best", depth=_SHALLOW_DEPTH
            ),
        ]
        models, held_out = zip(*at_once(jobs), strict=True)
        logarithms = _logarithms(held_out)
        exponents = _CONTRAST * _exponents(logarithms, sizes)
        combined = logarithms @ exponents
        return cls(typical, models, exponents, (combined.min(), combined.max())), typical * np.exp(combined)

    def __call__(self, rows: Rows, stacked: StackPredictions) -> Array:
        if not self.models:
            return np.full(len(rows), self.typical)
        X = _features(rows, stacked, self.typical)
        logarithms = _logarithms([model.predict(X) for model in self.models])
        return self.typical * np.exp((logarithms @ self.exponents).clip(*self.limits))


def _cross_fitted_trend(X: Array, sizes: Array, rows: Rows) -> tuple[LogLinear, Array]:
    column_penalty = _COLUMN_PENALTY * max(1.0, rows.width / 20)
    penalties = np.append(np.full(rows.width, column_penalty), np.full(X.shape[1] - rows.width, _SIGN_PENALTY))
    _, held_out = cross_fit(lambda seen, _: LogLinear.fit(X[seen], sizes[seen], penalties), X, rows.folds(_FOLDS))
    return LogLinear.fit(X, sizes, penalties), held_out


def _logarithms(estimates: Sequence[Array]) -> Array:
    """A column for each estimate, and then a constant. The last two estimate a size's square root."""
    return np.column_stack([np.log(np.column_stack(estimates)) * [1, 1, 2, 2], np.ones(len(estimates[0]))])


def _exponents(logarithms: Array, sizes: Array) -> Array:
    """Maximise the Laplace likelihood of the held-out errors, under a normal prior."""
    usual = np.append(_USUAL_EXPONENTS, 0.0)
    precisions = np.append(np.full(len(_USUAL_EXPONENTS), _PRIOR_ROWS), 0.0)

    def loss(exponents: Array) -> tuple[float, Array]:
        logs, pull = logarithms @ exponents, precisions * (exponents - usual)
        ratios = sizes * np.exp(-logs)
        return float((logs + ratios).sum() + pull @ (exponents - usual) / 2), (1 - ratios) @ logarithms + pull

    bounds = [(0.0, _MOST_EXPONENT)] * len(_USUAL_EXPONENTS) + [(None, None)]
    return minimize(loss, usual, jac=True, method="L-BFGS-B", bounds=bounds).x


def _features(rows: Rows, stacked: StackPredictions, typical: float) -> Array:
    uncertainties = np.log(np.column_stack([stacked.disagreements, stacked.deviations]) / typical + 0.3)
    return np.column_stack([rows.deskewed, stacked.means, np.abs(stacked.means), uncertainties])
