"""The alarm that ends a worker process at a time limit. Nothing gentler stops a hang inside compiled code."""

import faulthandler
import os
import signal
import tempfile
import time
from functools import cache
from pathlib import Path

_WITNESS_VARIABLE = "LOOBENCH_ALARM_FILE"
_watchdog_due: float | None = None


def set_alarm(seconds: float) -> float:
    """Have this process ended after ``seconds`` (0: never); return what was left."""
    if hasattr(signal, "setitimer"):
        return signal.setitimer(signal.ITIMER_REAL, seconds)[0]
    # Windows has no such timer. This watchdog is a thread of C, which acts even while the interpreter is held.
    global _watchdog_due
    now = time.monotonic()
    left = 0.0 if _watchdog_due is None else max(_watchdog_due - now, 1e-3)
    faulthandler.cancel_dump_traceback_later()
    _watchdog_due = now + seconds if seconds else None
    if seconds:
        faulthandler.dump_traceback_later(seconds, exit=True, file=_witness_file())
    return left


@cache
def _witness_file() -> int:
    return os.open(os.environ.get(_WITNESS_VARIABLE, os.devnull), os.O_WRONLY | os.O_APPEND)


class AlarmWitness:
    """Tells a parent whether the watchdog ended its child, which the exit status does not.

    The watchdog writes to a file, which the child finds through ``variables``.
    """

    def __init__(self) -> None:
        self._path: Path | None = None
        self.variables: dict[str, str] = {}
        if not hasattr(signal, "setitimer"):
            descriptor, name = tempfile.mkstemp(prefix="loobench-alarm-")
            os.close(descriptor)
            self._path, self.variables = Path(name), {_WITNESS_VARIABLE: name}

    def rang(self) -> bool:
        """Whether the watchdog has acted since this was last asked."""
        if self._path is None or not self._path.stat().st_size:
            return False
        self._path.write_bytes(b"")
        return True

    def close(self) -> None:
        """Remove the file."""
        if self._path:
            self._path.unlink(missing_ok=True)
