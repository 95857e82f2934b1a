"""Calibrating a model that was fitted elsewhere."""

from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cached_property

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.core.errors import Unsupported
from loobench.core.method import Method
from loobench.core.score import IntervalScore
from loobench.core.training import Training
from loobench.methods import LabelSplit, Split, SplitScreen

SPLITS: dict[str, type[Method]] = {"intervals": Split, "screening": SplitScreen, "classification": LabelSplit}


def split_method(method: Method) -> Method:
    """The task's split method. Where nothing is refitted, the other built-in methods all come to the same."""
    split = SPLITS[method.task]
    if type(method) is split:
        return method
    if not type(method).__module__.startswith("loobench.methods."):
        raise Unsupported(f"a fitted model is only calibrated, so use method {split.name!r} and not {method.name!r}")
    return split(**{name: getattr(method, name) for name in method.model_fields_set & set(split.model_fields)})


def is_split(method: Method) -> bool:
    """Whether the method makes one fit, on the rows of ``train.split(method.train_fraction)``."""
    return type(method) in SPLITS.values()


@dataclass(frozen=True)
class PrefitTraining(Training):
    """Rows that all calibrate, but for the ``score_rows`` that a score wants to learn from."""

    score_rows: int = 0

    @classmethod
    def like(cls, train: Training, method: Method) -> "PrefitTraining":
        score = getattr(method, "score", None)
        wanted = score.wanted_pilot(len(train.y)) if isinstance(score, IntervalScore) else 0
        return cls(**{field.name: getattr(train, field.name) for field in fields(train)}, score_rows=wanted)

    def split(self, train_fraction: float | Fraction, draw: int = 0) -> tuple[Indices, Indices]:
        if self.score_rows:
            return super().split(Fraction(self.score_rows, len(self.y)), draw)
        # A method insists on a row to fit on. The model ignores it.
        return np.arange(1), np.arange(len(self.y))

    @cached_property
    def classes(self) -> Array:
        """All of the model's classes, whether or not a calibration row has them."""
        return np.arange(len(self.class_names), dtype=np.float64)
