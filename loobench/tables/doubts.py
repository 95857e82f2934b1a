"""Warnings about a table that can be read, but may not mean what the guarantee assumes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from loobench.tables.features import TrainingTable
from loobench.tables.leaks import find_label_leaks, find_leaks
from loobench.tables.sentinels import find_sentinels


def find_doubts(training: TrainingTable, new: pd.DataFrame | None = None) -> Iterator[str]:
    """Yield a warning for each sentinel, leak and shift in time. ``new`` holds the new rows' features."""
    frames = [training.features] if new is None else [training.features, new]
    numeric = [name for name, kind in training.kinds.items() if kind == "number"]
    target = [] if training.class_names else [training.target]
    yield from find_sentinels([*numeric, *target], lambda name: _pooled(training, frames, name))
    find = find_leaks if len(training.class_names) <= 2 else find_label_leaks
    yield from find(training.features, training.y)
    if new is not None:
        yield from _shifts_in_time(training, new)


def _pooled(training: TrainingTable, frames: list[pd.DataFrame], name: str) -> np.ndarray:
    return training.y if name == training.target else np.concatenate([frame[name].to_numpy() for frame in frames])


def _shifts_in_time(training: TrainingTable, new: pd.DataFrame) -> Iterator[str]:
    for name in (name for name, kind in training.kinds.items() if kind == "date"):
        old_days, new_days = training.features[name], new[name]
        if new_days.min() >= old_days.max() and new_days.max() > old_days.max():
            side = "after"
        elif new_days.max() <= old_days.min() and new_days.min() < old_days.min():
            side = "before"
        else:
            continue
        yield (
            f"by column {name!r}, all new rows come {side} all training rows. So the rows are not exchangeable, "
            "and if anything changes over time, the guarantee does not hold"
        )
