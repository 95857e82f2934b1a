"""Judging one metric of one cell, from its values in two runs."""

import math

import numpy as np

from loobench.analysis.changes import MetricChange
from loobench.analysis.intervals import Estimate, around, paired_difference
from loobench.core.arrays import Array
from loobench.core.facts import MetricFacts, TaskFacts

# Above the solvers' rounding, and far below any change of method.
_SMALLEST_CHANGE = 1e-6


def metric_change(
    metric: MetricFacts, task: TaskFacts, level: float | None, values: Array, rows: int, confidence: float
) -> MetricChange | None:
    """Judge by the metric's direction. ``values`` has shape (2, repeats), and each repeat had ``rows`` test rows."""
    has_target, is_main = metric == task.target, metric in (task.target, task.quality)
    known = ~np.isnan(values)
    if known[0].all() and values.size and not known[1].any() and metric.better:
        # A metric that has no value any more could hide anything.
        base = float(values[0].mean())
        return MetricChange(metric.column, level, base, math.nan, Estimate(math.nan), True, True, has_target, True)
    values = values[:, known.all(axis=0)]
    if not values.size:
        return None
    base, new = map(float, values.mean(axis=1))
    finite = np.abs(values[0][np.isfinite(values[0])])
    size = float(finite.mean()) if finite.size else 0.0
    infinities = np.where(np.isinf(values), np.sign(values), 0).sum(axis=1)
    if more_infinite := infinities[1] - infinities[0]:
        infinite = math.copysign(math.inf, more_infinite)
        difference, significant, detectable = Estimate(infinite, infinite, infinite), True, 0.0
    else:
        difference = paired_difference(values[1], values[0], confidence)
        significant = bool(difference.excludes_zero and abs(difference.value) > _SMALLEST_CHANGE * size)
        detectable = _detectable(metric, difference, size, values.shape[1], rows, confidence)
    worse = bool(metric.better and metric.sign * difference.value > 0)
    # A sharper bound moves a rate towards its target, which is no fault while the target is still met.
    is_on_target = has_target and metric.sign * (new - task.target_at(level)) <= 0
    return MetricChange(
        metric.column,
        level,
        base,
        new,
        difference,
        significant,
        regression=significant and worse and not is_on_target,
        has_target=has_target,
        worse=worse,
        better=bool(metric.better and not has_target and metric.sign * difference.value < 0),
        is_share=metric.is_share,
        is_main=is_main,
        detectable=detectable,
    )


def _detectable(
    metric: MetricFacts, difference: Estimate, size: float, repeats: int, rows: int, confidence: float
) -> float:
    """Twice the interval's margin: a true change that large is estimated beyond the margin, at this confidence."""
    width = difference.high - difference.low
    if not metric.is_share:
        if size:
            return width / size
        return math.inf if width else 0.0
    # Repeats may agree by luck. A change d moves a share d of all the rows, so its error is at least
    # √(d / rows), and d = 2 t √(d / rows) gives d = 4 t² / rows.
    quantile = around(0.0, 1.0, repeats - 1, confidence).high
    return max(width, 4 * quantile**2 / (repeats * rows))
