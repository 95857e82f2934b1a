"""What a run was made with. It holds no path and no host name."""

import os
import platform
import subprocess
from datetime import UTC, datetime
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

import loobench
from loobench.runner.privacy import scrub
from loobench.runner.processor import processor_name
from loobench.suite.plan import Plan

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "pandas")


def machine() -> dict[str, Any]:
    """The hardware and the numerical libraries of this process."""
    # Only loaded libraries are seen, and NumPy and SciPy each bring their own.
    import_module("scipy.linalg")
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {
        "cpu": processor_name(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "blas": sorted({f"{pool['internal_api']} {pool['version']} {pool.get('architecture', '')}" for pool in pools}),
        "versions": {"python": platform.python_version(), "loobench": loobench.__version__}
        | {name: metadata.version(name) for name in _LIBRARIES},
    }


def git_state(file: Path) -> dict[str, Any] | None:
    """The commit of the repository that tracks ``file``, and whether its tracked files differ from it."""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(file.absolute().parent), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=20).stdout.strip()

    try:
        git("ls-files", "--error-unmatch", "--", file.name)
        commit, date = git("log", "-1", "--format=%H %cI").split()
        return {"commit": commit, "date": date, "dirty": bool(git("status", "--porcelain", "--untracked-files=no"))}
    except (OSError, ValueError, subprocess.SubprocessError):
        return None


def provenance(plan: Plan, workers: int, machines: list[dict[str, Any]], executor: str) -> dict[str, Any]:
    """The record of one invocation, whose trials ran on ``machines``."""
    return {
        "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "machines": machines,
        "workers": workers,
        "threads_per_worker": 1,
        "executor": executor,
        "plugins": {plugin.origin: plugin.version for plugin in plan.registry.plugins if not plugin.error},
        "git": {"suite": git_state(plan.suite.path), "loobench": git_state(Path(loobench.__file__))},
        "suite": scrub(plan.suite.text),
    }
