"""The memory that a method's work takes."""

import math
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from loobench.core.facts import ANY_TASK
from loobench.core.metric import Metric, Outcome

# The tracker's own tables and the allocator's gaps are resident too, and stay well within this.
_RESIDENT_FACTOR, _RESIDENT_SLACK = 4, 16 << 20


class PeakMemory(Metric):
    """The most bytes that the timed work holds at once, beyond its input. Compiled code's allocations count."""

    name = "peak-memory"
    task = ANY_TASK
    title = "Peak memory in bytes"
    better = "lower"
    values = "non-negative"
    tolerance = 0.1

    def compute(self, outcome: Outcome) -> float:
        if not outcome.trial or sys.platform == "win32":
            return math.nan
        if not outcome.trial.has_run:
            outcome.trial.run()
        return peak_bytes(outcome.trial.run)


def peak_bytes(work: Callable[[], object]) -> int:
    """The high-water mark of the heap during a call, in all threads of this process.

    Memray cannot see a direct call of ``malloc``, as through ctypes. Where the resident memory grew by far more than
    it saw, that growth counts instead.
    """
    import memray

    with tempfile.TemporaryDirectory() as folder:
        file, summary = Path(folder, "allocations"), memray.FileFormat.AGGREGATED_ALLOCATIONS
        with memray.Tracker(file, trace_python_allocators=True, file_format=summary):
            before = _resident_peak(reset=True)
            work()
            growth = _resident_peak() - before if before else 0
        with memray.FileReader(file) as reader:
            heap = reader.metadata.peak_memory
    return growth if growth > _RESIDENT_FACTOR * heap + _RESIDENT_SLACK else heap


def _resident_peak(*, reset: bool = False) -> int:
    """Linux's high-water mark of resident memory, or 0 where it cannot be had."""
    try:
        if reset:
            Path("/proc/self/clear_refs").write_bytes(b"5")
        with Path("/proc/self/status").open("rb", buffering=0) as status:
            return 1024 * sum(map(int, re.findall(rb"VmHWM:\s+(\d+)", status.read(2048))))
    except OSError:
        return 0
