"""The clock. It covers one method's whole work, but not compilation, imports, checks or other programs' turns."""

import signal
import statistics
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from numba.core import event

from loobench.core.metered import method_clock, watch_checks
from loobench.runner.contention import Usage

Result = TypeVar("Result")

#: Raise this when the clock comes to cover other work, so that no comparison takes that for a change of speed.
CLOCK_VERSION = 2

# Cold caches or one interruption can double a call this short, so it gets the median of three or more.
_SHORT_SECONDS = 0.01
# Very short calls are repeated until they add up to this, or reach the cap.
_MEASURABLE_SECONDS = 1e-3
_MOST_CALLS = 9
# A call that comes this near to the last time was not interrupted, and stands alone. A very short one must be warm.
_AGREEMENT = 0.1
# Cold caches add next to nothing to a call this long.
_LONG_SECONDS = 0.05
# A shorter call is seldom interrupted, and its repeats outvote that. Watching it would slow the run.
_WATCHED_SECONDS = 3e-4
# A call waited if it spent this share of its time, and this long, off the processor.
_WAITING_SHARE, _SHORTEST_WAIT = 0.1, 2e-4


def _set_alarm(seconds: float) -> float:
    """Have this process ended after ``seconds`` (0: never), and return what was left.

    Nothing gentler stops a hang inside compiled code. Windows has no alarm, and there the parent ends a worker.
    """
    return 0.0 if sys.platform == "win32" else signal.setitimer(signal.ITIMER_REAL, seconds)[0]


class _CompilerWatch(event.Listener):  # type: ignore[misc]
    """Counts Numba's compilations and cache loads, and holds the time limit during them."""

    def __init__(self) -> None:
        self.count = self._depth = 0
        self.limited = False
        self._left = 0.0

    def on_start(self, _: Any) -> None:
        self.count += 1
        self._depth += 1
        if self._depth == 1 and self.limited:
            self._left = _set_alarm(0)

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0 and self.limited:
            _set_alarm(self._left)


_compiler = _CompilerWatch()
event.register("numba:compiler_lock", _compiler)


def within(limit: float | None, call: Callable[[], Result]) -> Result:
    """Call, ending the process if that takes more than ``limit`` seconds. For worker processes only."""
    if not limit:
        return call()
    _compiler.limited = True
    _set_alarm(limit)
    try:
        return call()
    finally:
        _set_alarm(0)
        _compiler.limited = False


def _loaded() -> tuple[int, int]:
    return _compiler.count, len(sys.modules)


class Timed(NamedTuple, Generic[Result]):
    """A call's result and seconds. If it ``has_waited``, for whatever cause, a busy machine may have lengthened it."""

    result: Result
    seconds: float
    has_waited: bool = False


def timed(work: Callable[[], Result], expected: float | None = None) -> Timed[Result]:
    """Time one call of ``work``. If it is ``expected`` to be very short, it is not watched for interruptions."""
    watch_checks(is_watched := expected is None or expected >= _WATCHED_SECONDS)
    before = Usage.now() if is_watched else None
    start = method_clock()
    result = work()
    seconds = method_clock() - start
    if before is None:
        return Timed(result, seconds)
    used = Usage.now().since(before)
    seconds = used.charged(seconds)
    return Timed(result, seconds, seconds - used.working > max(_WAITING_SHARE * seconds, _SHORTEST_WAIT))


def measure(
    work: Callable[[], Result], *, usual: float | None, limit: float | None = None, warm: bool = False
) -> Timed[Result]:
    """Time ``work``, with as many calls as that takes.

    ``usual`` is what such work last took in this process, so that a stall cannot pass for a call too
    long to repeat. If it has never run here, a first call is not timed, unless it is long and the same
    learner and method are ``warm`` from other data.
    """
    timed_work = partial(timed, work, usual)
    if usual is None:
        loaded, call = _loaded(), within(limit, timed_work)
        if warm and call.seconds > _LONG_SECONDS and loaded == _loaded():
            return call
    loaded, call = _loaded(), within(limit, timed_work)
    if loaded != _loaded():
        # These data took a branch that had yet to be compiled or imported.
        call = within(limit, timed_work)
    if call.seconds >= _MEASURABLE_SECONDS and _agrees(call, usual):
        return call
    times, waits = [call.seconds], int(call.has_waited)
    if call.seconds < _SHORT_SECONDS or (usual is not None and usual < _SHORT_SECONDS):
        while len(times) < 3 or (sum(times) < _MEASURABLE_SECONDS and len(times) < _MOST_CALLS):
            warm_call = within(limit, partial(timed, work, times[-1]))
            if len(times) == 1 and warm_call.seconds >= _WATCHED_SECONDS and _agrees(warm_call, usual):
                return warm_call._replace(result=call.result)
            times.append(warm_call.seconds)
            waits += warm_call.has_waited
    return Timed(call.result, statistics.median(times), 2 * waits > len(times))


def _agrees(call: Timed[Any], usual: float | None) -> bool:
    return usual is not None and abs(call.seconds - usual) <= _AGREEMENT * usual
