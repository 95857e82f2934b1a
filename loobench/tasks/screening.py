"""The task of selecting rows whose response is large."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loobench.core.arrays import Array, Mask
from loobench.core.dataset import Sample
from loobench.core.method import Query, ScreeningMethod
from loobench.core.metric import Outcome
from loobench.core.selection import benjamini_hochberg
from loobench.core.task import Task
from loobench.core.training import Training


class Screening(Task):
    """Select the test rows whose response exceeds a threshold, at a false discovery rate of at most q."""

    name = "screening"
    level_key = "q"
    level_symbol = "q"
    one_trial_for_all_levels = True
    target_metric = "fdp"
    target_name = "FDR"
    quality_metric = "power"
    best_word = "most powerful"
    baseline = "cfbh"

    def query(self, sample: Sample, method: ScreeningMethod) -> Query:
        return replace(super().query(sample, method), thresholds=_thresholds(sample))

    def answers(self, method: ScreeningMethod, train: Training, test: Query, levels: Sequence[float]) -> list[Mask]:
        p_values = method.checked_p_values(train, method.fit(train), test)
        return [benjamini_hochberg(p_values, q) for q in levels]

    def outcome(self, sample: Sample, answer: Mask, level: float, seed: int) -> Outcome:
        return replace(super().outcome(sample, answer, level, seed), thresholds=_thresholds(sample))


def _thresholds(sample: Sample) -> Array:
    return np.full(len(sample.y_test), sample.threshold, dtype=float)
