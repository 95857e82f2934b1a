"""The measure of a machine's pace."""

import statistics
import time

import numpy as np

_PROBE_INTERVAL = 0.02


class Probe:
    """A fixed workload, timed every 20 ms, by which comparisons correct for a machine's drift.

    Stored runs are compared through it, so it must never change.
    """

    def __init__(self) -> None:
        self._matrix = np.sin(np.arange(96.0 * 96)).reshape(96, 96)
        self._seconds, self._due = 0.0, 0.0

    def _work(self) -> float:
        start, total = time.perf_counter(), 0.0
        for i in range(600):
            total += i * 0.5
        for row in self._matrix[:16]:
            total += np.abs(row - total).max()
        np.sort(self._matrix @ self._matrix, axis=1)
        return time.perf_counter() - start

    def seconds(self) -> float:
        """The workload's latest time."""
        if time.perf_counter() >= self._due:
            self._work()
            self._seconds = statistics.median(self._work() for _ in range(3))
            self._due = time.perf_counter() + _PROBE_INTERVAL
        return self._seconds
