"""One level or several, as the estimators take alpha and q."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from loobench.core.errors import InputError
from loobench.core.quantile import exact_level

Levels: TypeAlias = float | Sequence[float] | np.ndarray


def is_several(levels: Any) -> bool:
    return isinstance(levels, list | tuple) or np.ndim(levels) > 0


def each_level(levels: Any, name: str) -> list[Any]:
    """The levels as a list, once each has been checked."""
    listed = list(levels) if is_several(levels) else [levels]
    if not listed or any(map(is_several, listed)):
        raise InputError(f"{name} must be a number or a flat list of numbers, got {levels!r}")
    for level in listed:
        exact_level(level, name)
    return listed


def stacked(answers: list[np.ndarray], levels: Any) -> np.ndarray:
    """The one level's answer, or for a list of levels, the answers along a last axis."""
    return np.stack(answers, axis=-1) if is_several(levels) else answers[0]
