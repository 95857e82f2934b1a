"""Running jobs on a Dask cluster.

A Dask task hands its trial to a child process, exactly as the local pool does. Time limits and
crashes then act on that child and never on the Dask worker. Only the client writes the store.
"""

import multiprocessing
import shutil
import tempfile
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from loobench.core.errors import InputError, LoobenchError, LoobenchWarning
from loobench.runner.identity import Identifier
from loobench.runner.pool import POLL_SECONDS, Finished, Slot
from loobench.runner.provenance import machine
from loobench.runner.worker import Job, Setup
from loobench.store.records import TrialRecord

_CONNECT_SECONDS = 10
# If the client vanishes, its worker processes leave after this long.
_IDLE_SECONDS = 120


@dataclass(frozen=True)
class Bundle:
    """The local files that a run needs, each under a relative name, and the digests of all its code."""

    run: str
    contents: dict[str, bytes]
    plugin_files: dict[str, str]
    data_files: dict[str, str]
    digests: dict[str, str]


def pack(plugin_files: dict[str, Path], identifier: Identifier) -> Bundle:
    """Gather plugin files, the helper modules beside them, and data files."""
    plugins = identifier.finder.of_modules(plugin_files)
    sources = [plugins, *identifier.sources.values()]
    modules = {name: path for found in sources for name, path in found.files.items()}
    folders = list(dict.fromkeys(path.parent for path in plugin_files.values()))
    names: dict[Path, str] = {}
    for module, path in modules.items():
        top = module.partition(".")[0]
        for number, folder in enumerate(folders):
            if top != "loobench" and (path.parent == folder or path.is_relative_to(folder / top)):
                names[path] = f"code{number}/{path.relative_to(folder).as_posix()}"
    names |= {path: f"data{number}/{path.name}" for number, path in enumerate(identifier.data_files)}
    return Bundle(
        run=uuid.uuid4().hex,
        contents={name: path.read_bytes() for path, name in names.items()},
        plugin_files={module: names[path] for module, path in plugin_files.items()},
        data_files={str(path): names[path] for path in identifier.data_files},
        digests={name: digest for found in sources for name, digest in found.digests.items()},
    )


@dataclass
class _Unpacked:
    """A run's files on one Dask worker, and a child process for each of its threads."""

    folder: Path
    setup: Setup
    slots: dict[int, tuple[Slot, threading.Event]] = field(default_factory=dict)


_runs: dict[str, _Unpacked] = {}
_runs_lock = threading.Lock()


def _unpack(bundle: Bundle) -> _Unpacked:
    with _runs_lock:
        if bundle.run not in _runs:
            from distributed import get_worker

            folder = Path(tempfile.mkdtemp(prefix="loobench-", dir=get_worker().local_directory))
            for name, content in bundle.contents.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
            plugin_files = {module: folder / name for module, name in bundle.plugin_files.items()}
            moved = {original: folder / name for original, name in bundle.data_files.items()}
            _runs[bundle.run] = _Unpacked(folder, Setup(plugin_files, moved, bundle.digests))
            # Dask's workers are daemons, which Python forbids to have children lest those be orphaned.
            # Ours end with their parent.
            multiprocessing.current_process().daemon = False
        return _runs[bundle.run]


def _hold(bundle: Bundle) -> Bundle:
    return bundle


def _run_remotely(bundle: Bundle, job: Job) -> TrialRecord:
    unpacked, thread = _unpack(bundle), threading.get_ident()
    if thread not in unpacked.slots:
        event = threading.Event()
        unpacked.slots[thread] = Slot(unpacked.setup, lambda _: event.set(), _IDLE_SECONDS), event
    slot, woken = unpacked.slots[thread]
    slot.submit(job)
    while bundle.run in _runs:
        woken.wait(POLL_SECONDS)
        woken.clear()
        with _runs_lock:
            if finished := slot.collect():
                return finished[0][1]
    return TrialRecord("failed", "the run was stopped")


def _release(run: str) -> None:
    with _runs_lock:
        if unpacked := _runs.pop(run, None):
            for slot, _ in list(unpacked.slots.values()):
                slot.close()
            shutil.rmtree(unpacked.folder, ignore_errors=True)


class ClusterPool:
    """Runs jobs on the workers of the Dask scheduler at ``address``."""

    def __init__(self, address: str, bundle: Bundle) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs the `dask` extra: pip install 'dask[distributed]'") from None
        try:
            self._client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._bundle = bundle
        self._running: dict[Any, Job] = {}
        try:
            if not self._client.nthreads():
                warnings.warn("The scheduler has no worker yet; waiting for one.", LoobenchWarning, stacklevel=2)
                self._client.wait_for_workers(1)
            found = self._client.run(machine).values()
        except Exception as error:
            self._client.close()
            raise InputError(f"the Dask workers cannot run loobench; install it there. {error}") from None
        self.machines = list({str(description): description for description in found}.values())
        self.workers = sum(self._client.nthreads().values())

    def run(self, jobs: Iterator[Job]) -> Iterator[Finished]:
        """As ``LocalPool.run``. Dask reruns the jobs of a worker that is lost."""
        from distributed import as_completed

        # A task's result, unlike scattered data, is rebuilt if the worker that held it dies.
        with warnings.catch_warnings(action="ignore"):
            bundle = self._client.submit(_hold, self._bundle, key=f"loobench-files-{self._bundle.run}")
        done = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        while True:
            while len(self._running) < max(64, 8 * self.workers) and (job := next(jobs, None)):
                future = self._client.submit(_run_remotely, bundle, job, key=f"trial-{uuid.uuid4().hex}")
                self._running[future] = job
                done.add(future)
            if not self._running:
                return
            if self._client.status != "running":
                raise LoobenchError("the connection to the Dask scheduler was lost; run again to resume")
            batch = done.next_batch(block=False)
            if not batch:
                time.sleep(POLL_SECONDS / 10)
            yield [(self._running.pop(future), _record(result)) for future, result in batch]

    def close(self) -> None:
        # The scheduler may be what went wrong, and then there is nothing left to release.
        with suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(list(self._running))
                self._client.run(_release, self._bundle.run, on_error="ignore")
        self._client.close()


def _record(result: Any) -> TrialRecord:
    if isinstance(result, TrialRecord):
        return result
    # Dask's own message names the worker's address, so only its kind is kept.
    kind = result[0] if isinstance(result, tuple) else type(result)
    return TrialRecord("failed", f"the cluster lost this trial ({kind.__name__})")
