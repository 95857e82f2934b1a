"""The inside of a worker process."""

import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from loobench.core.component import with_files_moved
from loobench.core.errors import LoobenchError
from loobench.registry import import_file
from loobench.runner.privacy import scrubbed_trial
from loobench.runner.sources import file_digest, find_module
from loobench.runner.trial import TrialRunner, TrialSpec, failure
from loobench.store.records import TrialRecord

_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Job:
    """One trial. Its spec stays pickled until a worker, which has the plugins loaded, needs it."""

    key: str
    repeat: int
    spec: bytes
    timeout: float | None


@dataclass(frozen=True)
class Setup:
    """What a worker needs before its first trial.

    On a cluster, ``moved`` maps the client's data files to their copies, and ``digests`` gives the
    client's source for each module, which the worker's must equal.
    """

    plugin_files: dict[str, Path]
    moved: dict[str, Path] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)


class _Worker:
    def __init__(self) -> None:
        self.setup = Setup({})
        self._runner, self._ready = TrialRunner(), False
        self._specs: dict[str, TrialSpec] = {}

    def _prepare(self) -> None:
        for name, path in self.setup.plugin_files.items():
            import_file(name, path)
        for name, digest in self.setup.digests.items():
            spec = find_module(name)
            if not (spec and spec.origin and file_digest(Path(spec.origin)) == digest):
                raise LoobenchError(f"module {name} is missing or different on a worker; install the client's version")
        self._ready = True

    def _relocated(self, component: Any) -> Any:
        if not (component and self.setup.moved):
            return component
        return with_files_moved(component, lambda owner, parameter, path: self.setup.moved[str(path)])

    def _load(self, job: Job) -> TrialSpec:
        if not self._ready:
            self._prepare()
        spec: TrialSpec = pickle.loads(job.spec)
        parts = {part: self._relocated(getattr(spec, part)) for part in ("dataset", "learner", "method")}
        # Collections then skip the libraries loaded so far, and are too short to disturb a time.
        gc.freeze()
        return replace(spec, **parts, metrics=tuple(map(self._relocated, spec.metrics)))

    def run(self, job: Job) -> TrialRecord:
        try:
            if job.key not in self._specs:
                self._specs[job.key] = self._load(job)
            record = self._runner.run(self._specs[job.key], job.repeat)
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
    _worker.setup = setup


def _follow(parent: int) -> None:
    import psutil

    while psutil.pid_exists(parent):
        time.sleep(1)
    os._exit(1)


def run_job(job: Job) -> TrialRecord:
    """Run one trial in this worker."""
    return _worker.run(job)
