"""What a run was made with. It holds no path and no host name."""

import os
import platform
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import UTC, datetime
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from cpuinfo import get_cpu_info
from threadpoolctl import threadpool_info

from loobench.core import VERSION
from loobench.runner.privacy import scrub, scrubbed
from loobench.runner.timing import CLOCK_VERSION
from loobench.store.records import CLOCK
from loobench.suite.plan import Plan

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "pandas")


@cache
def processor_inquiry() -> "Future[dict[str, Any]]":
    """Start to ask what the processor is. That takes another process up to a second, so ask early."""
    return ThreadPoolExecutor(1).submit(get_cpu_info)


def machine() -> dict[str, Any]:
    """The hardware and the numerical libraries of this process."""
    # Only loaded libraries are seen, and NumPy and SciPy each bring their own.
    import_module("scipy.linalg")
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {
        "cpu": processor_inquiry().result().get("brand_raw") or platform.machine(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "blas": sorted({f"{pool['internal_api']} {pool['version']} {pool.get('architecture', '')}" for pool in pools}),
        "versions": {"python": platform.python_version(), "loobench": VERSION}
        | {name: metadata.version(name) for name in _LIBRARIES},
    }


def _git(folder: Path, *arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=20).stdout.strip()


def git_state(file: Path) -> dict[str, Any] | None:
    """The commit of the repository that tracks ``file``, and whether its tracked files differ from it."""
    folder = file.absolute().parent
    try:
        _git(folder, "ls-files", "--error-unmatch", "--", file.name)
        commit, date = _git(folder, "log", "-1", "--format=%H %cI").split()
        is_dirty = bool(_git(folder, "status", "--porcelain", "--untracked-files=no"))
    except (OSError, ValueError, subprocess.SubprocessError):
        return None
    return {"commit": commit, "date": date, "dirty": is_dirty, "ancestors": ancestors_of(commit, folder)}


def ancestors_of(commit: str, folder: Path) -> int:
    """The length of a commit's history, which exceeds that of every commit in it. 0 if git does not know it there."""
    try:
        return int(_git(folder, "rev-list", "--count", "--end-of-options", commit, "--"))
    except (OSError, ValueError, subprocess.SubprocessError):
        return 0


def provenance(plan: Plan, workers: int, machines: list[dict[str, Any]], executor: str) -> dict[str, Any]:
    """The record of one invocation, whose trials ran on ``machines``."""
    record = {
        "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "machines": machines,
        "workers": workers,
        "threads_per_worker": 1,
        "executor": executor,
        CLOCK: CLOCK_VERSION,
        "plugins": {plugin.origin: plugin.version for plugin in plan.registry.plugins if not plugin.error},
        "git": {"suite": git_state(plan.suite.path), "loobench": git_state(Path(__file__))},
        "suite": plan.suite.text,
    }
    return scrubbed(record)


def command_line(words: Sequence[str], flags: Mapping[str, object]) -> str:
    """The command that repeats a run. A flag is left out for None, and given once for each item of a list."""
    for flag, given in flags.items():
        values = given if isinstance(given, list) else [] if given is None else [given]
        words = [*words, *(word for value in values for word in (flag, str(value)))]
    return scrub(shlex.join(["loobench", *words]))
