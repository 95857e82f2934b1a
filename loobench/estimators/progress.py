"""Telling how far a long fit has come."""

import sys
import time

_QUIET_SECONDS = 5.0


class ProgressLines:
    """Writes a line to standard error every few seconds, so that a short fit writes none."""

    def __init__(self) -> None:
        self._started = self._last = time.monotonic()

    def __call__(self, share: float, step: str) -> None:
        now = time.monotonic()
        if share < 1 and now - self._last >= _QUIET_SECONDS:
            self._last = now
            print(f"Fitting, {share:.0%} after {now - self._started:,.0f} s: {step}", file=sys.stderr, flush=True)
