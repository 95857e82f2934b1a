"""One trial: draw the data, time the method, then score it off the clock."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from loobench.core.arrays import Array
from loobench.core.dataset import Dataset, Sample
from loobench.core.errors import LoobenchError, Unsupported
from loobench.core.failures import LONGEST_MESSAGE, describe, is_debugging, whole_traceback
from loobench.core.learner import Learner, NoLearner
from loobench.core.metered import Counts
from loobench.core.method import Method
from loobench.core.metric import Metric, Outcome, Trial
from loobench.core.task import Task
from loobench.runner.contention import LoadTest
from loobench.runner.digests import rows_digest
from loobench.runner.probe import Probe
from loobench.runner.timing import Timed, measure, timed, within
from loobench.store.answers import UnknownClass, decode, encode
from loobench.store.records import BY_BLOCK, OUTLINES, ROWS_DIGEST, TrialRecord
from loobench.suite.cells import derive_seed

Work = Callable[[], tuple[list[Any], Counts]]

#: Drawing data and scoring may import libraries, which a tight limit should not punish.
SETUP_SECONDS = 60.0
# The method of batch means. Few, long blocks allow for long dependence, and Student's interval for their being few.
_BLOCKS, _SHORTEST_BLOCK = 10, 5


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
    keeps_answers: bool = False

    def fit_seed(self, repeat: int) -> int:
        return derive_seed(self.seed, repeat, "fit")

    @property
    def setup_limit(self) -> float | None:
        """The seconds allowed for drawing data, and for the metrics."""
        return self.timeout + SETUP_SECONDS if self.timeout else None


class TrialRunner:
    """Runs trials in one process, and remembers what is warm there and the latest data."""

    def __init__(self) -> None:
        self._last_seconds: dict[str, float] = {}
        self._warm: set[str] = set()
        self._datasets: dict[str, Dataset] = {}
        self._latest: dict[tuple[str, int], Sample] = {}
        self._latest_digest = ""
        self._probe, self._load = Probe(), LoadTest()

    def run(self, spec: TrialSpec, repeat: int, answered: TrialRecord | None = None) -> TrialRecord:
        """Run one trial, or only its metrics if it was ``answered`` before. Whatever it raises becomes its cause."""
        try:
            if answered:
                # Answers that cannot be rebuilt are computed again.
                with suppress(UnknownClass):
                    return self._rescore(spec, repeat, answered)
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
                sample = dataset.checked_sample(spec.n, spec.m, seed)
            self._latest_digest = rows_digest(sample, spec.fit_seed(repeat))
            self._latest[spec.data_key, seed] = sample
        return self._latest[spec.data_key, seed]

    def _rescore(self, spec: TrialSpec, repeat: int, answered: TrialRecord) -> TrialRecord:
        kept = decode(answered.answers, exactly=True)
        sample = within(spec.setup_limit, lambda: self._sample(spec, repeat))
        outcomes = [replace(outcome, X=sample.X_test) if outcome.X is None else outcome for outcome in kept]
        return replace(answered, values=self._values(spec, repeat, sample, outcomes), answers=b"")

    def _values(self, spec: TrialSpec, repeat: int, sample: Sample, outcomes: list[Outcome]) -> list[dict[str, Any]]:
        training = partial(spec.task.training, sample, spec.learner or NoLearner(), spec.fit_seed(repeat))
        test = spec.task.query(sample, spec.method)

        def run() -> object:
            return spec.task.answers(spec.method, training(), test, spec.levels)

        trial = Trial(spec.method, training, test, sample.unit, run, has_run=spec.key in self._last_seconds)
        first, *others = _metric_values(spec, [replace(outcome, trial=trial) for outcome in outcomes])
        if repeat == 0 and (outlines := spec.task.outlines(outcomes[0])):
            first[OUTLINES] = {name: np.asarray(part).tolist() for name, part in vars(outlines).items()}
        return [first | {ROWS_DIGEST: self._latest_digest}, *others]

    def _run(self, spec: TrialSpec, repeat: int) -> TrialRecord:
        sample = within(spec.setup_limit, lambda: self._sample(spec, repeat))
        seed, learner = spec.fit_seed(repeat), spec.learner or NoLearner()
        # A copy, so that a plugin that writes to its input cannot harm the other methods' trials.
        given = deepcopy(sample)
        spec.task.refuse_other_responses(given.y)
        test = spec.task.query(given, spec.method)

        def work() -> tuple[list[Any], Counts]:
            train = spec.task.training(given, learner, seed)
            return spec.task.answers(spec.method, train, test, spec.levels), train.learner.counts

        with warnings.catch_warnings(record=True, action="always") as caught:
            call = self._measure(spec, work)
        (answers, counts), probe_seconds = call.result, self._probe.seconds()
        is_disturbed = call.has_waited and self._load.is_busy()
        if not all(np.array_equal(getattr(sample, part), getattr(given, part)) for part in ("X", "y", "X_test")):
            raise LoobenchError(f"learner {learner.name!r} or method {spec.method.name!r} changed its input arrays")

        by_level = zip(spec.levels, answers, strict=True)
        outcomes = [spec.task.outcome(sample, answer, level, seed) for level, answer in by_level]
        kept = encode([_without_rows(outcome, sample) for outcome in outcomes]) if spec.keeps_answers else b""
        message = " ".join(dict.fromkeys(str(warning.message) for warning in caught))[:LONGEST_MESSAGE]
        costs = call.seconds, probe_seconds, counts.fits, counts.predictions, counts.bounds
        values = self._values(spec, repeat, sample, outcomes)
        return TrialRecord("ok", message, *costs, values, answers=kept, is_disturbed=is_disturbed)

    def _measure(self, spec: TrialSpec, work: Work) -> Timed[tuple[list[Any], Counts]]:
        if is_debugging():
            # A breakpoint should be met once per trial.
            return timed(work)
        usual, warm = self._last_seconds.get(spec.key), spec.work_key in self._warm
        call = measure(work, usual=usual, limit=spec.timeout, warm=warm)
        self._warm.add(spec.work_key)
        self._last_seconds[spec.key] = call.seconds
        return call


def _without_rows(outcome: Any, sample: Sample) -> Any:
    """The test rows are most of an outcome's size, and can be drawn again."""
    return replace(outcome, X=None) if outcome.X is sample.X_test else outcome


def _metric_values(spec: TrialSpec, outcomes: list[Outcome]) -> list[dict[str, Any]]:
    def values(outcome: Outcome) -> dict[str, Any]:
        found: dict[str, Any] = {metric.column: float(metric.compute(outcome)) for metric in spec.metrics}
        for metric in () if spec.dataset.is_random else spec.metrics:
            if (terms := metric.values_by_step(outcome)) is not None and len(terms) >= _BLOCKS * _SHORTEST_BLOCK:
                found[metric.column + BY_BLOCK] = _block_means(terms)
        return found

    return [within(spec.setup_limit, partial(values, outcome)) for outcome in outcomes]


def _block_means(terms: Array) -> list[float]:
    """The means of equally long blocks, which share a step where they meet inside one."""
    if not np.isfinite(terms).all():
        return [float(terms.mean())] * _BLOCKS
    sums = np.interp(np.linspace(0, len(terms), _BLOCKS + 1), np.arange(len(terms) + 1), np.append(0, terms.cumsum()))
    return (np.diff(sums) * _BLOCKS / len(terms)).tolist()


def failure(error: BaseException) -> TrialRecord:
    return TrialRecord("failed", describe(error), traceback=whole_traceback(error))
