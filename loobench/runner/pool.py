"""Worker processes on this machine: how they start, and what is recorded when one ends.

Each is a loky pool of one, which takes its batches in order. When a process dies, the oldest batch that it had not
finished therefore holds the cause, and no other worker's trial is lost. That batch's jobs then run again one by one.
"""

import math
import os
import re
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor

from loobench.core.threads import ONE_THREAD
from loobench.runner import worker
from loobench.runner.provenance import machine
from loobench.runner.trial import SETUP_SECONDS
from loobench.runner.worker import Batch, Job, Setup
from loobench.store.records import TrialRecord

#: glibc hands freed arrays back to the system, and new ones then cost page faults, until a process has freed one of
#: 32 MiB. These are its thresholds from then on, so that no time depends on what ran before, or on a Dask nanny's.
STEADY_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}
_SIGNAL_NAMES = {-each.value: each.name for each in signal.Signals}
Finished = list[tuple[Job, TrialRecord]]
POLL_SECONDS = 0.1
# Handing a trial over costs more than many a trial, and disturbs the clocks of the others. So quick ones go together.
_BATCH_SECONDS = 0.05


def longest_wait(timeout: float | None) -> float:
    """When a parent gives up on a trial. The worker's own alarm normally acts first; a plugin may have disarmed it."""
    return 3 * (timeout + SETUP_SECONDS) if timeout else math.inf


def timed_out(timeout: float | None) -> TrialRecord:
    """The record of a trial that passed its limit."""
    return TrialRecord("timeout", f"no result within the timeout of {timeout:g} s")


def how_it_ended(status: int | None) -> str:
    """A process's exit status in words. A negative one is a signal's number."""
    if status is None:
        return "ended"
    if status not in _SIGNAL_NAMES:
        return f"exited with status {status}"
    name = _SIGNAL_NAMES[status]
    return "was killed by SIGKILL, perhaps for lack of memory" if name == "SIGKILL" else f"was killed by {name}"


def record_of_death(status: int | None, timeout: float | None) -> TrialRecord:
    """The record of the trial under way when its process ended with ``status``."""
    if timeout and _SIGNAL_NAMES.get(status or 0) == "SIGALRM":
        return timed_out(timeout)
    return TrialRecord("failed", f"the worker process {how_it_ended(status)}")


@contextmanager
def sigint_blocked() -> Iterator[None]:
    """Start processes with Ctrl-C blocked, so that it cannot hit them while they import."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Slot:
    """One worker process, replaced whenever it dies."""

    def __init__(self, setup: Setup, notify: Callable[[Any], None], idle_seconds: float | None = None) -> None:
        self._setup, self._notify, self._idle_seconds = setup, notify, idle_seconds
        self._executor: Any = None
        self._since = 0.0
        self.queue: deque[tuple[Sequence[Job], Future[Batch]]] = deque()
        #: How long each cell's latest trial kept the process busy.
        self.durations: dict[str, float] = {}

    def submit(self, *jobs: Job) -> None:
        if not self.queue:
            self._since = time.monotonic()
        try:
            future = self._hand_over(jobs)
        except BrokenProcessPool as error:
            if not self.queue:
                # It died while idle, which is no trial's fault.
                self.close()
                future = self._hand_over(jobs)
            else:
                future = Future()
                future.set_exception(error)
        self.queue.append((jobs, future))
        future.add_done_callback(self._notify)

    def _hand_over(self, jobs: Sequence[Job]) -> "Future[Batch]":
        if self._executor is None:
            self._executor = ProcessPoolExecutor(
                1,
                timeout=self._idle_seconds,
                initializer=worker.start,
                initargs=(self._setup, os.getpid()),
                # A crash is reported as the trial's cause; loky would also print a stack dump for it.
                env=ONE_THREAD | STEADY_MEMORY | {"PYTHONFAULTHANDLER": ""},
            )
        # Any job may start the process, since an idle one may have left.
        with sigint_blocked():
            return self._executor.submit(worker.run_batch, jobs)

    def collect(self) -> Finished:
        """Return the jobs that have ended, without waiting."""
        finished: Finished = []
        while self.queue:
            jobs, future = self.queue[0]
            if not future.done():
                if time.monotonic() - self._since > longest_wait(jobs[0].timeout):
                    finished += self._restart(timed_out(jobs[0].timeout))
                break
            if error := future.exception():
                finished += self._restart(record_of_death(_exit_status(error), jobs[0].timeout))
                continue
            self.queue.popleft()
            self._since = time.monotonic()
            for job, (record, seconds) in zip(jobs, future.result(), strict=False):
                finished.append((job, record))
                self.durations[job.key] = seconds
            for job in jobs[len(future.result()) :]:
                self.submit(job)
        return finished

    def _restart(self, cause: TrialRecord) -> Finished:
        """Replace the process, and charge the ``cause`` to the job that was under way, if that is known."""
        suspects, *waiting = (jobs for jobs, _ in self.queue)
        self.close()
        is_known = len(suspects) == 1
        for jobs in waiting if is_known else [*([job] for job in suspects), *waiting]:
            self.submit(*jobs)
        return [(suspects[0], cause)] if is_known else []

    def close(self) -> None:
        """End the process now."""
        executor, self._executor = self._executor, None
        if executor:
            executor.shutdown(kill_workers=True)
        self.queue.clear()


def _exit_status(error: BaseException) -> int | None:
    """loky gives a dead worker's status only within its message, as in ``{SIGSEGV(-11)}``."""
    ending = re.search(r"\{\w+\((-?\d+)\)\}", str(error))
    return int(ending[1]) if ending else None


class LocalPool:
    """Runs jobs in ``workers`` processes, each with one BLAS and Numba thread."""

    executor = "local"

    def __init__(self, setup: Setup, workers: int) -> None:
        self.workers, self.machines = workers, [machine()]
        self._events: SimpleQueue[Any] = SimpleQueue()
        self._slots = [Slot(setup, self._events.put) for _ in range(workers)]

    def run(self, jobs: Iterator[Job]) -> Iterator[Finished]:
        """Yield the jobs that have ended, maybe none, at least every ``POLL_SECONDS``."""
        batches = self._batches(jobs)
        while True:
            # A second batch waits at each worker, so that none idles while its results are saved.
            for depth in (0, 1):
                for slot in self._slots:
                    if len(slot.queue) == depth and (batch := next(batches, None)):
                        slot.submit(*batch)
            if not any(slot.queue for slot in self._slots):
                return
            with suppress(Empty):
                self._events.get(timeout=POLL_SECONDS)
            yield [pair for slot in self._slots for pair in slot.collect()]

    def _batches(self, jobs: Iterator[Job]) -> Iterator[list[Job]]:
        """A job goes alone unless its cell is known to be quick, and has no time limit."""
        batch: list[Job] = []
        total = 0.0
        for job in jobs:
            least = min(slot.durations.get(job.key, math.inf) for slot in self._slots)
            seconds = math.inf if job.timeout else least
            if batch and total + seconds > _BATCH_SECONDS:
                yield batch
                batch, total = [], 0.0
            batch.append(job)
            total += seconds
        if batch:
            yield batch

    def close(self) -> None:
        for slot in self._slots:
            slot.close()
