"""The mean of the warped response: a blend of learners, weighted by how they predict rows they have not seen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from loobench.core.arrays import Array
from loobench.recipes.columns import Rows
from loobench.recipes.members import Line, Predictor, fit_boosters, fit_forest, fit_lasso
from loobench.recipes.processes import Posterior, Process, fit_low_rank
from loobench.recipes.search import (
    Committee,
    estimate_noise_shape,
    fit_committee,
    search_rough,
    search_smooth,
    search_warp,
)
from loobench.recipes.warp import Warp

Progress = Callable[[float, str], None]
# By name: a member, and its predictions for the leading pilot rows as if they were new.
Members = dict[str, tuple[Predictor, Array]]

FEWEST_ROWS = 8
_SMOOTH, _ROUGH = "a smooth kernel", "a rough kernel"
_MOST_HELD_ROWS = 50_000
_MOST_FOREST_ROWS = 100_000
_ROWS_PER_LEAF_ROW = 10_000
_FEWEST_BOOSTED_ROWS = 200
_LOW_RANK_WORK = 5e11  # rows × basis²
_BASIS_ROWS = (500, 2500)
# The weights are drawn towards equality as if by this many rows.
_PRIOR_ROWS = 15.0
_REWEIGHTINGS = 3
_TINY = 1e-12


@dataclass(frozen=True)
class Forecast:
    """The blend at some rows, with two signs of how far to trust it."""

    means: Array
    disagreements: Array
    deviations: Array

    @classmethod
    def combine(cls, predictions: list[Array], weights: Array, variances: list[Array]) -> Self:
        """Blend the members' predictions. Only exact processes have variances."""
        stacked = np.column_stack(predictions)
        deviations = np.sqrt(np.mean(variances, axis=0)) if variances else np.zeros(len(stacked))
        return cls(stacked @ weights, stacked.std(axis=1), deviations)


@dataclass(frozen=True)
class Blend:
    """The members and their weights. The exact processes come first, each as a committee whose means are averaged."""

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


def fit_blend(
    rows: Rows, y: Array, exact: bool, rng: np.random.Generator, progress: Progress
) -> tuple[Warp, Blend, Forecast]:
    """Fit a warp and a blend to the pilot. The forecast is for its leading rows, each as if it were new."""
    if len(y) < FEWEST_ROWS or y.min() == y.max():
        zeros = np.zeros(len(y))
        constant = Blend([], [Line(np.zeros(rows.width), 0.0)], ["a constant"], np.ones(1))
        return Warp.bent(y, 0.0), constant, Forecast(zeros, zeros, zeros)

    progress(0.0, "choosing a warp of the response")
    warp = search_warp(rows, y)
    warped = warp(y)
    # With very many rows, a part of them is enough to judge by, and cross-fitting is not worth its time.
    held = len(y) if len(y) <= 2 * _MOST_HELD_ROWS else _MOST_HELD_ROWS
    committees = _exact_kernels(rows, warped, rng, progress) if exact else {}
    others = {} if exact else _low_rank_kernels(rows, warped, held, progress)
    others |= _trees_and_lasso(rows, warped, held, rng, progress)

    predictions = [committee.held_out for committee in committees.values()] + [out[:held] for _, out in others.values()]
    weights = _weights(warped[:held, None] - np.column_stack(predictions))
    processes = [committee.processes for committee in committees.values()]
    blend = Blend(processes, [other for other, _ in others.values()], [*committees, *others], weights)
    variances = [committee.variances for committee in committees.values()]
    return warp, blend, Forecast.combine(predictions, weights, variances)


def _exact_kernels(rows: Rows, y: Array, rng: np.random.Generator, progress: Progress) -> dict[str, Committee]:
    progress(0.1, f"fitting {_SMOOTH}")
    smooth = fit_committee(search_smooth, rows, y, np.ones(len(y)))
    progress(0.3, f"fitting {_ROUGH}")
    rough = fit_committee(search_rough, rows, y, estimate_noise_shape(rows, y, smooth, rng))
    return {_SMOOTH: smooth, _ROUGH: rough}


def _low_rank_kernels(rows: Rows, y: Array, held: int, progress: Progress) -> Members:
    size = int(np.clip((_LOW_RANK_WORK / len(y)) ** 0.5, *_BASIS_ROWS))
    members: Members = {}
    for done, name, search in ((0.1, _SMOOTH, search_smooth), (0.3, _ROUGH, search_rough)):
        progress(done, f"fitting {name}")
        members[name] = fit_low_rank(search(rows, y, np.ones(len(y))), rows, y, size, held)
    return members


def _trees_and_lasso(rows: Rows, y: Array, held: int, rng: np.random.Generator, progress: Progress) -> Members:
    progress(0.5, "growing forests")
    X, target = rows.evened[:_MOST_FOREST_ROWS], y[:_MOST_FOREST_ROWS]
    leaf = 1 + len(X) // _ROWS_PER_LEAF_ROW
    members: Members = {"extra trees": fit_forest(X, target, rng, trees=80, leaf=leaf, column_share=0.7)}
    if len(y) <= _MOST_HELD_ROWS:
        members["a random forest"] = fit_forest(X, y, rng, trees=48, leaf=leaf + 1, column_share=0.8, splitter="best")
        members["the lasso"] = fit_lasso(rows, y)
    if len(y) >= _FEWEST_BOOSTED_ROWS:
        members["boosted trees"] = fit_boosters(
            rows, y, held, rng, lambda share: progress(0.6 + 0.3 * share, "boosting trees")
        )
    return members


def _weights(residuals: Array) -> Array:
    """Weights, not negative and summing to one, that make the blend's residuals small (Breiman 1996)."""
    members = residuals.shape[1]
    weights = np.full(members, 1 / members)
    for _ in range(_REWEIGHTINGS):
        # Dividing each row by the root of its residual's size turns least squares towards least absolute values.
        sizes = np.abs(residuals @ weights) + _TINY
        tamed = residuals / np.sqrt(sizes + sizes.mean() / 2)[:, None]
        tamed /= np.sqrt(np.square(tamed @ weights).mean()) + _TINY
        # The loss is homogeneous, so asking for a sum near one and then rescaling is exact.
        system = np.vstack([tamed, _PRIOR_ROWS**0.5 * np.eye(members), np.ones(members)])
        weights, _ = nnls(system, np.append(np.zeros(len(system) - 1), 1.0))
        weights /= weights.sum()
    return weights
