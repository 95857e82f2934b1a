"""Comparing two files of pytest-benchmark: by their pairs if they ran side by side, and otherwise by their medians."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from loobench.analysis.benchmark_files import Benchmark, BenchmarkFile, Stats
from loobench.analysis.changes import (
    FAMILIES,
    FEWEST_REPEATS,
    CellChange,
    Comparison,
    MetricChange,
    family_confidence,
    machine_warnings,
    metric_change,
    paired_time_change,
    time_change,
    untimed_change,
)
from loobench.analysis.intervals import Estimate, around
from loobench.analysis.policy import Policy
from loobench.core.facts import MetricFacts
from loobench.core.wording import counted

# Rounds follow each other within a second or so, and many say little more than a few.
_INDEPENDENT_ROUNDS = 20
# The standard error of a normal sample's median, in interquartile ranges and before dividing by √rounds.
_MEDIAN_ERROR = 1.2533 / 1.349
# What a file cannot show: a machine's drift without a probe, and the cold caches or the stall of a lone round.
_UNKNOWN_DRIFT, _FEW_ROUNDS = math.log(1.3), math.log(1.8)


def compare_benchmarks(
    base: BenchmarkFile, new: BenchmarkFile, policy: Policy, comparisons: int, result: Comparison
) -> None:
    """Add what changed to ``result``."""
    before, after = ({item.fullname: item for item in file.benchmarks} for file in (base, new))
    stopped_before, stopped = (file.side_by_side.stopped if file.side_by_side else {} for file in (base, new))
    place = f" in {new.side_by_side.path}" if new.side_by_side else ""
    result.subjects.append(f"Benchmarks{place}: {new.revision()} against {base.revision()}.")
    result.measured.extend(dict.fromkeys(key for item in new.benchmarks + base.benchmarks for key in item.numbers()))
    result.warnings.extend(machine_warnings(base.machine(), new.machine()))
    for name, outcome in stopped.items():
        result.note_stopped(name, "ok" if name in before else stopped_before.get(name, ("", ""))[0], *outcome)
        if name not in result.newly_failing | result.newly_skipped:
            result.unmeasured[name] = outcome[1]
    result.added.extend(name for name in after if name not in before)
    result.removed.extend(removed := [name for name in before if name not in after | stopped])
    result.lost.extend(removed)
    shared = [(before[name], after[name]) for name in after if name in before]
    gated = sum(policy.given(key) is not None for old, _ in shared for key in old.numbers())
    for_times, for_numbers = (family_confidence(count * comparisons, FAMILIES) for count in (len(shared), gated))
    for old, now in shared:
        if old.parameters() != now.parameters():
            result.incomparable[now.fullname] = f"parameters {old.params} → {now.params}"
            result.lost.append(now.fullname)
            continue
        change = _time_change(old, now, result, for_times)
        result.cells.append(replace(change, metrics=list(filter(None, _number_changes(old, now, policy, for_numbers)))))
        if change.unsettled and min(old.stats.rounds, now.stats.rounds) < FEWEST_REPEATS:
            result.lost.append(now.fullname)
    if result.uncorrected:
        subject = counted(len(result.uncorrected), "benchmark")
        result.warnings.append(f"{subject} recorded no probe time, so a small change there cannot be told from drift.")


def _time_change(old: Benchmark, now: Benchmark, result: Comparison, confidence: float) -> CellChange:
    name, seconds = now.fullname, _paired(old, now, "seconds") if result.interleaved else np.ones((2, 0))
    if not (old.stats.median and now.stats.median and seconds.all()):
        result.untimed.setdefault("a call was too quick for the clock", []).append(name)
        return untimed_change(name, old.stats.median, now.stats.median)
    if seconds.size:
        return paired_time_change(name, seconds, np.zeros(seconds.shape[1]), result.threshold, confidence)
    drift, doubt = 0.0, 0.0
    if old.probe and now.probe:
        drift = math.log(now.probe / old.probe)
    else:
        result.uncorrected.append(name)
        doubt = _UNKNOWN_DRIFT
    value = math.log(now.stats.median / old.stats.median) - drift
    rounds = [min(each.stats.rounds, _INDEPENDENT_ROUNDS) for each in (old, now)]
    if min(rounds) < FEWEST_REPEATS:
        log_ratio = Estimate(value, value - _FEW_ROUNDS, value + _FEW_ROUNDS)
    else:
        log_ratio = around(value, math.hypot(_log_error(old.stats), _log_error(now.stats)), sum(rounds) - 2, confidence)
    return time_change(name, old.stats.median, log_ratio, result.threshold, drift, doubt)


def _log_error(stats: Stats) -> float:
    return _MEDIAN_ERROR * stats.iqr / stats.median / math.sqrt(min(stats.rounds, _INDEPENDENT_ROUNDS))


def _paired(old: Benchmark, now: Benchmark, key: str) -> np.ndarray:
    """The values in the repeats that both have, with shape (2, repeats)."""
    return np.array(list(zip(old.repeats.get(key, ()), now.repeats.get(key, ()), strict=False))).reshape(-1, 2).T


def _number_changes(old: Benchmark, now: Benchmark, policy: Policy, confidence: float) -> Iterator[MetricChange | None]:
    """Judge the numbers in ``extra_info`` that have a tolerance. A negative one says that a fall is the harm."""
    for key, value in old.numbers().items():
        if (size := policy.given(key)) is not None:
            values = _paired(old, now, key)
            if values.shape[1] < 2:
                # A single number is taken to be exact, as two equal repeats would show.
                values = np.array([[value] * 2, [now.numbers().get(key, math.nan)] * 2], dtype=float)
            metric = MetricFacts(key, key, "higher" if math.copysign(1, size) < 0 else "lower", tolerance=abs(size))
            yield metric_change(metric, None, None, values, 1, confidence)
