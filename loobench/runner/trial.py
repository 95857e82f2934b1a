"""One trial: draw the data, time the method, then score it off the clock."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from loobench.core.dataset import Dataset, Sample
from loobench.core.errors import LoobenchError, Unsupported
from loobench.core.failures import LONGEST_MESSAGE, describe, is_debugging, whole_traceback
from loobench.core.learner import Learner, NoLearner
from loobench.core.metered import Counts
from loobench.core.method import Method
from loobench.core.metric import Metric, Outcome
from loobench.core.task import Task
from loobench.runner.endings import SETUP_SECONDS
from loobench.runner.timing import Probe, measure, timed, within
from loobench.store.records import TrialRecord
from loobench.suite.plan import derive_seed

Work = Callable[[], tuple[list[Any], Counts]]


@dataclass(frozen=True)
class TrialSpec:
    """What a worker needs to run any repeat of a cell.

    Cells with one ``data_key`` see the same data, and those with one ``work_key`` have the same learner and method.
    """

    key: str
    data_key: str
    work_key: str
    task: Task
    dataset: Dataset
    learner: Learner | None
    method: Method
    metrics: tuple[Metric, ...]
    n: int
    m: int
    levels: tuple[float, ...]
    seed: int
    timeout: float | None


class TrialRunner:
    """Runs trials in one process, and remembers what is warm there and the latest data."""

    def __init__(self) -> None:
        self._last_seconds: dict[str, float] = {}
        self._warm: set[str] = set()
        self._datasets: dict[str, Dataset] = {}
        self._latest: dict[tuple[str, int], Sample] = {}
        self._probe = Probe()

    def run(self, spec: TrialSpec, repeat: int) -> TrialRecord:
        """Run one trial. Whatever it raises becomes its recorded cause."""
        try:
            return self._run(spec, repeat)
        except Unsupported as error:
            return TrialRecord("skipped", str(error))
        except (Exception, SystemExit) as error:
            if is_debugging():
                raise
            return failure(error)

    def _sample(self, spec: TrialSpec, repeat: int) -> Sample:
        seed = derive_seed(spec.seed, repeat, "data")
        if (spec.data_key, seed) not in self._latest:
            self._latest.clear()
            dataset = self._datasets.setdefault(spec.data_key, spec.dataset)
            with warnings.catch_warnings(action="ignore"):  # Planning has shown a table's notes already.
                self._latest[spec.data_key, seed] = dataset.checked_sample(spec.n, spec.m, seed)
        return self._latest[spec.data_key, seed]

    def _run(self, spec: TrialSpec, repeat: int) -> TrialRecord:
        setup_limit = spec.timeout + SETUP_SECONDS if spec.timeout else None
        sample = within(setup_limit, lambda: self._sample(spec, repeat))
        seed, learner = derive_seed(spec.seed, repeat, "fit"), spec.learner or NoLearner()
        # A copy, so that a plugin that writes to its input cannot harm the other methods' trials.
        given = deepcopy(sample)
        spec.task._refuse_other_responses(given)
        test = spec.task.query(given, spec.method)

        def work() -> tuple[list[Any], Counts]:
            train = spec.task.training(given, learner, seed)
            return spec.task.answers(spec.method, train, test, spec.levels), train.learner.counts

        with warnings.catch_warnings(record=True, action="always") as caught:
            (answers, counts), seconds = self._measure(spec, work)
        probe_seconds = self._probe.seconds()
        if not all(np.array_equal(getattr(sample, part), getattr(given, part)) for part in ("X", "y", "X_test")):
            raise LoobenchError(f"learner {learner.name!r} or method {spec.method.name!r} changed its input arrays")

        values = []
        for level, answer in zip(spec.levels, answers, strict=True):
            outcome = spec.task.outcome(sample, answer, level, seed)
            values.append(within(setup_limit, partial(_metric_values, spec.metrics, outcome)))
        message = " ".join(dict.fromkeys(str(warning.message) for warning in caught))[:LONGEST_MESSAGE]
        return TrialRecord(
            "ok", message, seconds, probe_seconds, counts.fits, counts.predictions, counts.bounds, values
        )

    def _measure(self, spec: TrialSpec, work: Work) -> tuple[tuple[list[Any], Counts], float]:
        if is_debugging():
            # A breakpoint should be met once per trial.
            return timed(work)
        usual, warm = self._last_seconds.get(spec.key), spec.work_key in self._warm
        result, seconds = measure(work, usual=usual, limit=spec.timeout, warm=warm)
        self._warm.add(spec.work_key)
        self._last_seconds[spec.key] = seconds
        return result, seconds


def _metric_values(metrics: tuple[Metric, ...], outcome: Outcome) -> dict[str, float]:
    return {metric.column: float(metric.compute(outcome)) for metric in metrics}


def failure(error: BaseException) -> TrialRecord:
    return TrialRecord("failed", describe(error), traceback=whole_traceback(error))
