"""One side of a comparison: the process that runs a revision's trials, started again whenever a trial ends it."""

import json
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from loobench.continuous.checkout import Checkout, end
from loobench.core.errors import InputError, warn
from loobench.core.threads import ONE_THREAD
from loobench.core.wording import first_few
from loobench.runner.pool import POLL_SECONDS, how_it_ended, longest_wait, record_of_death, timed_out
from loobench.runner.sources import file_digest

#: A cell's key, and a repeat.
Trial = tuple[str, int]
#: The fields of a ``TrialRecord``, as that revision has them.
Record = dict[str, Any]


class _Died(Exception):
    """The process ended without a reply."""


class Side:
    """Gives orders to ``driver.py`` under a revision's Python. ``request`` says what that is to run."""

    def __init__(self, checkout: Checkout, python: Path, request: dict[str, Any]) -> None:
        self.checkout, self.folder = checkout, Path(tempfile.mkdtemp(dir=checkout.folder), "run")
        self._python = python
        self._request = request | {"folder": str(self.folder), "parent": os.getpid()}
        self._timeouts: dict[str, float | None] = {}
        #: For each cell's key, a digest of its learner and its method, with their code.
        self.code: dict[str, str] = {}
        #: The core that trials run on, if they are tied to one.
        self.core: int | None = None
        self._launch()

    def _launch(self) -> None:
        folder = self.checkout.mirrored(Path.cwd())
        folder.mkdir(parents=True, exist_ok=True)
        command = [str(self._python), "-P", str(Path(__file__).with_name("driver.py"))]
        # With one seed for hashes, the order of sets and the layout of dictionaries favour neither side.
        hash_seed = os.environ.get("PYTHONHASHSEED", "0")
        self._process = self.checkout.start(command, folder, None, PYTHONHASHSEED=hash_seed, **ONE_THREAD)
        self._replies: SimpleQueue[str] = SimpleQueue()
        threading.Thread(target=_forward, args=[self._process, self._replies], daemon=True).start()
        self._send(self._request)

    def planned(self) -> list[Trial]:
        """Wait until the revision has planned the suite, and return the trials that it can run."""
        reply = self._required_reply()
        self._timeouts, self.code = {key: timeout for key, _, timeout in reply["trials"]}, reply.get("code", {})
        return [(key, repeat) for key, repeat, _ in reply["trials"]]

    def audit(self, key: str) -> list[str] | None:
        """The checks that a cell's learner fails, or None if it claims no exact bound."""
        self._send({"audit": key})
        return self._required_reply()["faults"]

    def run(self, trial: Trial) -> Record:
        """Run one trial, and wait for its end."""
        timeout = self._timeouts[trial[0]]
        self._send({"run": trial, "core": self.core})
        try:
            return self._reply(longest_wait(timeout))["record"]
        except _Died:
            record = record_of_death(self._process.returncode, timeout)
        except TimeoutError:
            record = timed_out(timeout)
        end(self._process)
        self._launch()
        self.planned()
        return {"status": record.status, "message": record.message}

    def store(self, records: dict[Trial, Record]) -> None:
        """Have the revision write its trials to its run folder."""
        self._send({"store": [(*trial, record) for trial, record in records.items()]})
        self._check_shared_code([Path(path) for path in self._required_reply()["loaded"]])

    def close(self) -> None:
        """End the process now."""
        end(self._process)

    def _check_shared_code(self, loaded: list[Path]) -> None:
        """Code that both sides import from the working tree itself is not compared, so it must not have changed."""
        repository = self.checkout.repository
        # An environment, or the folder for temporary files, may lie inside the working tree.
        apart = [Path(sys.prefix), Path(sys.base_prefix), self.checkout.folder]
        apart = [folder for folder in apart if folder.is_relative_to(repository)]
        inside = [path for path in loaded if path.is_relative_to(repository)]
        shared = sorted(path for path in inside if not any(map(path.is_relative_to, apart)))
        if not shared or self.checkout.revision.uncommitted:
            return
        names = first_few(str(path.relative_to(repository)) for path in shared)
        message = f"{self.checkout.revision} imported {names} from the working tree, so changes there are not compared"
        own = {path: self.checkout.mirrored(path) for path in shared}
        if any(copy.is_file() and file_digest(copy) != file_digest(path) for path, copy in own.items()):
            raise InputError(f"{message}, and there are some. Import it by a path that is relative to the plugin")
        warn(f"{message}.")

    def _send(self, order: dict[str, Any]) -> None:
        # A process that has died is noticed by its lack of a reply.
        with suppress(OSError):
            print(json.dumps(order), file=self._process.stdin, flush=True)

    def _required_reply(self) -> dict[str, Any]:
        try:
            return self._reply(math.inf)
        except _Died:
            raise self._cannot_run(f"its process {how_it_ended(self._process.returncode)}") from None

    def _reply(self, seconds: float) -> dict[str, Any]:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            had_ended = self._process.poll() is not None
            try:
                reply: dict[str, Any] = json.loads(self._replies.get(timeout=POLL_SECONDS))
            except Empty:
                if had_ended:
                    raise _Died from None
                continue
            except ValueError:
                # Something printed while Python started, before the driver could set that aside.
                continue
            if "error" in reply:
                raise self._cannot_run(reply["error"])
            if "warning" not in reply:
                return reply
            warn(f"{self.checkout.revision}: {self._in_users_terms(reply['warning'])}")
        raise TimeoutError

    def _cannot_run(self, cause: str) -> InputError:
        work = "benchmarks" if "benchmarks" in self._request else "suite"
        return InputError(f"{self.checkout.revision} cannot run the {work}: {self._in_users_terms(cause)}")

    def _in_users_terms(self, text: str) -> str:
        """Name files as the repository does, since the checkout is gone by the time that this is read."""
        root = self.checkout.mirrored(Path(self.checkout.repository.anchor))
        return text.replace(f"{self.checkout.tree}{os.sep}", "").replace(str(root), "")


def _forward(process: "subprocess.Popen[str]", replies: "SimpleQueue[str]") -> None:
    if process.stdout:
        with process.stdout as lines:
            for line in lines:
                replies.put(line)
