"""Child processes that Ctrl-C does not reach, and that are ended together with their own children."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path


def start(
    command: list[str], folder: Path, variables: dict[str, str], errors: int | None = None
) -> "subprocess.Popen[str]":
    """Start a process in a group of its own, with pipes to its standard input and output."""
    return subprocess.Popen(
        command,
        cwd=folder,
        env=variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=errors,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    )


def end(process: "subprocess.Popen[str]") -> None:
    """End a process from ``start`` and whatever it started, and wait for it."""
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()
    process.wait()
    if process.stdin:
        with suppress(OSError):
            process.stdin.close()
