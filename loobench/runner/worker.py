"""The inside of a worker process."""

import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import psutil
from loky import process_executor

from loobench.core.component import with_files_moved
from loobench.core.errors import LoobenchError
from loobench.registry import import_file
from loobench.runner.privacy import scrubbed_trial
from loobench.runner.sources import Requirements
from loobench.runner.trial import TrialRunner, TrialSpec, failure
from loobench.store.records import TrialRecord

#: Each job's record, and the seconds for which it kept the worker busy.
Batch = list[tuple[TrialRecord, float]]

_PR_SET_PDEATHSIG = 1
_LEAST_LEAK_BYTES = 2 << 30
_LONGEST_BATCH_SECONDS = 0.5


@dataclass(frozen=True)
class Job:
    """One trial. Its spec stays pickled until a worker, which has the plugins loaded, needs it."""

    key: str
    repeat: int
    spec: bytes
    timeout: float | None
    #: The same trial with its kept answers, if only its metrics are to be computed.
    answered: TrialRecord | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Setup:
    """What a worker needs before its first trial.

    On a cluster, ``moved`` maps the client's data files to their copies, and ``requirements`` gives the
    client's code, which the worker's must equal.
    """

    plugin_files: dict[str, Path]
    moved: dict[str, Path] = field(default_factory=dict)
    requirements: Requirements = field(default_factory=Requirements)


class _Worker:
    def __init__(self) -> None:
        self.setup = Setup({})
        self._runner = TrialRunner()
        self._specs: dict[str, TrialSpec] = {}

    def _relocated(self, component: Any) -> Any:
        if not (component and self.setup.moved):
            return component
        return with_files_moved(component, lambda owner, parameter, path: self.setup.moved[str(path)])

    def _load(self, job: Job) -> TrialSpec:
        if not self._specs:
            for name, path in self.setup.plugin_files.items():
                import_file(name, path)
            if differences := self.setup.requirements.differences():
                raise LoobenchError(f"a worker differs from the client: {differences[0]}")
        spec: TrialSpec = pickle.loads(job.spec)
        parts = {part: self._relocated(getattr(spec, part)) for part in ("dataset", "learner", "method")}
        # Collections then skip the libraries loaded so far, and are too short to disturb a time.
        gc.freeze()
        return replace(spec, **parts, metrics=tuple(map(self._relocated, spec.metrics)))

    def run(self, job: Job) -> TrialRecord:
        try:
            if job.key not in self._specs:
                self._specs[job.key] = self._load(job)
            record = self._runner.run(self._specs[job.key], job.repeat, job.answered)
        except BaseException as error:
            record = failure(error)
        return scrubbed_trial(record)


_worker = _Worker()


def start(setup: Setup, parent: int) -> None:
    """Make this process a worker that leaves Ctrl-C to its parent and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Standard output is for results; what a plugin prints is not one.
    os.dup2(2, 1)
    sys.dont_write_bytecode = bool(setup.plugin_files) or sys.dont_write_bytecode
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(1)
    else:
        threading.Thread(target=_follow, args=[parent], daemon=True).start()
    # loky replaces a worker that has grown by 300 MB since its first job, as compiling or one large trial makes it do.
    # Only one that outgrows its share of the machine is taken to leak.
    share = psutil.virtual_memory().total // (os.cpu_count() or 1)
    process_executor._MAX_MEMORY_LEAK_SIZE = max(share, _LEAST_LEAK_BYTES)
    _worker.setup = setup


def _follow(parent: int) -> None:
    while psutil.pid_exists(parent):
        time.sleep(1)
    os._exit(1)


def run_job(job: Job) -> TrialRecord:
    """Run one trial in this worker."""
    return _worker.run(job)


def run_batch(jobs: Sequence[Job]) -> Batch:
    """Run the first jobs, or all. It stops early if they are slower than expected, so that results are soon saved."""
    done: Batch = []
    deadline = time.perf_counter() + _LONGEST_BATCH_SECONDS
    for job in jobs:
        started = time.perf_counter()
        done.append((run_job(job), time.perf_counter() - started))
        if time.perf_counter() > deadline:
            break
    return done
