"""Running jobs on a Dask cluster. Only the client writes the store."""

import logging
import pickle
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from loobench.core.errors import InputError, LoobenchError, warn
from loobench.runner.pool import POLL_SECONDS, Finished
from loobench.runner.remote import Bundle, admit, release, run_remotely
from loobench.runner.worker import Job
from loobench.store.records import TrialRecord

_LOST_SCHEDULER = "the connection to the Dask scheduler was lost; run again to resume"
_CONNECT_SECONDS = 10
_ROSTER_SECONDS = 0.5
# Dask blames every job that was queued on a worker that died. So a job that is lost twice runs with no other
# under way, and only if it is lost then too is it taken for the cause.
_LOSSES_TO_RUN_ALONE = 2


class _Roster:
    """Examines each worker when it first appears. ``admitted`` gives the threads of the live ones that passed."""

    def __init__(self, client: Any, bundle: Bundle) -> None:
        self._client, self._bundle = client, bundle
        self._refused: dict[str, str] = {}
        self._is_waiting = False
        self.admitted: dict[str, int] = {}
        self.machines: list[dict[str, Any]] = []

    def refresh(self) -> None:
        """Take note of the workers that came and went, and say so if none is left."""
        try:
            present: dict[str, int] = self._client.nthreads()
        except (OSError, AttributeError):
            # A client that has closed itself has no scheduler to ask.
            raise LoobenchError(_LOST_SCHEDULER) from None
        self.admitted = {address: threads for address, threads in present.items() if address in self.admitted}
        self._refused = {address: reason for address, reason in self._refused.items() if address in present}
        refused = {}
        for address, answer in self._examine(present.keys() - self.admitted.keys() - self._refused.keys()).items():
            if isinstance(answer, str):
                refused[address] = answer
            else:
                self.admitted[address] = present[address]
                if answer not in self.machines:
                    self.machines.append(answer)
        self._refused |= refused
        if present and not self.machines and len(self._refused) == len(present):
            address, reason = min(self._refused.items())
            raise InputError(f"no Dask worker has the client's code. {address} is refused, since {reason}")
        for address, reason in refused.items():
            warn(f"The Dask worker {address} gets no trials, since {reason}.")
        if not self.admitted and not self._is_waiting:
            state = "Every Dask worker was lost" if self.machines else "The scheduler has no worker yet"
            warn(f"{state}; waiting for one. After Ctrl-C, the same command resumes.")
        self._is_waiting = not self.admitted

    def _examine(self, addresses: set[str]) -> dict[str, Any]:
        """Each worker's machine, or why it is refused. One that cannot be reached is left for the next time."""
        if not addresses:
            return {}
        # Sent as bytes to a function that needs no import, so that a worker without loobench can say so itself.
        order = pickle.dumps((admit, self._bundle))

        def examine(dask_worker: Any) -> Any:
            try:
                function, bundle = pickle.loads(order)
                return function(bundle, dask_worker)
            except Exception as error:
                return f"it cannot run the client's loobench ({type(error).__name__}: {error})"

        answers = self._client.run(examine, workers=sorted(addresses), on_error="return")
        return {
            address: f"it cannot be examined ({answer!r})" if isinstance(answer, BaseException) else answer
            for address, answer in answers.items()
            if not isinstance(answer, OSError)
        }


class ClusterPool:
    """Runs jobs on the workers of the Dask scheduler at ``address``."""

    executor = "dask"

    def __init__(self, address: str, bundle: Bundle) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs the `dask` extra: pip install 'dask[distributed]'") from None
        try:
            self._client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._run, self._roster = bundle.run, _Roster(self._client, bundle)
        #: Each future's job, and the workers that may run it.
        self._running: dict[Any, tuple[Job, set[str]]] = {}
        self._again: deque[Job] = deque()
        self._suspects: deque[Job] = deque()
        self._losses: Counter[Job] = Counter()
        try:
            self._roster.refresh()
            while not self._roster.admitted:
                time.sleep(_ROSTER_SECONDS)
                self._roster.refresh()
        except BaseException:
            self.close()
            raise
        #: Grows as other kinds of machine join.
        self.machines = self._roster.machines
        self.workers = sum(self._roster.admitted.values())

    def run(self, jobs: Iterator[Job]) -> Iterator[Finished]:
        """As ``LocalPool.run``. The jobs of a worker that is lost run again."""
        from distributed import as_completed

        done = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        due = time.monotonic() + _ROSTER_SECONDS
        while True:
            if self._client.status != "running":
                raise LoobenchError(_LOST_SCHEDULER)
            if time.monotonic() >= due:
                yield self._records([(job, None) for job in self._follow_workers()])
                due = time.monotonic() + _ROSTER_SECONDS
            while (allowed := set(self._roster.admitted)) and (job := self._next(jobs)):
                key = f"trial-{uuid.uuid4().hex}"
                future = self._client.submit(run_remotely, self._run, job, key=key, workers=sorted(allowed))
                self._running[future] = job, allowed
                done.add(future)
            if not (self._running or self._again or self._suspects):
                if (job := next(jobs, None)) is None:
                    return
                self._again.append(job)
            batch = done.next_batch(block=False)
            if not batch:
                time.sleep(POLL_SECONDS / 10)
            # A future that was withdrawn no longer counts, whatever it brings.
            ended = [(self._running.pop(future)[0], result) for future, result in batch if future in self._running]
            yield self._records(ended)

    def _next(self, jobs: Iterator[Job]) -> Job | None:
        """The job to submit now, if there is room for one."""
        if self._suspects:
            return None if self._running else self._suspects.popleft()
        if self._losses and any(self._losses[job] >= _LOSSES_TO_RUN_ALONE for job, _ in self._running.values()):
            return None
        if len(self._running) >= max(64, 8 * sum(self._roster.admitted.values())):
            return None
        return self._again.popleft() if self._again else next(jobs, None)

    def _records(self, ended: list[tuple[Job, Any]]) -> Finished:
        """The records of jobs that have ended, given with Dask's results. Those that were lost are queued again."""
        finished: Finished = []
        for job, result in ended:
            if isinstance(result, TrialRecord):
                finished.append((job, result))
                continue
            if isinstance(result, str):
                # A new process has taken over this address, and has yet to be examined.
                self._roster.admitted.pop(result, None)
            else:
                self._losses[job] += 1
            if self._losses[job] < _LOSSES_TO_RUN_ALONE:
                self._again.append(job)
            elif self._losses[job] == _LOSSES_TO_RUN_ALONE:
                self._suspects.append(job)
            else:
                # Dask's own message names the worker's address, so only its kind is kept.
                cause = result[0].__name__ if isinstance(result, tuple) else "its worker died"
                message = f"the cluster lost this trial, even when it ran alone ({cause})"
                finished.append((job, TrialRecord("failed", message)))
        return finished

    def _follow_workers(self) -> list[Job]:
        """Let new workers share the jobs under way. Withdraw and return those whose workers are all gone."""
        self._roster.refresh()
        admitted = set(self._roster.admitted)
        stranded = [future for future, (_, allowed) in self._running.items() if not allowed & admitted]
        lost = [self._running.pop(future)[0] for future in stranded]
        if stranded:
            self._client.cancel(stranded)
        if widened := [future for future, (_, allowed) in self._running.items() if admitted - allowed]:
            # The scheduler may not have heard of the latest job yet, and then this is tried again.
            with suppress(KeyError):
                restrictions = {future.key: sorted(admitted) for future in widened}
                self._client.sync(self._client.scheduler.set_restrictions, worker=restrictions)
                self._running |= {future: (self._running[future][0], admitted) for future in widened}
        return lost

    def close(self) -> None:
        """Withdraw the jobs under way, and clear the workers of this run."""
        # The scheduler may be what went wrong, and then there is nothing left to release.
        with suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(list(self._running))
                if present := self._roster.admitted.keys() & self._client.nthreads().keys():
                    self._client.run(release, self._run, workers=sorted(present), on_error="ignore")
        # Closing while it tries to reconnect makes Dask log a traceback, for a loss that is reported in one line.
        log = logging.getLogger("distributed.client")
        log.addFilter(without_tracebacks := lambda record: not record.exc_info)
        try:
            self._client.close()
        finally:
            log.removeFilter(without_tracebacks)
