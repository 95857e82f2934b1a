"""The mean of the transformed response: a stack of learners, weighted by how they predict rows they have not seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from loobench.auto.columns import Rows
from loobench.auto.regression.base_models import Line, Predictor, fit_boosters, fit_forest, fit_lasso
from loobench.auto.regression.processes import Posterior, Process, fit_low_rank
from loobench.auto.regression.search import (
    Committee,
    estimate_noise_shape,
    fit_committee,
    search_rough,
    search_smooth,
    search_transform,
)
from loobench.auto.regression.target_transform import TargetTransform
from loobench.core.arrays import Array
from loobench.core.training import FitProgress

# By name: a base model, and its predictions for the leading pilot rows as if they were new.
BaseModels = dict[str, tuple[Predictor, Array]]

# Four folds of two rows. With fewer, the model is a constant.
FEWEST_ROWS = 8
_SMOOTH, _ROUGH = "a smooth kernel", "a rough kernel"
# These caps keep a million rows to minutes and a few gigabytes.
_MOST_HELD_ROWS = 50_000
_MOST_FOREST_ROWS = 100_000
_ROWS_PER_LEAF_ROW = 10_000
# Below this, the tenth of the rows that tells boosting when to stop is too small.
_FEWEST_BOOSTED_ROWS = 200
_LOW_RANK_WORK = 5e11  # rows × basis²
_BASIS_ROWS = (500, 2500)
# The weights are drawn towards equality as if by this many rows.
_PRIOR_ROWS = 15.0
_REWEIGHTINGS = 3
_TINY = 1e-12


@dataclass(frozen=True)
class Forecast:
    """The stack at some rows, with two signs of how far to trust it."""

    means: Array
    disagreements: Array
    deviations: Array

    @classmethod
    def combine(cls, predictions: list[Array], weights: Array, variances: list[Array]) -> Self:
        """Stack the base models' predictions. Only exact processes have variances."""
        stacked = np.column_stack(predictions)
        deviations = np.sqrt(np.mean(variances, axis=0)) if variances else np.zeros(len(stacked))
        return cls(stacked @ weights, stacked.std(axis=1), deviations)


@dataclass(frozen=True)
class Stack:
    """The base models and their weights. Exact processes come first, each a committee whose means are averaged."""

    committees: list[list[Process]]
    others: list[Predictor]
    names: list[str]
    weights: Array

    def forecast(self, rows: Rows) -> tuple[Forecast, list[Posterior]]:
        """Predict new rows."""
        groups = [[process.posterior(rows) for process in committee] for committee in self.committees]
        predictions = [np.mean([posterior.means for posterior in group], axis=0) for group in groups]
        predictions += [other.predict(rows) for other in self.others]
        posteriors = [posterior for group in groups for posterior in group]
        variances = [posterior.variances for posterior in posteriors]
        return Forecast.combine(predictions, self.weights, variances), posteriors


def fit_stack(
    rows: Rows, y: Array, exact: bool, rng: np.random.Generator, progress: FitProgress
) -> tuple[TargetTransform, Stack, Forecast]:
    """Fit a transform and a stack to the pilot. The forecast is for its leading rows, each as if it were new."""
    if len(y) < FEWEST_ROWS or y.min() == y.max():
        zeros = np.zeros(len(y))
        constant = Stack([], [Line(np.zeros(rows.width), 0.0)], ["a constant"], np.ones(1))
        return TargetTransform.bent(y, 0.0), constant, Forecast(zeros, zeros, zeros)

    progress(0.0, "choosing a transform of the target")
    transform = search_transform(rows, y)
    transformed = transform(y)
    # With very many rows, a part of them is enough to judge by, and cross-fitting is not worth its time.
    held = len(y) if len(y) <= 2 * _MOST_HELD_ROWS else _MOST_HELD_ROWS
    committees = _exact_kernels(rows, transformed, rng, progress) if exact else {}
    others = {} if exact else _low_rank_kernels(rows, transformed, held, progress)
    others |= _trees_and_lasso(rows, transformed, held, rng, progress)

    predictions = [committee.held_out for committee in committees.values()] + [out[:held] for _, out in others.values()]
    weights = _weights(transformed[:held, None] - np.column_stack(predictions))
    processes = [committee.processes for committee in committees.values()]
    stack = Stack(processes, [other for other, _ in others.values()], [*committees, *others], weights)
    variances = [committee.variances for committee in committees.values()]
    return transform, stack, Forecast.combine(predictions, weights, variances)


def _exact_kernels(rows: Rows, y: Array, rng: np.random.Generator, progress: FitProgress) -> dict[str, Committee]:
    progress(0.1, f"fitting {_SMOOTH}")
    smooth = fit_committee(search_smooth, rows, y, np.ones(len(y)))
    progress(0.3, f"fitting {_ROUGH}")
    rough = fit_committee(search_rough, rows, y, estimate_noise_shape(rows, y, smooth, rng))
    return {_SMOOTH: smooth, _ROUGH: rough}


def _low_rank_kernels(rows: Rows, y: Array, held: int, progress: FitProgress) -> BaseModels:
    size = int(np.clip((_LOW_RANK_WORK / len(y)) ** 0.5, *_BASIS_ROWS))
    base_models: BaseModels = {}
    for done, name, search in ((0.1, _SMOOTH, search_smooth), (0.3, _ROUGH, search_rough)):
        progress(done, f"fitting {name}")
        base_models[name] = fit_low_rank(search(rows, y, np.ones(len(y))), rows, y, size, held)
    return base_models


def _trees_and_lasso(rows: Rows, y: Array, held: int, rng: np.random.Generator, progress: FitProgress) -> BaseModels:
    progress(0.5, "growing forests")
    X, target, clusters = rows.evened[:_MOST_FOREST_ROWS], y[:_MOST_FOREST_ROWS], rows[:_MOST_FOREST_ROWS].clusters
    leaf = 1 + len(X) // _ROWS_PER_LEAF_ROW
    base_models: BaseModels = {
        "extra trees": fit_forest(X, target, rng, trees=80, leaf=leaf, column_share=0.7, clusters=clusters)
    }
    if len(y) <= _MOST_HELD_ROWS:
        base_models["a random forest"] = fit_forest(
            X, y, rng, trees=48, leaf=leaf + 1, column_share=0.8, splitter="best", clusters=clusters
        )
        base_models["the lasso"] = fit_lasso(rows, y)
    if len(y) >= _FEWEST_BOOSTED_ROWS:
        base_models["boosted trees"] = fit_boosters(
            rows, y, held, rng, lambda share: progress(0.6 + 0.3 * share, "boosting trees")
        )
    return base_models


def _weights(residuals: Array) -> Array:
    """Weights, not negative and summing to one, that make the stack's residuals small (Breiman 1996)."""
    base_models = residuals.shape[1]
    weights = np.full(base_models, 1 / base_models)
    for _ in range(_REWEIGHTINGS):
        # Dividing each row by the root of its residual's size turns least squares towards least absolute values.
        sizes = np.abs(residuals @ weights) + _TINY
        tamed = residuals / np.sqrt(sizes + sizes.mean() / 2)[:, None]
        tamed /= np.sqrt(np.square(tamed @ weights).mean()) + _TINY
        # The loss is homogeneous, so asking for a sum near one and then rescaling is exact.
        system = np.vstack([tamed, _PRIOR_ROWS**0.5 * np.eye(base_models), np.ones(base_models)])
        weights, _ = nnls(system, np.append(np.zeros(len(system) - 1), 1.0))
        weights /= weights.sum()
    return weights
