"""The part of ``driver.py`` that runs a revision's pytest benchmarks, each as often as it is told to.

It imports nothing of loobench, which the revision may have in another version.
"""

import json
import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pytest
from _pytest.runner import runtestprotocol

# Many short turns pair better than a few long ones. The project's own settings may switch benchmarks off.
_OPTIONS = ["--benchmark-enable", "--benchmark-max-time=0.01", "--benchmark-min-rounds=1"]
_SWITCHED_OFF = {"xdist": "--numprocesses=0", "pytest_cov": "--no-cov"}


class _OnOrders:
    def __init__(self, channel: Any) -> None:
        self._channel, self._fixture = channel, None
        self.problems: list[str] = []
        self.has_served = False

    @pytest.hookimpl(tryfirst=True)
    def pytest_configure(self, config: pytest.Config) -> None:
        config.option.benchmark_skip = False

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self.problems.append(f"{report.nodeid}: {report.longreprtext.splitlines()[-1].removeprefix('E').strip()}")

    def pytest_runtest_call(self, item: Any) -> None:
        self._fixture = item.funcargs["benchmark"]

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        items = {item.nodeid: item for item in session.items if "benchmark" in getattr(item, "fixturenames", ())}
        if items and not self.problems:
            self._channel.send(trials=[(name, 0, None) for name in items])
            while "run" in (order := self._channel.receive()):
                self._channel.send(record=self._run(items[order["run"][0]]))
            self.has_served = True
        return True

    def _run(self, item: Any) -> dict[str, Any]:
        # A module's fixtures stay from one turn to the next, until a benchmark of another module is ordered.
        item.session._setupstate.teardown_exact(item.parent)
        self._fixture = None
        for report in runtestprotocol(item, log=False, nextitem=item.parent):
            if report.failed:
                crash = getattr(report.longrepr, "reprcrash", None)
                return {"status": "failed", "message": (crash.message if crash else report.longreprtext).split("\n")[0]}
            if report.skipped:
                reason = report.longrepr[2] if isinstance(report.longrepr, tuple) else "it is expected to fail"
                return {"status": "skipped", "message": reason}
        fixture: Any = self._fixture
        if not (fixture and fixture.stats):
            return {"status": "skipped", "message": "it timed nothing"}
        given = {"params": fixture.params, "extra_info": fixture.extra_info}
        plain = json.loads(json.dumps(given, default=_plain, skipkeys=True))
        return {"status": "ok", "seconds": fixture.stats.stats.median} | plain


def _plain(value: Any) -> Any:
    """A NumPy scalar as a number, and anything else as pytest-benchmark writes it."""
    return value.item() if getattr(value, "shape", None) == () else f"UNSERIALIZABLE[{value!r}]"


def serve(channel: Any, request: dict[str, Any]) -> None:
    if not find_spec("pytest_benchmark"):
        raise ModuleNotFoundError("pytest-benchmark is not installed")
    # Inherited from a test that runs this command, it would switch benchmarks off.
    os.environ.pop("PYTEST_XDIST_WORKER", None)
    # As `python -m pytest` does.
    sys.path.insert(0, str(Path.cwd()))
    if not request["debug"]:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    options = [*_OPTIONS, *(option for plugin, option in _SWITCHED_OFF.items() if find_spec(plugin))]
    # Pairs need no probe, and a revision of loobench itself may lack the plugin that this environment names.
    options += ["-p", "no:loobench", f"--basetemp={request['folder']}"]
    plugin = _OnOrders(channel)
    status = pytest.main([*options, request["benchmarks"]], [plugin])
    if not plugin.has_served:
        is_empty = status in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)
        ending = "no test there takes the `benchmark` fixture" if is_empty else f"pytest exited with status {status:d}"
        channel.send(error="; ".join(plugin.problems) or ending)
