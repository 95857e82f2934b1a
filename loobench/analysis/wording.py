"""Numbers and names as a reader wants them."""

import math

from loobench.core.facts import MetricFacts, TaskFacts
from loobench.store.run import TIME
from loobench.suite.cells import OWN_MODEL

NO_VALUE = "–"


def number(value: float, digits: int = 3) -> str:
    """At least ``digits`` significant digits, without an exponent unless the size is extreme."""
    if not math.isfinite(value):
        return NO_VALUE if math.isnan(value) else "∞" if value > 0 else "−∞"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    size = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))
    return f"{value:,.{max(0, digits - 1 - size)}f}"


def from_to(old: float, new: float) -> str:
    """Two values, with as many digits as tell them apart."""
    digits = next((each for each in range(4, 12) if number(old, each) != number(new, each)), 4)
    return f"{number(old, digits)} → {number(new, digits)}"


def share(value: float) -> str:
    return f"{value:.3f}" if math.isfinite(value) else NO_VALUE


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return NO_VALUE
    return f"{number(seconds)} s" if abs(seconds) >= 0.9995 else f"{number(seconds * 1e3)} ms"


def elsewhere(is_published: bool) -> str:
    """The mark after a time that another machine took. The report's status line explains it."""
    return "‡" if is_published else ""


def shown(metric: MetricFacts, value: float, digits: int = 4) -> str:
    """A value of this metric. ``digits`` applies unless it is a share or a time."""
    if metric == TIME:
        return duration(value)
    return share(value) if metric.is_share else number(value, digits)


def without_rounding(sd: float, mean: float) -> float:
    """A standard deviation, or 0 if only rounding differs between the repeats."""
    return 0.0 if sd < 1e-10 * abs(mean) else sd


def infinite_sets(share: float, median: float, task: TaskFacts) -> str:
    """What is left to say of a method whose mean quality is infinite. Older runs lack the median."""
    middle = "" if math.isnan(median) else f", median {task.quality.noun} {number(median, 4)}"
    return f"{number(100 * share, 2)}% of its sets{middle}"


def pair_name(learner: str, method: str) -> str:
    return method if learner == OWN_MODEL else f"{method} with {learner}"


def with_commit(name: str, commit: object, is_dirty: object) -> str:
    return f"{name} ({str(commit)[:8]}{' with changes' if is_dirty else ''})" if commit else name
