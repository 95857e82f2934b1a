"""Whether a method is shown to meet its target, and whether it may be ranked."""

import math
from typing import Any, Literal

from scipy.special import betaincinv

from loobench.core.facts import TaskFacts

Verdict = Literal["meets", "misses", "not settled"]

#: No finite run shows that a rate is at its target exactly, so this near counts as meeting it.
TOLERANCE = 0.02
#: Rounding alone must not make a miss, nor a significant difference.
ROUNDING = 1e-9
CONDITIONED = "conditioned"


def _shortfalls(row: Any, task: TaskFacts) -> tuple[float, float]:
    """The least and the most by which a summary row may fall short of its target."""
    metric = task.target
    mean, low, high, count = (getattr(row, f"{metric.column}_{part}") for part in ("mean", "low", "high", "count"))
    if not math.isfinite(low + high):
        return -math.inf, math.inf
    if metric.is_share and (rows := count * row.m):
        # Repeats that agree by luck give a narrow interval. The test rows are too few to show more than
        # Clopper and Pearson's one-sided limits do.
        hits = mean * rows
        low = min(low, betaincinv(hits, rows - hits + 1, 0.05) if hits > 0 else 0.0)
        high = max(high, betaincinv(hits + 1, rows - hits, 0.95) if hits < rows else 1.0)
    least, most = sorted(metric.sign * (end - task.target_at(row.level)) for end in (low, high))
    return least, most


def verdict_of(row: Any, task: TaskFacts) -> Verdict:
    """Judge a summary row. The mean of only those repeats that succeeded cannot show that a target is met."""
    least, most = _shortfalls(row, task)
    if least > ROUNDING:
        return "misses"
    return "meets" if most <= TOLERANCE + ROUNDING and row.guarantee != CONDITIONED else "not settled"


def is_admitted(row: Any) -> bool:
    """Whether a row may be ranked: its method is shown to be near the target, or has a proof that stands."""
    if "misses" in (row.verdict, row.pooled_verdict):
        return False
    return "meets" in (row.verdict, row.pooled_verdict) or row.guarantee == "exact"
