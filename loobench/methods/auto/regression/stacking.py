"""The mean of the transformed response: a stack of learners, weighted by how they predict rows they have not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from loobench.core.arrays import Array
from loobench.core.threads import at_once
from loobench.core.training import FitProgress
from loobench.methods.auto.columns import Rows
from loobench.methods.auto.processes import Posterior, fit_low_rank
from loobench.methods.auto.regression.base_models import (
    Line,
    fit_boosters,
    fit_forest,
    fit_given,
    fit_lasso,
    on_deskewed,
    transform_for_given,
)
from loobench.methods.auto.regression.search import (
    Committee,
    Search,
    estimate_noise_shape,
    fit_committee,
    search_rough,
    search_smooth,
    search_transform,
)
from loobench.methods.auto.regression.target_transform import TargetTransform
from loobench.methods.auto.stack import Jobs, Stack, Trained, convex_weights, fit_all

# Four folds of two rows. With fewer, the model is a constant.
FEWEST_ROWS = 8
_SMOOTH, _ROUGH, _BOTH = "a smooth kernel", "a rough kernel", "two kernels"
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
class StackPredictions:
    """The stack at some rows, with two signs of how far to trust it."""

    means: Array
    disagreements: Array
    deviations: Array
    #: Those of the exact processes, through which other rows can correct the means.
    posteriors: Sequence[Posterior] = ()

    @classmethod
    def combine(
        cls, predictions: list[Array], weights: Array, variances: list[Array], posteriors: Sequence[Posterior] = ()
    ) -> Self:
        """Stack the base models' predictions. Only exact processes have variances."""
        stacked = np.column_stack(predictions)
        deviations = np.sqrt(np.mean(variances, axis=0)) if variances else np.zeros(len(stacked))
        return cls(stacked @ weights, stacked.std(axis=1), deviations, posteriors)


def committees(stack: Stack) -> list[Committee]:
    """The stack's exact processes, which are its first models."""
    return [model for model in stack.models if isinstance(model, Committee)]


def predict(stack: Stack, rows: Rows) -> StackPredictions:
    """Predict new rows."""
    groups = at_once([partial(committee.posteriors, rows) for committee in committees(stack)])
    predictions = [np.mean([posterior.means for posterior in group], axis=0) for group in groups]
    predictions += [model.predict(rows) for model in stack.models[len(groups) :]]
    posteriors = [posterior for group in groups for posterior in group]
    return StackPredictions.combine(predictions, stack.weights, [each.variances for each in posteriors], posteriors)


def fit_stack(
    rows: Rows, y: Array, exact: bool, rng: np.random.Generator, progress: FitProgress, is_given_alone: bool = False
) -> tuple[TargetTransform, Stack, StackPredictions]:
    """Fit a transform and a stack to the pilot. The predictions are for its leading rows, each as if it were new."""
    if len(y) < FEWEST_ROWS or y.min() == y.max():
        zeros = np.zeros(len(y))
        constant = Stack([Line(np.zeros(rows.width), 0.0)], np.ones(1), ["a constant"])
        return TargetTransform.bent(y, 0.0), constant, StackPredictions(zeros, zeros, zeros)

    progress(0.0, "choosing a transform of the target")
    if is_given_alone and rows.given is not None:
        transform = transform_for_given(rows.given, y)
    else:
        transform = search_transform(rows, y)
    transformed = transform(y)
    # With very many rows, a part of them is enough to judge by, and cross-fitting is not worth its time.
    held = len(y) if len(y) <= 2 * _MOST_HELD_ROWS else _MOST_HELD_ROWS
    for_kernels, for_trees = rng.spawn(2)
    jobs: Jobs = {_BOTH: partial(_exact_kernels, rows, transformed, for_kernels)}
    if not exact:
        searches = {_SMOOTH: search_smooth, _ROUGH: search_rough}
        jobs = {name: partial(_low_rank_kernel, search, rows, transformed, held) for name, search in searches.items()}
    if not is_given_alone:
        jobs |= _trees_and_lasso(rows, transformed, held, for_trees)
    elif not exact:
        jobs = {}
    if rows.given is not None:
        jobs["the learner"] = partial(fit_given, rows.given, transform, transformed)
    fitted = dict(zip(jobs, fit_all(jobs, progress), strict=True))
    trained: dict[str, Trained] = fitted.pop(_BOTH, {}) | fitted

    predictions = [held_out[:held] for _, held_out in trained.values()]
    weights = _weights(transformed[:held, None] - np.column_stack(predictions))
    if is_given_alone:
        # The processes stay for their covariance, through which other rows correct the mean.
        weights = np.eye(len(weights))[-1]
    stack = Stack([model for model, _ in trained.values()], weights, list(trained))
    variances = [each.variances for each in committees(stack)]
    return transform, stack, StackPredictions.combine(predictions, weights, variances)


def _exact_kernels(rows: Rows, y: Array, rng: np.random.Generator) -> dict[str, Trained]:
    """One job fits both, since the smooth kernel's errors give the rough one its noise."""
    smooth = fit_committee(search_smooth, rows, y, np.ones(len(y)))
    rough = fit_committee(search_rough, rows, y, estimate_noise_shape(rows, y, smooth, rng))
    return {_SMOOTH: (smooth, smooth.held_out), _ROUGH: (rough, rough.held_out)}


def _low_rank_kernel(search: Search, rows: Rows, y: Array, held: int) -> Trained:
    size = int(np.clip((_LOW_RANK_WORK / len(y)) ** 0.5, *_BASIS_ROWS))
    return fit_low_rank(search(rows, y, np.ones(len(y))), rows, y, size, held)


def _trees_and_lasso(rows: Rows, y: Array, held: int, rng: np.random.Generator) -> Jobs:
    """By name: the job that fits a base model."""
    some, own = rows[:_MOST_FOREST_ROWS], rng.spawn(3)
    forest = partial(on_deskewed, fit_forest, some, y[: len(some)], clusters=some.clusters)
    leaf = 1 + len(some) // _ROWS_PER_LEAF_ROW
    jobs: Jobs = {"extra trees": partial(forest, own[0], trees=80, leaf=leaf, column_share=0.7)}
    if len(y) <= _MOST_HELD_ROWS:
        jobs["a random forest"] = partial(forest, own[1], trees=48, leaf=leaf + 1, column_share=0.8, splitter="best")
        jobs["the lasso"] = partial(fit_lasso, rows, y)
    if len(y) >= _FEWEST_BOOSTED_ROWS:
        jobs["boosted trees"] = partial(fit_boosters, rows, y, held, own[2])
    return jobs


def _weights(residuals: Array) -> Array:
    """Convex weights that make the stack's absolute residuals small."""
    base_models = residuals.shape[1]
    weights = np.full(base_models, 1 / base_models)
    for _ in range(_REWEIGHTINGS):
        # Dividing each row by the root of its residual's size turns least squares towards least absolute values.
        sizes = np.abs(residuals @ weights) + _TINY
        tamed = residuals / np.sqrt(sizes + sizes.mean() / 2)[:, None]
        tamed /= np.sqrt(np.square(tamed @ weights).mean()) + _TINY
        weights = convex_weights(tamed, _PRIOR_ROWS)
    return weights
