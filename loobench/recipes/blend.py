"""The mean of the warped response: a blend of learners, weighted by how they predict rows they have not seen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import nnls

from loobench.core.arrays import Array
from loobench.learners.matern import fit_kernel, invert
from loobench.recipes.columns import Rows
from loobench.recipes.kernels import RoughKernel, SmoothKernel, fit_rough_kernel
from loobench.recipes.members import Line, Predictor, fit_boosters, fit_forest, fit_lasso
from loobench.recipes.processes import Posterior, Process, fit_low_rank
from loobench.recipes.warp import Warp, choose_warp

Progress = Callable[[float, str], None]

FEWEST_ROWS = 8
# A kernel search costs the cube of its rows, so most of its steps are taken on a few of them.
_SKETCH_ROWS = 350
_SEARCH_ROWS = 1500
_SKETCH_STEPS = 20
_SEARCH_STEPS = 12
_MOST_HELD_ROWS = 50_000
_MOST_FOREST_ROWS = 100_000
_FEWEST_BOOSTED_ROWS = 200
_LOW_RANK_WORK = 5e11  # rows × basis²
_BASIS_ROWS = (500, 2500)
_TAIL_DEGREES = 4.0
# The weights are drawn towards equality as if by this many rows.
_PRIOR_ROWS = 5.0
_TINY = 1e-12


@dataclass(frozen=True)
class Forecast:
    """The blend at some rows, with two signs of how far to trust it."""

    means: Array
    disagreements: Array
    deviations: Array

    @classmethod
    def combine(cls, predictions: list[Array], weights: Array, variances: list[Array]) -> "Forecast":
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
    warp = _fit_warp(rows, y)
    warped, alike = warp(y), np.ones(len(y))
    held = len(y) if len(y) <= 2 * _MOST_HELD_ROWS else _MOST_HELD_ROWS
    committees: dict[str, Committee] = {}
    others: dict[str, tuple[Predictor, Array]] = {}

    progress(0.05, "fitting the smooth kernel")
    if exact:
        smooth = committees["a smooth kernel"] = _committee(_fit_smooth, rows, warped, alike)
        progress(0.25, "fitting the rough kernel")
        committees["a rough kernel"] = _committee(_fit_rough, rows, warped, _noise_shape(rows, warped, smooth, rng))
    else:
        size = int(np.clip((_LOW_RANK_WORK / len(y)) ** 0.5, *_BASIS_ROWS))
        others["a smooth kernel"] = fit_low_rank(_fit_smooth(rows, warped, alike), rows, warped, size, held)
        progress(0.25, "fitting the rough kernel")
        others["a rough kernel"] = fit_low_rank(_fit_rough(rows, warped, alike), rows, warped, size, held)

    progress(0.5, "growing forests")
    X, target = rows.evened[:_MOST_FOREST_ROWS], warped[:_MOST_FOREST_ROWS]
    leaf = 1 + len(X) // 10_000
    others["extra trees"] = fit_forest(X, target, rng, trees=80, leaf=leaf, column_share=0.7)
    if RF and len(y) <= _MOST_HELD_ROWS:
        others["a random forest"] = fit_forest(
            X, target, rng, trees=48, leaf=leaf + 1, column_share=RF, splitter="best"
        )
    if len(y) >= _FEWEST_BOOSTED_ROWS:
        progress(0.6, "boosting trees")
        leaves = int(np.clip(len(y) ** 0.5 / 5, 6, 127))
        report = partial(_report_boosting, progress)
        others["boosted trees"] = fit_boosters(rows, warped, held, rng, leaves, report)
    if len(y) <= _MOST_HELD_ROWS:
        others["the lasso"] = fit_lasso(rows, warped)

    predictions = [committee.held_out for committee in committees.values()] + [out[:held] for _, out in others.values()]
    weights = _weights(warped[:held, None] - np.column_stack(predictions))
    processes = [committee.processes for committee in committees.values()]
    blend = Blend(processes, [other for other, _ in others.values()], [*committees, *others], weights)
    variances = [committee.variances for committee in committees.values()]
    blend.__dict__["P"] = predictions, variances
    return warp, blend, Forecast.combine(predictions, weights, variances)


RF = 0.8
FOLDS = 4
ALWAYS = False
NEVER = False
IRLS = 3


@dataclass(frozen=True)
class Committee:
    processes: list[Process]
    held_out: Array
    variances: Array


def _committee(search, rows, y, noise_shape):
    if NEVER or not (ALWAYS or len(y) < 20 * rows.width):
        process = Process.fit(search(rows, y, noise_shape), rows, y, noise_shape)
        return Committee([process], process.held_out, process.held_out_variances)
    processes, held_out, variances = [], np.empty(len(y)), np.empty(len(y))
    for fold in range(FOLDS):
        out = np.arange(len(y)) % FOLDS == fold
        seen = np.flatnonzero(~out)
        process = Process.fit(search(rows[seen], y[seen], noise_shape[seen]), rows, y, noise_shape)
        processes.append(process)
        held_out[out], variances[out] = process.held_out[out], process.held_out_variances[out]
    return Committee(processes, held_out, variances)


def _report_boosting(progress: Progress, share: float) -> None:
    progress(0.6 + 0.3 * share, "boosting trees")


def _fit_warp(rows: Rows, y: Array) -> Warp:
    """Alternate between a kernel for the warp and a warp for the kernel."""
    X, sample = rows.scaled[:_SEARCH_ROWS], y[:_SEARCH_ROWS]
    warp, kernel = Warp.bent(y, 0.0), None
    for _ in range(2):
        kernel = fit_kernel(X[:_SKETCH_ROWS], warp(y[:_SKETCH_ROWS]), start=kernel, steps=_SEARCH_STEPS)
        inverse, _ = invert(kernel(X, X) + kernel.noise * np.eye(len(X)))
        warp = choose_warp(y, sample, inverse / np.sqrt(inverse.diagonal())[:, None])
    return warp


def _fit_smooth(rows: Rows, y: Array, noise_shape: Array) -> SmoothKernel:
    few, more = slice(_SKETCH_ROWS), slice(_SEARCH_ROWS)
    kernel = fit_kernel(rows.scaled[few], y[few], noise_shape=noise_shape[few], steps=_SKETCH_STEPS)
    if len(y) > _SKETCH_ROWS:
        kernel = fit_kernel(
            rows.scaled[more], y[more], noise_shape=noise_shape[more], start=kernel, steps=_SEARCH_STEPS
        )
    return SmoothKernel(kernel)


def _fit_rough(rows: Rows, y: Array, noise_shape: Array) -> RoughKernel:
    few, more = slice(_SKETCH_ROWS), slice(_SEARCH_ROWS)
    kernel = fit_rough_kernel(rows[few], y[few], noise_shape[few], _SKETCH_STEPS, None)
    if len(y) > _SKETCH_ROWS:
        kernel = fit_rough_kernel(rows[more], y[more], noise_shape[more], _SEARCH_STEPS, kernel)
    return kernel


def _noise_shape(rows: Rows, y: Array, committee: Committee, rng: np.random.Generator) -> Array:
    """Each pilot row's relative noise variance: large where errors are large, and for a row that is an outlier."""
    sizes = np.abs(y - committee.held_out) / np.sqrt(committee.variances + committee.processes[0].mean.kernel.noise)
    sizes = sizes / (sizes.mean() + 1e-12) + 1e-6
    features = np.column_stack([rows.evened, committee.held_out])
    _, expected = fit_forest(features, sizes, rng, trees=40, leaf=8, column_share=0.5)
    expected = (expected + 0.15) / 1.15
    squares = np.square(sizes / expected)
    # The second factor is one reweighting step for Student's t noise.
    return np.square(expected) * (_TAIL_DEGREES + squares / squares.mean()) / (_TAIL_DEGREES + 1)


def _weights(residuals: Array) -> Array:
    """Weights, not negative and summing to one, that make the blend's residuals small (Breiman 1996)."""
    members = residuals.shape[1]
    weights = np.full(members, 1 / members)
    for _ in range(IRLS):
        # Dividing each row by the root of its residual's size turns least squares towards least absolute values.
        sizes = np.abs(residuals @ weights) + _TINY
        tamed = residuals / np.sqrt(sizes + sizes.mean() / 2)[:, None]
        tamed /= np.sqrt(np.square(tamed @ weights).mean()) + _TINY
        # The loss is homogeneous, so asking for a sum near one and then rescaling is exact.
        system = np.vstack([tamed, _PRIOR_ROWS**0.5 * np.eye(members), np.ones(members)])
        weights, _ = nnls(system, np.append(np.zeros(len(system) - 1), 1.0))
        weights /= weights.sum()
    return weights
