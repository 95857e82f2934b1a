"""Comparing two measurements: run folders, cell by cell and repeat by repeat, or else benchmark files."""

import json
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from loobench.analysis.benchmark_files import BenchmarkFile, load_benchmarks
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
    untimed_change,
)
from loobench.analysis.compare_benchmarks import compare_benchmarks
from loobench.analysis.compare_settings import WrittenSuite, changed_settings
from loobench.analysis.policy import Policy, tolerances_of
from loobench.analysis.wording import with_commit
from loobench.core.arrays import Array
from loobench.core.errors import InputError
from loobench.core.facts import MetricFacts
from loobench.core.wording import counted, plural
from loobench.store.records import AUDITS, INTERLEAVED, REVISION
from loobench.store.run import Run, load_run

Measurement = Run | BenchmarkFile
_FITS = MetricFacts("fits", "Fits", "lower", tolerance=0.0)
#: A cell's status and message by repeat.
_Outcomes = dict[int, tuple[str, str]]


def load_measurement(path: Path) -> Measurement:
    """Read a run folder or a pytest-benchmark JSON file."""
    if not path.exists():
        raise InputError(f"there is no run folder or benchmark file {path}")
    return load_run(path) if path.is_dir() else load_benchmarks(path)


def compare(*pairs: tuple[Measurement, Measurement], policy: Policy, comparisons: int = 1) -> Comparison:
    """Find what changed from the first of each pair to the second, as one verdict.

    ``comparisons`` is the number of such verdicts that are read together.
    """
    for _, new in pairs:
        policy = policy.with_suite(new.suite) if isinstance(new, Run) else policy
    interleaved = all(len(marks := _marks(base) | _marks(new)) == 1 and None not in marks for base, new in pairs)
    result = Comparison(policy.for_time(runs_apart=not interleaved), list(policy.accepted), interleaved=interleaved)
    for base, new in pairs:
        if isinstance(base, Run) and isinstance(new, Run):
            _compare_runs(base, new, policy, comparisons * len(pairs), result)
        elif isinstance(base, BenchmarkFile) and isinstance(new, BenchmarkFile):
            compare_benchmarks(base, new, policy, comparisons * len(pairs), result)
        else:
            raise InputError("a run folder cannot be compared with a benchmark file; give two of one kind")
    for cause, names in result.untimed.items():
        result.warnings.append(f"The times of {counted(len(names), 'cell')} are not compared, since {cause}.")
    if not result.cells:
        result.warnings.append("Nothing could be compared, so this shows neither a slowdown nor its absence.")
    unused = [text for text, faults in result.accepted().items() if not faults]
    result.warnings.extend(f"--accept {text!r} names nothing that got worse." for text in unused)
    return result


def _marks(measured: Measurement) -> set[str | None]:
    """Two measurements were made side by side if they have one mark."""
    if isinstance(measured, Run):
        return {entry.get(INTERLEAVED) for entry in measured.provenance}
    return {measured.side_by_side.mark if measured.side_by_side else None}


def measured_in(run: Run) -> list[str]:
    """The quantities of a run that can have a tolerance, besides time."""
    return list(dict.fromkeys([_FITS.column, *(column for cell in run.cells for column in cell.metrics)]))


def git_state_of(run: Run) -> dict[str, Any]:
    states = run.provenance[-1]["git"]
    return states["suite"] or states["loobench"] or {}


def _revision(run: Run) -> str:
    git = git_state_of(run)
    return run.provenance[-1].get(REVISION) or with_commit(
        run.folder.absolute().name, git.get("commit"), git.get("dirty")
    )


def cell_name(run: Run, index: int) -> str:
    """A cell's labels, sizes and levels, on one line."""
    cell = run.cells[index]
    levels = f"{run.task_of(index).level_key}={','.join(f'{level:g}' for level in cell.levels)}"
    return f"{cell.experiment} / {cell.dataset} / {cell.learner} / {cell.method} (n={cell.n}, m={cell.m}, {levels})"


def match_cells(base: Run, new: Run) -> dict[int, int]:
    """Pair each new cell with a base cell: by label and settings, by settings alone, then by label alone."""
    pairs: dict[int, int] = {}
    for base_keys, new_keys in zip(_matching_keys(base), _matching_keys(new), strict=True):
        free: dict[Hashable, deque[int]] = {}
        for index in sorted(set(range(len(base.cells))) - set(pairs.values())):
            free.setdefault(base_keys[index], deque()).append(index)
        for index, key in enumerate(new_keys):
            if index not in pairs and (candidates := free.get(key)):
                pairs[index] = candidates.popleft()
    return dict(sorted(pairs.items()))


def _matching_keys(run: Run) -> Iterator[Sequence[Hashable]]:
    """Each cell's key, under each way of matching, from the strictest on."""
    names = [cell_name(run, index) for index in range(len(run.cells))]
    settings = [json.dumps([c.experiment, c.n, c.m, c.levels, c.settings], sort_keys=True) for c in run.cells]
    yield list(zip(names, settings, strict=True))
    yield settings
    yield names
    yield [(cell.experiment, cell.dataset, cell.learner, cell.method) for cell in run.cells]


def _compare_runs(base: Run, new: Run, policy: Policy, comparisons: int, result: Comparison) -> None:
    pairs = match_cells(base, new)
    result.subjects.append(f"Suite {new.suite.name}: {_revision(new)} against {_revision(base)}.")
    result.measured.extend(measured_in(new))
    result.audits.update(new.provenance[-1].get(AUDITS, {}))
    result.warnings.extend(machine_warnings(*_machines(base, new)))
    if tolerances_of(base.suite) != tolerances_of(new.suite):
        result.warnings.append("The two suites set different tolerances, and the new one's apply.")
    paired = _PairedRuns(base, new, result, pairs, comparisons, policy)
    outcomes_before, outcomes_after = _outcomes(base), _outcomes(new)
    for index in sorted(set(range(len(base.cells))) - set(pairs.values())):
        result.removed.append(cell_name(base, index))
        if _succeeded(outcomes_before[index]):
            result.lost.append(cell_name(base, index))
    thin = 0
    for index, cell in enumerate(new.cells):
        name = cell_name(new, index)
        result.experiments[name] = cell.experiment
        before, after = outcomes_before[pairs[index]] if index in pairs else {}, outcomes_after[index]
        for repeat, outcome in after.items():
            result.note_stopped(name, before.get(repeat, ("", ""))[0], *outcome)
        if index not in pairs:
            result.added.append(name)
            continue
        has_stopped = name in result.newly_failing or name in result.newly_skipped
        obstacles, defaults = changed_settings(base.cells[pairs[index]], cell, paired.suites)
        shared = _succeeded(before) & _succeeded(after)
        if obstacles and not (has_stopped and not shared):
            result.incomparable[name] = "; ".join(obstacles)
        elif shared:
            thin += len(shared) < FEWEST_REPEATS
            result.cells.append(replace(paired.change(name, pairs[index], index, sorted(shared)), defaults=defaults))
            if len(shared) < FEWEST_REPEATS and result.cells[-1].unsettled:
                result.lost.append(name)
            elif not_run := [repeat for repeat in _succeeded(before) - after.keys() if repeat < cell.repeats]:
                result.unfinished[name] = f"the new run lacks {counted(len(not_run), 'repeat')}"
        # A cell that neither run began, as under --only, is no news.
        elif not has_stopped and (before or after):
            result.unmeasured[name] = f"no repeat succeeded in the {'new' if _succeeded(before) else 'base'} run"
        if _succeeded(before) and any(
            name in each for each in (result.incomparable, result.unmeasured, result.unfinished)
        ):
            result.lost.append(name)
    if thin:
        subject = f"{counted(thin, 'cell')} {plural(thin, 'has', 'have')}"
        result.warnings.append(f"{subject} under {FEWEST_REPEATS} paired repeats, too few to show much.")


def _outcomes(run: Run) -> list[_Outcomes]:
    found: list[_Outcomes] = [{} for _ in run.cells]
    for cell, repeat, status, message in run.trials[["cell", "repeat", "status", "message"]].itertuples(index=False):
        found[cell][repeat] = status, message
    return found


def _succeeded(outcomes: _Outcomes) -> set[int]:
    return {repeat for repeat, (status, _) in outcomes.items() if status == "ok"}


class _PairedRuns:
    """Judges the times and metrics of a cell that both runs measured."""

    def __init__(
        self, base: Run, new: Run, result: Comparison, pairs: dict[int, int], comparisons: int, policy: Policy
    ) -> None:
        self._base, self._new, self._result, self._policy = base, new, result, policy
        self.suites = WrittenSuite(base.suite), WrittenSuite(new.suite)
        self._asked = {index: self._metrics_and_levels(base_index, index) for index, base_index in pairs.items()}
        self._time_confidence = family_confidence(len(pairs) * comparisons, FAMILIES)
        self._metric_confidence = family_confidence(sum(map(len, self._asked.values())) * comparisons, FAMILIES)

    def change(self, name: str, base_index: int, index: int, repeats: list[int]) -> CellChange:
        def values(column: str, level: float | None = None) -> Array:
            sides = (self._base, base_index), (self._new, index)
            return np.array([run.by_repeat(cell, column, level)[repeats] for run, cell in sides])

        seconds, probes = values("seconds"), values("probe_seconds")
        # Trials that ran side by side met the same machine, and the probe would only add its own noise.
        drifts = np.zeros(len(repeats)) if self._result.interleaved else np.log(probes[1] / probes[0])
        change = paired_time_change(name, seconds, drifts, self._result.threshold, self._time_confidence)
        if cause := self._why_untimed(base_index, index):
            self._result.untimed.setdefault(cause, []).append(name)
            change = untimed_change(name, *np.median(seconds, axis=1).tolist())

        cell, task = self._new.cells[index], self._new.task_of(index)
        metrics: list[MetricChange | None] = [
            metric_change(metric, task, level, values(metric.column, level), cell.m, self._metric_confidence)
            for metric, level in self._asked[index]
        ]
        labels = self._base.cells[base_index].guarantee, cell.guarantee
        guarantees = labels if labels[0] != labels[1] else None
        return replace(change, metrics=list(filter(None, metrics)), guarantees=guarantees)

    def _why_untimed(self, base_index: int, index: int) -> str:
        if self._base.clock != self._new.clock:
            return "the two runs' clocks cover different work; run the baseline again with this version"
        is_disturbed = base_index in self._base.disturbed_cells or index in self._new.disturbed_cells
        # Trials that ran side by side were disturbed alike.
        if is_disturbed and not self._result.interleaved:
            return "the machine was busy; run them again with --fresh"
        return ""

    def _metrics_and_levels(self, base_index: int, index: int) -> list[tuple[MetricFacts, float | None]]:
        """The task's own two, then each other that both runs measured with the same parameters, then the fits."""
        before, after, task = self._base.cells[base_index], self._new.cells[index], self._new.task_of(index)
        columns = dict.fromkeys([task.quality_metric, task.target_metric, *after.metrics])
        metrics = [
            task.metric(column)
            for column in columns
            if column in before.metrics
            # The median repeats what the mean says, unless sets are infinite, and then their share speaks.
            and not (column == task.when_infinite[1] and task.metric(column).hidden_at_zero)
            and self.suites[0].of_metric(before, column) == self.suites[1].of_metric(after, column)
        ]
        asked = [*((metric, level) for level in after.levels for metric in metrics), (_FITS, None)]
        return [(replace(metric, tolerance=self._policy.for_metric(metric)), level) for metric, level in asked]


def _machines(base: Run, new: Run) -> list[dict[str, object]]:
    before, after = _machine(base), _machine(new)
    # A run lists the BLAS libraries that were loaded when it began. One more or fewer is no other machine.
    if before["blas"] <= after["blas"] or after["blas"] <= before["blas"]:
        del before["blas"]
    return [{key: " and ".join(sorted(values)) for key, values in traits.items()} for traits in (before, after)]


def _machine(run: Run) -> dict[str, set[str]]:
    """For each trait of a machine, the values that it had among those of a run."""
    traits: dict[str, set[str]] = {"blas": set()}
    for machine in (machine for entry in run.provenance for machine in entry["machines"]):
        traits["blas"].update(machine["blas"])
        for key, value in (machine | machine["versions"]).items():
            if key not in ("blas", "versions", "loobench"):
                traits.setdefault(key, set()).add(str(value))
    return traits | {"workers": {str(run.provenance[-1]["workers"])}}
