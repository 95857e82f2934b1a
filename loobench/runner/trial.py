"""One trial: draw the data, time the method, then score it off the clock."""

import traceback
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from loobench.core.arrays import Array, Mask
from loobench.core.dataset import Dataset, Sample
from loobench.core.errors import LoobenchError, Unsupported
from loobench.core.learner import Learner, Model
from loobench.core.metered import Counts, MeteredLearner
from loobench.core.method import IntervalMethod, Query, ScreeningMethod, Training
from loobench.core.metric import Metric, Outcome
from loobench.core.selection import benjamini_hochberg
from loobench.core.sets import PredictionSets
from loobench.runner.timing import Probe, measure, within
from loobench.store.records import TrialRecord
from loobench.suite.plan import derive_seed

_LONGEST_MESSAGE = 1000
# Drawing data and scoring may import libraries, which a tight limit should not punish.
SETUP_SECONDS = 60.0


@dataclass(frozen=True)
class Task:
    """What a worker needs to run any repeat of a cell. Cells with one ``data_key`` see the same data."""

    key: str
    data_key: str
    dataset: Dataset
    learner: Learner | None
    method: IntervalMethod | ScreeningMethod
    metrics: tuple[Metric, ...]
    n: int
    m: int
    levels: tuple[float, ...]
    seed: int
    timeout: float | None


class _NoLearner(Learner):
    name = "none"

    def fit(self, X: Array, y: Array, seed: int) -> Model:
        raise LoobenchError("a method that declares uses_learner = False must not call the learner")


class TrialRunner:
    """Runs trials in one process, and remembers what is warm there and the latest data."""

    def __init__(self) -> None:
        self._last_seconds: dict[str, float] = {}
        self._datasets: dict[str, Dataset] = {}
        self._latest: dict[tuple[str, int], Sample] = {}
        self._probe = Probe()

    def run(self, task: Task, repeat: int) -> TrialRecord:
        """Run one trial. Whatever it raises becomes its recorded cause."""
        try:
            return self._run(task, repeat)
        except Unsupported as error:
            return TrialRecord("skipped", str(error))
        except (Exception, SystemExit) as error:
            return TrialRecord("failed", describe(error))

    def _sample(self, task: Task, repeat: int) -> Sample:
        seed = derive_seed(task.seed, repeat, "data")
        if (task.data_key, seed) not in self._latest:
            self._latest.clear()
            dataset = self._datasets.setdefault(task.data_key, task.dataset)
            with warnings.catch_warnings(action="ignore"):  # Planning has shown a table's notes already.
                self._latest[task.data_key, seed] = dataset.checked_sample(task.n, task.m, seed)
        return self._latest[task.data_key, seed]

    def _run(self, task: Task, repeat: int) -> TrialRecord:
        setup_limit = task.timeout and task.timeout + SETUP_SECONDS
        sample = within(setup_limit, lambda: self._sample(task, repeat))
        seed, method, learner = derive_seed(task.seed, repeat, "fit"), task.method, task.learner or _NoLearner()
        thresholds = np.full(task.m, sample.threshold, dtype=float) if task.method.task == "screening" else None
        # Copies, so that a plugin that writes to its input cannot harm the other methods' trials.
        X, y = sample.X.copy(), sample.y.copy()
        test = Query(
            sample.X_test.copy(),
            sample.y_test.copy() if method.needs_test_labels else None,
            None if thresholds is None else thresholds.copy(),
        )

        def work() -> tuple[list[PredictionSets | Mask], Counts]:
            train = Training(MeteredLearner(learner), X, y, seed)
            fitted = method.fit(train)
            if isinstance(method, IntervalMethod):
                return [method.checked_sets(train, fitted, test, task.levels[0])], train.learner.counts
            p_values = method.checked_p_values(train, fitted, test)
            return [benjamini_hochberg(p_values, q) for q in task.levels], train.learner.counts

        with warnings.catch_warnings(record=True, action="always") as caught:
            (answers, counts), seconds = measure(work, usual=self._last_seconds.get(task.key), limit=task.timeout)
        self._last_seconds[task.key] = seconds
        probe_seconds = self._probe.seconds()
        if not ((sample.X == X).all() and (y == sample.y).all() and (sample.X_test == test.X).all()):
            raise LoobenchError(f"learner {learner.name!r} or method {method.name!r} changed its input arrays")

        values = []
        for level, answer in zip(task.levels, answers, strict=True):
            outcome = Outcome(sample.X_test, sample.y_test, level, seed, answer, thresholds)
            if isinstance(answer, PredictionSets) and sample.unit != 1:
                outcome = Outcome(outcome.X, outcome.y * sample.unit, level, seed, answer.rescaled(sample.unit))
            values.append(within(setup_limit, partial(_score, task.metrics, outcome)))
        message = " ".join(dict.fromkeys(str(warning.message) for warning in caught))[:_LONGEST_MESSAGE]
        return TrialRecord(
            "ok", message, seconds, probe_seconds, counts.fits, counts.predictions, counts.bounds, values
        )


def _score(metrics: tuple[Metric, ...], outcome: Outcome) -> dict[str, float]:
    return {metric.column: float(metric.compute(outcome)) for metric in metrics}


def describe(error: BaseException) -> str:
    """An exception in one line, with the place it came from unless loobench raised it on purpose."""
    if isinstance(error, LoobenchError):
        return str(error)[:_LONGEST_MESSAGE]
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE] + place
