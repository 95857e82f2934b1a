"""Expanding a suite into cells. A cell, repeated, gives trials."""

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import cast

from loobench.core import limits
from loobench.core.dataset import Dataset
from loobench.core.errors import InputError, LoobenchError, Unsupported, suggest
from loobench.core.failures import describe, is_debugging
from loobench.core.nesting import names_from
from loobench.core.task import Task
from loobench.registry import Registry
from loobench.suite.cells import Cell, Variant, expand
from loobench.suite.claims import Setting, settings_of
from loobench.suite.entrants import with_learners, with_methods
from loobench.suite.loading import Suite, read_reference
from loobench.suite.pairs import paired
from loobench.suite.schema import Claim, Entry, Experiment, MethodEntry, ReferenceValue, unmeasured
from loobench.suite.tasks import level_groups, metrics_of, require_task, task_of


@dataclass(frozen=True)
class Plan:
    """All that a run needs, validated."""

    suite: Suite
    registry: Registry
    cells: list[Cell]
    reference: list[ReferenceValue]
    claims: list[tuple[Claim, list[Setting]]]


def plan_suite(
    suite: Suite,
    *,
    repeats: int | None = None,
    seed: int | None = None,
    plugins: Sequence[Path] = (),
    added_methods: Sequence[str] = (),
    added_learners: Sequence[str] = (),
    own_models: Container[tuple[str, str]] = (),
) -> Plan:
    """Check a suite against the registered components and expand it. No trial runs.

    ``own_models`` has the experiment and the label of methods that are known to take no learner, installed or not.
    """
    for name, value, least in (("repeats", repeats, 1), ("seed", seed, 0)):
        if value is not None and not (isinstance(value, int) and value >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    registry = Registry([*map(suite.resolve, suite.spec.plugins), *plugins])
    suite = with_learners(with_methods(suite, added_methods, registry), added_learners, registry)
    tasks = [(experiment, task_of(suite, experiment, registry)) for experiment in suite.spec.experiment]
    counts = [(_cell_count(experiment, task), repeats or experiment.repeats) for experiment, task in tasks]
    limits.SUITE_TRIALS.check(sum(map(math.prod, counts)), "the suite expands to")
    limits.SUITE_CELLS.check(sum(cells for cells, _ in counts), "the suite expands to")
    suite_seed = suite.spec.seed if seed is None else seed
    with names_from(registry.create):
        cells = [
            cell
            for experiment, task in tasks
            for cell in _cells(suite, experiment, task, registry, repeats or experiment.repeats, suite_seed, own_models)
        ]
        if not cells:
            raise InputError(f"{suite.path}: max_n and max_m leave no cell to run")
        claims = [(claim, settings_of(suite, index, cells)) for index, claim in enumerate(suite.spec.claim)]
    measured = {"time", "fits", *(metric.name for cell in cells for metric in cell.metrics)}
    for name in unmeasured(suite.spec.tolerance, measured):
        raise InputError(f"{suite.path}: tolerance: no experiment measures {name!r}. {suggest(name, measured)}")
    reference = read_reference(suite.resolve(suite.spec.reference)) if suite.spec.reference else []
    return Plan(suite, registry, cells, reference, claims)


def _cell_count(experiment: Experiment, task: Task) -> int:
    """By arithmetic alone, so that a cross product that is too large is never built."""

    def variants(entries: Sequence[Entry]) -> int:
        return sum(math.prod(map(len, entry.sweep.values())) for entry in entries)

    sizes = len(experiment.n or [None]) * len(experiment.m or [None]) * len(level_groups(experiment, task))
    return sizes * variants(experiment.datasets) * variants(experiment.learners) * variants(experiment.methods)


def _cells(
    suite: Suite,
    experiment: Experiment,
    task: Task,
    registry: Registry,
    repeats: int,
    seed: int,
    own_models: Container[tuple[str, str]],
) -> Iterator[Cell]:
    datasets = expand(suite, experiment, "dataset", experiment.datasets, registry)
    learners = expand(suite, experiment, "learner", experiment.learners, registry)
    methods = [
        replace(method, had_own_model=(experiment.name, method.label) in own_models)
        for method in expand(suite, experiment, "method", experiment.methods, registry)
    ]
    metrics = metrics_of(suite, experiment, task, registry)
    for method in methods:
        require_task(suite, experiment, "methods", method)
    pairs = paired(suite, experiment, learners, methods)
    for written in datasets:
        dataset, sizes = _sized(suite, experiment, written)
        times = 1 if dataset.component and not dataset.component.is_random else repeats
        for (n, m), levels, (learner, method) in product(sizes, level_groups(experiment, task), pairs):
            entry = cast(MethodEntry, method.entry)
            if n <= (entry.max_n or n) and m <= (entry.max_m or m):
                yield Cell(experiment, task, dataset, learner, method, metrics, n, m, levels, times, seed)


def _sized(suite: Suite, experiment: Experiment, dataset: Variant) -> tuple[Variant, list[tuple[int, int]]]:
    """Find a dataset's files and its sizes. For absent data, a size that only it could tell is 0."""
    training_sizes: Sequence[int | None] = experiment.n or (None,)
    asked = [(n, n if m == "n" else m) for n in training_sizes for m in experiment.m or (None,)]
    try:
        if dataset.absent:
            raise Unsupported(dataset.absent)
        component = dataset.component.located().for_task(experiment.task)
        if reason := component.unfit_for(experiment.task):
            raise InputError(reason)
        sizes = [_capped_sizes(component, experiment, n, m) for n, m in asked]
        rows, width = max(map(sum, sizes)), component.width()
        limits.ROWS.check(rows, "a trial has")
        limits.COLUMNS.check(width, "a trial has")
        limits.MATRIX_BYTES.check(8 * rows * (width + 1), f"{rows:,} rows of {width:,} features need")
        dataset = replace(dataset, component=component)
    except Unsupported as error:
        dataset, sizes = replace(dataset, absent=str(error)), [(n or 0, int(m or 0)) for n, m in asked]
    except Exception as error:
        if is_debugging():
            raise
        cause = error if isinstance(error, LoobenchError) else f"{dataset.label} raised {describe(error)}"
        raise suite.error(experiment, "datasets", cause, dataset.entry.name) from None
    return dataset, list(dict.fromkeys(sizes))


def _capped_sizes(dataset: Dataset, experiment: Experiment, n: int | None, m: float | None) -> tuple[int, int]:
    """Rows that ``max_m`` spares may train, up to ``max_n``."""
    training, test = dataset.sizes(n, m)
    if experiment.max_m and test > experiment.max_m:
        training, test = dataset.sizes(n, experiment.max_m)
    return min(training, experiment.max_n or training), test
