"""A series of runs for each machine, with its steps and its creep."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from warnings import warn

import numpy as np

from loobench.analysis.change_points import SHORTEST_SERIES, changes_in, noise_of
from loobench.analysis.changes import FAMILIES, CellChange, Comparison
from loobench.analysis.compare import Measurement, cell_name, compare
from loobench.analysis.history_points import Point, by_machine, read_points
from loobench.analysis.intervals import CONFIDENCE
from loobench.analysis.policy import GUARANTEE, TIME, Policy
from loobench.analysis.summary import records_of, summarise
from loobench.analysis.wording import from_to
from loobench.core.arrays import Array
from loobench.core.errors import InputError, LoobenchWarning
from loobench.runner import Progress
from loobench.runner.privacy import scrub
from loobench.store.run import Run

# The latest run has no later ones to bear it out, so it must lie this many standard deviations from the one before.
_LONE_DEVIATIONS = 8


@dataclass(frozen=True)
class Step:
    """A change between the run at ``position`` and the one before it or, for a creep, that at ``since``."""

    position: int
    quantity: str
    kind: str
    text: str
    since: int | None = None


@dataclass(frozen=True)
class Trend:
    """One cell over all runs, NaN where it has no value. ``quality`` follows its task's metric of quality.

    ``breaks`` are the positions whose time cannot be held against the one before.
    """

    name: str
    seconds: Array
    probes: Array
    quality: Array
    steps: list[Step] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class MachineHistory:
    machine: str
    points: list[Point]
    trends: list[Trend]


@dataclass(frozen=True)
class History:
    machines: list[MachineHistory]
    warnings: list[str]


def history(paths: Sequence[Path], policy: Policy, progress: Progress = lambda *_: None) -> History:
    """Follow every cell through the runs of each machine."""
    points, left_out = read_points(paths, progress)
    for text in left_out:
        warn(text, LoobenchWarning, stacklevel=2)
    if len(points) < 2:
        raise InputError("a history needs at least two runs that can be read")
    groups, warnings = by_machine(points), [scrub(text) for text in left_out]
    if len(groups) == len(points):
        warn("Each run is from another machine or Python, so none is compared.", LoobenchWarning, stacklevel=2)
    machines = [MachineHistory(name, own, _trends(own, policy, warnings, progress)) for name, own in groups.items()]
    return History(machines, warnings)


def _trends(points: list[Point], policy: Policy, warnings: list[str], progress: Progress) -> list[Trend]:
    trends: dict[str, Trend] = {}
    for position, point in enumerate(points):
        for name, *values in _values(point.measurement):
            trend = trends.setdefault(name, Trend(name, *np.full((3, len(points)), math.nan)))
            trend.seconds[position], trend.probes[position], trend.quality[position] = values

    def compared(before: Point, after: Point) -> Comparison:
        return compare((before.measurement, after.measurement), policy=policy, comparisons=len(points) - 1)

    first_seen: dict[str, str] = {}
    for position, (before, after) in enumerate(pairwise(points), start=1):
        progress(position, len(points), "runs compared")
        found = compared(before, after)
        first_seen = dict.fromkeys(found.warnings, after.name) | first_seen
        for cause in found.untimed:
            warn(f"Times are not compared at {after.name}, since {cause}.", LoobenchWarning, stacklevel=2)
        _add_steps(trends, found, position)
    warnings += [f"{name}: {warning}" for warning, name in reversed(first_seen.items())]
    # A metric's repeats are paired, so its two ends show what no pair of neighbours did.
    overall = compared(points[0], points[-1])
    policy.require_known(overall.measured)
    for change in overall.cells:
        stepped = {TIME, GUARANTEE, *(step.quantity for step in trends[change.name].steps)}
        crept = (step for step in _steps(change, len(points) - 1, since=0) if step.quantity not in stepped)
        trends[change.name].steps.extend(crept)
    if isinstance(latest := points[-1].measurement, Run):
        policy = policy.with_suite(latest.suite)
    for trend in trends.values():
        _judge_times(trend, math.log1p(policy.for_time(runs_apart=False)), (1 - CONFIDENCE) / FAMILIES / len(trends))
        trend.steps.sort(key=lambda step: step.position)
    return list(trends.values())


def _values(measured: Measurement) -> Iterator[tuple[str, float, float, float]]:
    """Each cell's name, its seconds and the probe's, and its quality."""
    if not isinstance(measured, Run):
        for item in measured.benchmarks:
            yield item.fullname, item.stats.median or math.nan, item.probe or math.nan, math.nan
        return
    medians = measured.results.groupby("cell")[["seconds", "probe_seconds"]].median()
    medians = medians.drop(index=list(measured.disturbed_cells)).reindex(range(len(measured.cells)))
    for row in records_of(summarise(measured).drop_duplicates("cell")):
        quality = getattr(row, f"{measured.task_of(row.cell).quality_metric}_mean")
        seconds, probe = medians.loc[row.cell]
        yield cell_name(measured, row.cell), seconds, probe, quality


def _add_steps(trends: dict[str, Trend], found: Comparison, position: int) -> None:
    for change in found.cells:
        trend = trends[change.name]
        trend.steps.extend(_steps(change, position))
        if change.defaults:
            trend.steps.append(Step(position, "settings", "changed", ", ".join(change.defaults)))
        if math.isnan(change.ratio.value) and np.isfinite(trend.seconds[position - 1 : position + 1]).all():
            trend.breaks.append(position)
    for name, reason in found.incomparable.items():
        trends[name].steps.append(Step(position, "settings", "changed", f"incomparable: {reason}"))
        trends[name].breaks.append(position)
    for word, reasons in {"fails": found.newly_failing, "skipped": found.newly_skipped}.items():
        for name in reasons.keys() & trends.keys():
            trends[name].steps.append(Step(position, "settings", "worse", f"{word}: {reasons[name]}"))


def _steps(change: CellChange, position: int, since: int | None = None) -> Iterator[Step]:
    if change.slower or change.faster:
        yield _time_step(position, math.log(change.ratio.value), since)
    if change.guarantees:
        kind = "worse" if change.is_weaker else "better"
        yield Step(position, GUARANTEE, kind, f"guarantee {' → '.join(change.guarantees)}")
    for metric in change.metrics:
        if metric.significant and not metric.is_tolerated:
            # Shorter sets are no gain if the proof paid for them.
            harmless = "better" if metric.better and not change.is_weaker else "changed"
            text = f"{metric.metric} {from_to(metric.base, metric.new)}"
            yield Step(position, metric.metric, "worse" if metric.regression else harmless, text, since)


def _time_step(position: int, log_ratio: float, since: int | None) -> Step:
    return Step(position, TIME, "worse" if log_ratio > 0 else "better", f"time × {math.exp(log_ratio):.2f}", since)


def _judge_times(trend: Trend, least: float, risk: float) -> None:
    """Where a stretch of runs is long enough, its whole series decides in the place of each pair of neighbours."""
    for start, end in pairwise([0, *trend.breaks, len(trend.seconds)]):
        places = start + np.flatnonzero(np.isfinite(trend.seconds[start:end]))
        if len(places) < SHORTEST_SERIES:
            continue
        times = np.log(trend.seconds[places])
        if np.isfinite(trend.probes[places]).all():
            times -= np.log(trend.probes[places])
        found = [
            _time_step(int(places[change.end]), change.size, int(places[change.start]) if change.is_creep else None)
            for change in changes_in(times, least, risk)
        ]
        stands_out = (np.abs(times[-1] - times[-3:-1]) > _LONE_DEVIATIONS * noise_of(times)).all()
        judged = range(start, places[-1] if stands_out else end)
        trend.steps[:] = [
            *(each for each in trend.steps if each.quantity != TIME or each.position not in judged),
            *found,
        ]
