"""The program that runs one revision's trials or benchmarks, each when it is told to.

It is started by its path, and imports the loobench of that revision, which may be older or newer than this file. So
it may use only what every version since 0.3 has. It lets that version plan the suite and write the store, and
takes the place of its pool of workers. Orders and replies are lines of JSON.
"""

import ctypes
import json
import os
import pickle
import runpy
import sys
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

_ADDR_NO_RANDOMIZE = 0x40000
_QUERY = 0xFFFFFFFF


class _Channel:
    """Standard input and output, moved to where no plugin reads or prints."""

    def __init__(self) -> None:
        self._orders = os.fdopen(os.dup(0), encoding="utf-8")
        self._replies = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def receive(self) -> Any:
        line = self._orders.readline()
        if not line:
            os._exit(1)
        order = json.loads(line)
        if order.get("core") is not None:
            os.sched_setaffinity(0, [order["core"]])
        return order

    def send(self, **reply: Any) -> None:
        print(json.dumps(reply), file=self._replies, flush=True)


def _serve(channel: _Channel, request: dict[str, Any]) -> None:
    from loobench.runner import execution, pool, worker
    from loobench.store.records import TrialRecord
    from loobench.suite.loading import load_suite
    from loobench.suite.plan import plan_suite

    with warnings.catch_warnings(record=True) as caught:
        try:
            files = [Path(path) for path in request["plugins"]]
            suite = load_suite(request["suite"])
            plan = plan_suite(suite, repeats=request["repeats"], seed=request["seed"], plugins=files)
        finally:
            for warning in caught:
                channel.send(warning=str(warning.message))

    def run_as_ordered(_: object, jobs: Iterator[Any]) -> Iterator[list[tuple[Any, TrialRecord]]]:
        waiting = {(job.key, job.repeat): job for job in jobs}
        worker.start(worker.Setup(plan.registry.files), request["parent"])
        specs = {job.key: pickle.loads(job.spec) for (_, repeat), job in waiting.items() if repeat == 0}
        channel.send(
            trials=[(job.key, job.repeat, job.timeout) for job in waiting.values()],
            code={key: spec.work_key for key, spec in specs.items()},
        )
        while "store" not in (order := channel.receive()):
            if "audit" in order:
                channel.send(faults=_audit(specs[order["audit"]].learner))
                continue
            record = asdict(worker.run_job(waiting[tuple(order["run"])]))
            # A comparison has no use for kept answers, which are bytes.
            record.pop("answers", None)
            channel.send(record=record)
        # The records come back to be stored only now, so that no writing falls between the two trials of a pair.
        yield [(waiting[key, repeat], TrialRecord(**record)) for key, repeat, record in order["store"]]

    describe = vars(execution)["provenance"]

    def provenance(*arguments: Any, **options: Any) -> Any:
        return describe(*arguments, **options) | request["provenance"]

    pool.LocalPool.run = run_as_ordered  # type: ignore[method-assign, assignment]
    vars(execution)["provenance"] = provenance
    options = execution.RunOptions(jobs=1, only=request["only"])
    execution.execute(plan, Path(request["folder"]), options, request["command"], lambda *_: None)


def _audit(learner: Any) -> list[str] | None:
    """The checks that an exact learner fails, or None if it claims no exact bound."""
    from loobench.testing import examine_learner

    if learner is None or learner.bound_guarantee().label != "exact":
        return None
    has_tau = not (learner.missing_bound("leave_one_out") and learner.missing_bound("replace_one"))
    if not (has_tau or getattr(learner, "bounds_labels", False)):
        return None
    return [f"{check.name}: {check.detail}." for check in examine_learner(learner).failures]


def _loaded_files() -> list[str]:
    # Asking a lazy module for an attribute would load it.
    loaded = [getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())]
    return [path for path in loaded if isinstance(path, str) and path != __file__]


def _fix_addresses() -> None:
    """Start again with Linux's random placement of memory off, for this process alone.

    By that placement, one process runs the same code a per cent or two faster than the next, for as long as it lives.
    Pairing cannot cancel that. A container may forbid the change, and then the process goes on as it is.
    """
    if sys.platform == "linux" and "--placed" not in sys.argv:
        personality = ctypes.CDLL(None).personality
        personality.argtypes = [ctypes.c_ulong]
        if personality(personality(_QUERY) | _ADDR_NO_RANDOMIZE) != -1:
            os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:], "--placed"])


def _main() -> None:
    _fix_addresses()
    channel = _Channel()
    request = channel.receive()
    try:
        if "benchmarks" in request:
            runpy.run_path(str(Path(__file__).with_name("pytest_driver.py")))["serve"](channel, request)
        else:
            _serve(channel, request)
        channel.send(loaded=_loaded_files())
    except Exception as error:
        if request["debug"]:
            traceback.print_exc()
        is_ours = any(kind.__name__ == "LoobenchError" for kind in type(error).__mro__)
        channel.send(error=str(error) if is_ours else f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    _main()
