"""What is derived from the series' histories: each horizon's state, which is replayed from the first changed step."""

import math
from array import array
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from loobench.core.arrays import Array
from loobench.core.forecasting import Feed, Forecast, ForecastingMethod, Step, Stream, steps_of
from loobench.core.threads import ONE_THREAD
from loobench.estimators.progress import ProgressLines
from loobench.estimators.series.history import RESPONSE, TIME, SeriesHistory
from loobench.methods.auto.forecasting.history import History
from loobench.methods.forecasting.controller import Controlled

# Steps times horizons. Starting other processes pays from about here.
_WORK_FOR_PROCESSES = 150_000
_STEPS_BETWEEN_REPORTS = 500
# Corrections come again and again, and mostly to the latest steps, so a state is kept from shortly before the last.
_BEFORE_CORRECTION = 32
_NOT_JUDGED = (math.nan,) * 3

#: A series' name, and a horizon.
Key = tuple[Hashable, int]


class Working(Protocol):
    """How long work is done."""

    n_jobs: int | None
    verbose: bool


@dataclass
class Horizon:
    """One horizon's feed, with its answers for the steps after the last response."""

    feed: Feed
    pending: list[Forecast] = field(default_factory=list)
    #: The responses since its first bounded interval, and how many of them were covered.
    judged: int = 0
    covered: int = 0

    @property
    def history(self) -> History | None:
        forecaster = self.feed.forecaster
        return forecaster.history if isinstance(forecaster, Controlled) else None

    def ahead(self, steps: list[Step]) -> Forecast:
        """The answer for the step that is this horizon ahead, given the steps after the last response."""
        self.pending += [self.feed.ask(step) for step in steps[len(self.pending) : self.feed.horizon]]
        return self.pending[-1]

    def record(self, step: Step, response: float) -> tuple[float, ...]:
        """Take the next response. Return the answer that it judges, unless it is a gap or the method was starting."""
        answer = self.pending.pop(0) if self.pending else self.feed.ask(step)
        self.feed.record(response)
        self.feed.deliver()
        has_started = self.judged or math.isfinite(answer.upper - answer.lower)
        if math.isnan(response) or math.isnan(answer.prediction) or not has_started:
            return _NOT_JUDGED
        self.judged, self.covered = self.judged + 1, self.covered + (not answer.misses(response))
        return answer


@dataclass
class Replay:
    """One horizon's way through one series: its state, its answers so far, and its states before some steps."""

    state: Horizon
    answers: "array[float]" = field(default_factory=lambda: array("d"))
    earlier: dict[int, Horizon] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return len(self.answers) // 3

    def back_to(self, step: int) -> "Replay | None":
        """As it was at some step up to this one, if it kept such a state."""
        if step and self.steps <= step:
            return self
        earlier = {place: state for place, state in self.earlier.items() if place <= step}
        return Replay(deepcopy(earlier[max(earlier)]), self.answers[: 3 * max(earlier)], earlier) if earlier else None

    def go_on(
        self, y: Array, X: Array, days: Array | None, marks: list[int], report: Callable[[int], None] | None = None
    ) -> "Replay":
        """Take these steps, and keep the state as it is before each of the marked ones."""
        first = self.steps
        for done, (step, response) in enumerate(zip(steps_of(X, days), y.tolist(), strict=True), 1):
            self.answers.extend(self.state.record(step, response))
            if first + done in marks:
                self.earlier = {mark: state for mark, state in self.earlier.items() if mark in marks}
                self.earlier[first + done] = deepcopy(self.state)
            if report and not done % _STEPS_BETWEEN_REPORTS:
                report(done)
        return self


@dataclass
class Panel:
    """The histories of a forecaster's series, and their replays, which are not saved and can always be made again."""

    method: ForecastingMethod
    stream: Stream
    series: dict[Hashable, SeriesHistory]

    @cached_property
    def _replays(self) -> dict[Key, Replay]:
        return {}

    @property
    def horizons(self) -> range:
        return range(1, self.stream.horizon + 1)

    def take(self, series: dict[Hashable, SeriesHistory], changes: dict[Hashable, int], how: Working) -> None:
        """Move on to these histories, which are new from the steps in ``changes``. A failure leaves the old ones."""
        # A replay that was stopped halfway is of no use, so none is held while they are at work.
        replays, self._replays = self._replays, {}
        tasks, work = {}, 0
        for name, history in series.items():
            steps, marks = len(history.steps.rows), history.future_starts()
            changed = changes.get(name, steps)
            if changed and changed < len(self.series[name].steps.rows):
                marks.append(changed - _BEFORE_CORRECTION)
            for horizon in self.horizons:
                replay = replays.get((name, horizon))
                replays[name, horizon] = replay = (replay and replay.back_to(changed)) or self._start(history, horizon)
                if (first := replay.steps) < steps:
                    tasks[name, horizon], work = (*history.as_known(horizon, first), marks), work + steps - first
        if work < _STEPS_BETWEEN_REPORTS:
            for key, task in tasks.items():
                replays[key].go_on(*task)
        else:
            _catch_up(replays, tasks, work, how)
        self.series, self._replays = series, replays

    def forget_oldest(self) -> None:
        for name, history in self.series.items():
            if first := history.surplus():
                keys = [(name, horizon) for horizon in self.horizons]
                replays = [self._replays.pop(key) for key in keys]
                self.series[name] = history.from_step(first, dict(enumerate((r.earlier[first] for r in replays), 1)))
                for key, replay in zip(keys, replays, strict=True):
                    earlier = {place - first: state for place, state in replay.earlier.items() if place >= first}
                    self._replays[key] = Replay(replay.state, replay.answers[3 * first :], earlier)

    def replays(self, how: Working) -> dict[Key, Replay]:
        if len(self._replays) < len(self.series) * self.stream.horizon:
            self.take(self.series, {}, how)
        return self._replays

    def ahead(self, name: Hashable, horizons: list[int], X: Array, how: Working) -> list[Forecast]:
        """The answers for the steps that lie so far after a series' last, and that have these covariates."""
        history, replays, answers = self.series[name], self.replays(how), []
        known, first = X, len(history.steps.rows)
        if horizons[-1] > len(X):
            known = np.full((horizons[-1], X.shape[1]), np.nan)
            known[np.subtract(horizons, 1)] = X
        steps = steps_of(known, history.days(first, first + len(known)))
        for horizon in horizons:
            # Past a day that is skipped, the horizon is longer than any that is kept up.
            replay = replays.pop((name, horizon), None)
            replay = replay or self._start(history, horizon).go_on(*history.as_known(horizon, 0), [])
            # The steps on the way may yet get other covariates.
            answers.append((deepcopy(replay.state) if X.size else replay.state).ahead(steps))
            if horizon <= self.stream.horizon:
                replays[name, horizon] = replay
        return answers

    def wild_values(self, starts: dict[Hashable, int]) -> list[tuple[Hashable, float, float]]:
        """The series, time and value of each step that the method has set aside, from these steps on."""
        found = []
        for name, start in starts.items():
            if (history := self._replays[name, 1].state.history) and history.wild:
                rows = self.series[name].steps.rows
                places = (len(rows) - (history.dropped + history.known - number) for number in sorted(history.wild))
                found += [(name, rows[place, TIME], rows[place, RESPONSE]) for place in places if place >= start]
        return found

    def _start(self, history: SeriesHistory, horizon: int) -> Replay:
        if state := history.states.get(horizon):
            return Replay(deepcopy(state))
        return Replay(Horizon(Feed.of(self.method, replace(self.stream, horizon=horizon))))


def _catch_up(replays: dict[Key, Replay], tasks: dict[Key, tuple[Any, ...]], work: int, how: Working) -> None:
    """Let each replay go on with its task, in several processes if that pays."""
    from loky import ProcessPoolExecutor, cpu_count

    progress, done = ProgressLines(), 0
    workers = min(cpu_count() + 1 + how.n_jobs if how.n_jobs and how.n_jobs < 0 else how.n_jobs or 1, len(tasks))

    def report(steps: int) -> None:
        if how.verbose:
            progress((done + steps) / work, f"{done + steps:,} of {work:,} steps, over all series and horizons")

    with ExitStack() as stack:
        run = partial(map, partial(Replay.go_on, report=report))
        if workers > 1 and work >= _WORK_FOR_PROCESSES:
            pool = ProcessPoolExecutor(workers, env=ONE_THREAD)
            stack.callback(pool.shutdown, kill_workers=True)
            run = partial(pool.map, Replay.go_on)
        results = run([replays.pop(key) for key in tasks], *zip(*tasks.values(), strict=True))
        for (key, task), replay in zip(tasks.items(), results, strict=True):
            replays[key], done = replay, done + len(task[0])
            report(0)
