"""The task of covering several responses at once, and its metrics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loobench import Array, Metric, Outcome, Outlines, Query, Question, Task, Training, Unsupported
from loobench_regions.methods import RegionMethod
from loobench_regions.shapes import Regions

# Where features say little, two rows' regions would overlap.
_DRAWN_ROWS = 1


class RegionTask(Task):
    """Give each test row a small region that holds all of its responses with probability 1 − alpha."""

    name = "regions"
    target_metric, quality_metric, baseline = "coverage", "volume-root", "split"
    best_word = "smallest"
    response_columns = None

    def refuse_other_responses(self, y: Array) -> None:
        super().refuse_other_responses(y)
        if (is_constant := np.ptp(y, axis=0) == 0).any():
            raise Unsupported(f"response {is_constant.argmax() + 1} of {y.shape[1]} is constant, so leave it out")

    def answers_from(
        self, method: RegionMethod, train: Training, fitted: Any, test: Query, levels: Sequence[float]
    ) -> list[Regions]:
        return [method.regions(fitted, test, alpha) for alpha in levels]

    def in_units(self, answer: Regions, centre: Any, unit: Any) -> Regions:
        return answer.in_units(centre, unit)

    def outlines(self, outcome: Outcome) -> Outlines:
        answer, drawn = outcome.answer, slice(_DRAWN_ROWS)
        curves = Regions(answer.centres[drawn], answer.radii[drawn], answer.shape).outlines()
        return Outlines(curves, outcome.y[drawn, :2], ("First response", "Second response"))

    def question(self) -> Question:
        return _RegionQuestion(self)


class _RegionQuestion(Question):
    def numbers(self, answer: Regions, rows: int) -> Array:
        return answer.intervals().reshape(rows, -1)


class _RegionMetric(Metric):
    task = "regions"
    always = True


class Coverage(_RegionMetric):
    """The share of test rows whose region holds all of their responses."""

    name, better, values = "coverage", "higher", "share"

    def compute(self, outcome: Outcome) -> float:
        return float(outcome.answer.contains(outcome.y).mean())


def _roots(outcome: Outcome) -> Array:
    return np.exp(outcome.answer.log_volumes() / outcome.y.shape[1])


class VolumeRoot(_RegionMetric):
    """The mean q-th root of the volume, for q responses: the side of a cube that is as large."""

    name, better, values = "volume-root", "lower", "non-negative"
    title = "Root of volume"

    def compute(self, outcome: Outcome) -> float:
        return float(_roots(outcome).mean())


class MedianVolumeRoot(_RegionMetric):
    """Its median over the test rows."""

    name, better, values = "median-volume-root", "lower", "non-negative"
    title = "Median root of volume"

    def compute(self, outcome: Outcome) -> float:
        return float(np.median(_roots(outcome)))


class InfiniteShare(_RegionMetric):
    """The share of regions that are infinite."""

    name, better, values = "infinite-share", "lower", "share"
    hidden_at_zero = True

    def compute(self, outcome: Outcome) -> float:
        return float(np.isinf(outcome.answer.radii).mean())
