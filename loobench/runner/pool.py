"""Worker processes on this machine.

Each is a loky pool of one, which takes its jobs in order. When a process dies, the oldest job that
it had not finished is therefore the cause, and no other worker's trial is lost.
"""

import os
import re
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor

from loobench.runner import worker
from loobench.runner.provenance import machine
from loobench.runner.trial import SETUP_SECONDS
from loobench.runner.worker import Job, Setup
from loobench.store.records import TrialRecord

Finished = list[tuple[Job, TrialRecord]]
POLL_SECONDS = 0.1

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)
# A crash is reported as the trial's cause; loky would also print a stack dump for it.
_ENVIRONMENT = _ONE_THREAD | {"PYTHONFAULTHANDLER": ""}


@contextmanager
def _deaf_children() -> Iterator[None]:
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
        self.queue: deque[tuple[Job, Future[TrialRecord]]] = deque()

    def submit(self, job: Job) -> None:
        if not self.queue:
            self._since = time.monotonic()
        try:
            future = self._executor.submit(worker.run_job, job) if self._executor else self._start(job)
        except BrokenProcessPool as error:
            if not self.queue:
                # It died while idle, which is no trial's fault.
                self.close()
                future = self._start(job)
            else:
                future = Future()
                future.set_exception(error)
        self.queue.append((job, future))
        future.add_done_callback(self._notify)

    def _start(self, job: Job) -> "Future[TrialRecord]":
        self._executor = ProcessPoolExecutor(
            1,
            timeout=self._idle_seconds,
            initializer=worker.start,
            initargs=(self._setup, os.getpid()),
            env=_ENVIRONMENT,
        )
        with _deaf_children():
            return self._executor.submit(worker.run_job, job)

    def collect(self) -> Finished:
        """Return the jobs that have ended, without waiting."""
        finished: Finished = []
        while self.queue:
            job, future = self.queue[0]
            if not future.done():
                # The worker's own alarm normally acts first; a plugin may have disarmed it.
                if job.timeout and time.monotonic() - self._since > 3 * (job.timeout + SETUP_SECONDS):
                    finished.append((job, _timed_out(job)))
                    self._restart()
                break
            if error := future.exception():
                finished.append((job, _cause_of_death(job, error)))
                self._restart()
            else:
                finished.append((self.queue.popleft()[0], future.result()))
                self._since = time.monotonic()
        return finished

    def _restart(self) -> None:
        innocent = [job for job, _ in self.queue][1:]
        self.close()
        for job in innocent:
            self.submit(job)

    def close(self) -> None:
        """End the process now."""
        executor, self._executor = self._executor, None
        if executor:
            executor.shutdown(kill_workers=True)
        self.queue.clear()


def _timed_out(job: Job) -> TrialRecord:
    return TrialRecord("timeout", f"no result within the timeout of {job.timeout:g} s")


def _cause_of_death(job: Job, error: BaseException) -> TrialRecord:
    ending = re.search(r"\{(\w+)\((-?\d+)\)\}", str(error))
    if ending is None:
        return TrialRecord("failed", f"the worker process ended ({type(error).__name__})")
    name, code = ending.groups()
    if name == "SIGALRM" and job.timeout:
        return _timed_out(job)
    how = f"was killed by {name}" if name.startswith("SIG") else f"exited with status {code}"
    if name == "SIGKILL":
        how += ", perhaps for lack of memory"
    return TrialRecord("failed", f"the worker process {how}")


class LocalPool:
    """Runs jobs in ``workers`` processes, each with one BLAS and Numba thread."""

    def __init__(self, setup: Setup, workers: int) -> None:
        self.workers, self.machines = workers, [machine()]
        self._events: SimpleQueue[Any] = SimpleQueue()
        self._slots = [Slot(setup, self._events.put) for _ in range(workers)]

    def run(self, jobs: Iterator[Job]) -> Iterator[Finished]:
        """Yield the jobs that have ended, maybe none, at least every ``POLL_SECONDS``."""
        while True:
            # A second job waits at each worker, so that none idles while its result is saved.
            for depth in (0, 1):
                for slot in self._slots:
                    if len(slot.queue) == depth and (job := next(jobs, None)):
                        slot.submit(job)
            if not any(slot.queue for slot in self._slots):
                return
            with suppress(Empty):
                self._events.get(timeout=POLL_SECONDS)
            yield [pair for slot in self._slots for pair in slot.collect()]

    def close(self) -> None:
        for slot in self._slots:
            slot.close()
