"""Comparing two run folders, cell by cell and repeat by repeat."""

import json
import math
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from loobench.analysis.changes import Comparison, MetricChange, family_confidence, machine_warnings, time_change
from loobench.analysis.intervals import Estimate, paired_difference, trimmed_mean_of
from loobench.analysis.summary import Repeats
from loobench.core.arrays import Array
from loobench.core.facts import MetricFacts, TaskFacts
from loobench.store.records import FAILURES, CellRecord
from loobench.store.run import Run

_FITS = MetricFacts("fits", "Fits", "lower")
# Above the solvers' rounding, and far below any change of method.
_SMALLEST_CHANGE = 1e-6
_FEWEST_REPEATS = 5


def cell_name(run: Run, index: int) -> str:
    cell = run.cells[index]
    levels = f"{run.task_of(index).level_key}={','.join(f'{level:g}' for level in cell.levels)}"
    return f"{cell.experiment} / {cell.dataset} / {cell.learner} / {cell.method} (n={cell.n}, m={cell.m}, {levels})"


def changed_settings(base: CellRecord, new: CellRecord) -> list[str]:
    """What keeps two cells from being compared. A parameter that only one version has does not."""

    def flat(cell: CellRecord) -> dict[str, Any]:
        values = {"n": cell.n, "m": cell.m, "levels": cell.levels, "seed": cell.settings["seed"]}
        for axis in ("dataset", "learner", "method"):
            values |= dict(_flattened(axis, cell.settings[axis]))
        return values

    before, after = flat(base), flat(new)
    return [f"{key} {before[key]} → {after[key]}" for key in before if key in after and before[key] != after[key]]


def _flattened(owner: str, settings: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """A component's settings, with those of a nested component one by one."""
    for name, value in settings.items():
        if isinstance(value, dict) and "name" in value:
            yield from _flattened(f"{owner} {name}", value)
        else:
            yield f"{owner} {name}", value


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


def compare_runs(base: Run, new: Run, threshold: float, comparisons: int = 1) -> Comparison:
    """Compare two runs. ``comparisons`` is the number of such comparisons that are read together."""
    pairs, result = match_cells(base, new), Comparison(threshold)
    matched = set(pairs.values())
    result.added.extend(cell_name(new, index) for index in range(len(new.cells)) if index not in pairs)
    result.removed.extend(cell_name(base, index) for index in range(len(base.cells)) if index not in matched)
    result.warnings.extend(machine_warnings(_machine(base), _machine(new)))
    failed_before = _failures(base)
    for index, causes in _failures(new).items():
        if fresh := causes.keys() - failed_before.get(pairs.get(index, -1), {}).keys():
            result.newly_failing[cell_name(new, index)] = causes[min(fresh)]

    before, after, confidence = Repeats(base), Repeats(new), family_confidence(len(pairs) * comparisons)
    thin = 0
    for index, base_index in pairs.items():
        cell, name = new.cells[index], cell_name(new, index)
        if changes := changed_settings(base.cells[base_index], cell):
            result.incomparable[name] = "; ".join(changes)
            continue

        def paired(column: str, level: float | None = None, cells: tuple[int, int] = (base_index, index)) -> Array:
            return _paired(before.of(cells[0], column, level), after.of(cells[1], column, level))

        seconds, probes = paired("seconds"), paired("probe_seconds")
        if not seconds.size:
            if name not in result.newly_failing:
                ran_before = np.isfinite(before.of(base_index, "seconds")).any()
                result.unmeasured[name] = f"no repeat succeeded in the {'new' if ran_before else 'base'} run"
            continue
        thin += seconds.shape[1] < _FEWEST_REPEATS
        drifts = np.log(probes[1] / probes[0])
        log_ratio = trimmed_mean_of(np.log(seconds[1] / seconds[0]) - drifts, confidence)
        medians = float(np.median(seconds[0])), float(np.median(seconds[1]))
        change = time_change(name, medians, log_ratio, trimmed_mean_of(drifts).value, threshold)
        metrics = list(_metric_changes(cell, new.task_of(index), paired, confidence))
        result.cells.append(replace(change, metrics=metrics))
    if thin:
        result.warnings.append(f"{thin} cells have under {_FEWEST_REPEATS} paired repeats, too few to show much.")
    return result


def _paired(base: Array, new: Array) -> Array:
    """Shape (2, repeats), for the repeats that have a value in both runs."""
    size = min(len(base), len(new))
    values = np.array([base[:size], new[:size]])
    return values[:, ~np.isnan(values).any(axis=0)]


def _metric_changes(
    cell: CellRecord, task: TaskFacts, paired: Callable[..., Array], confidence: float
) -> Iterator[MetricChange]:
    asked = [(metric, level) for level in cell.levels for metric in (task.quality, task.target)]
    for metric, level in [*asked, (_FITS, None)]:
        values = paired(metric.column, level)
        if not values.size:
            continue
        base, new = map(float, values.mean(axis=1))
        more_infinite = int(np.isinf(values[1]).sum() - np.isinf(values[0]).sum())
        if more_infinite:
            infinite = math.copysign(math.inf, more_infinite)
            difference, significant = Estimate(infinite, infinite, infinite), True
        else:
            difference = paired_difference(values[1], values[0], confidence)
            size = np.abs(values[0][np.isfinite(values[0])]).mean() if np.isfinite(values[0]).any() else 0.0
            significant = bool(difference.excludes_zero and abs(difference.value) > _SMALLEST_CHANGE * size)
        worse = metric.sign * difference.value > 0
        has_target = metric == task.target
        if has_target:
            # A sharper bound moves a rate towards its target, which is no fault while the target is still met.
            worse = worse and metric.sign * (new - task.target_at(level)) > 0
        yield MetricChange(metric.column, level, base, new, difference, significant, significant and worse, has_target)


def _failures(run: Run) -> dict[int, dict[int, str]]:
    found: dict[int, dict[int, str]] = {}
    for row in run.results[run.results["status"].isin(FAILURES)].itertuples():
        found.setdefault(row.cell, {})[row.repeat] = row.message
    return found


def _machine(run: Run) -> dict[str, object]:
    machines = [machine for entry in run.provenance for machine in entry["machines"]]
    described = [{**machine, **machine["versions"]} for machine in machines]
    keys = [key for key in described[0] if key not in ("versions", "loobench")]
    values: dict[str, object] = {key: " and ".join(sorted({str(each.get(key)) for each in described})) for key in keys}
    return values | {"workers": run.provenance[-1]["workers"]}
