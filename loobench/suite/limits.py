"""The sizes past which a suite is refused, checked before anything is built."""

import math
from collections.abc import Sequence

from loobench.core.errors import InputError
from loobench.suite.schema import Entry, Experiment

MAX_FILE_BYTES = 1 << 20
MAX_REFERENCE_BYTES = 16 << 20
MAX_CELLS = 50_000
MAX_TRIALS = 5_000_000
MAX_ARRAY_BYTES = 16 << 30


def _variants(entries: Sequence[Entry]) -> int:
    return sum(math.prod(len(values) for values in entry.sweep.values()) for entry in entries)


def check_counts(experiments: list[tuple[Experiment, int]], repeats: int | None) -> None:
    """Refuse a cross product that is too large, by arithmetic alone. Each experiment comes with its level groups."""
    cells = trials = 0
    for experiment, level_groups in experiments:
        axes = (experiment.datasets, experiment.learners, experiment.methods)
        size = math.prod(_variants(axis) for axis in axes) * level_groups
        size *= len(experiment.n or [None]) * len(experiment.m or [None])
        cells, trials = cells + size, trials + size * (repeats or experiment.repeats)
    for count, limit, unit in ((trials, MAX_TRIALS, "trials"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            shown = f"{count:,}" if count < 10**18 else "over 10^18"
            raise InputError(f"the suite expands to {shown} {unit}, and the limit is {limit:,}")


def check_memory(rows: int, width: int) -> None:
    """Refuse a trial whose data alone would be too large."""
    needed = 8 * rows * (width + 1)
    if needed > MAX_ARRAY_BYTES:
        raise InputError(
            f"{rows:,} rows of {width:,} features need {needed >> 30:,} GiB, "
            f"and the limit is {MAX_ARRAY_BYTES >> 30} GiB"
        )
