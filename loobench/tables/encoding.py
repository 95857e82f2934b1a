"""Turning columns of numbers and labels into a matrix whose rows have length near 1."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from loobench.core.arrays import Array, Indices, row_chunks
from loobench.core.errors import InputError

MAX_MATRIX_BYTES = 16 << 30
#: The group of the rows that have no value in the column which gives groups.
NO_GROUP = "(missing)"


def response_scale(y: Array) -> tuple[float, float]:
    """A centre and a positive unit for these values."""
    # The deviation of equal values can be a rounding error, and is then no unit.
    unit = float(y.std()) if y.max() > y.min() else abs(float(y[0]))
    if not math.isfinite(unit):
        raise InputError("a column's values are too large to scale")
    return float(y.mean()), unit or 1.0


@dataclass(frozen=True)
class Encoder:
    """Standardised numbers, one indicator per level, and a constant, all divided by √columns.

    Indicators are not rescaled from data. A missing label is a level, and a level never seen has an
    indicator of its own, so a row's encoding does not depend on whether it was a training row.
    """

    numeric: list[Any]
    fills: Array
    centres: Array
    factors: Array
    levels: dict[Any, pd.Index]

    @classmethod
    def learn(cls, scale_rows: pd.DataFrame, level_rows: Mapping[Any, pd.Series]) -> Self:
        """Take fills, centres and scales from ``scale_rows``, and levels from ``level_rows``."""
        # A column with no value in these rows has no scale that may be used, so it is left out.
        numeric = [name for name, column in scale_rows.items() if column.dtype.kind == "f" and column.notna().any()]
        fills, centres, factors = np.zeros((3, len(numeric)))
        for k, name in enumerate(numeric):
            values = scale_rows[name].dropna().to_numpy()
            centres[k], unit = response_scale(values)
            fills[k], factors[k] = np.median(values), 1 / unit
        levels = {
            name: pd.Index(sorted(_labels(level_rows[name]).unique()), dtype=object)
            for name, kind in scale_rows.dtypes.items()
            if kind.kind != "f"
        }
        return cls(numeric, fills, centres, factors, levels)

    def transform(self, frame: pd.DataFrame, order: Indices | None = None) -> Array:
        """Encode the rows, in this ``order`` if one is given."""
        width = len(self.numeric) + sum(len(levels) + 1 for levels in self.levels.values()) + 1
        if 8 * width * len(frame) > MAX_MATRIX_BYTES:
            raise InputError(
                f"{len(frame):,} rows of {width:,} encoded columns need more than {MAX_MATRIX_BYTES >> 30} GiB; "
                "leave out the columns with the most levels"
            )
        weight = 1 / math.sqrt(len(self.numeric) + len(self.levels) + 1)
        X, start = np.zeros((len(frame), width)), len(self.numeric)
        columns = [frame[name].to_numpy(dtype=float) for name in self.numeric]
        # Columns become rows a block at a time, so that no second copy of the table is made.
        for rows in row_chunks(len(X), 8 * start) if columns else ():
            block = np.array([column[rows if order is None else order[rows]] for column in columns])
            np.copyto(block, self.fills[:, None], where=np.isnan(block))
            block -= self.centres[:, None]
            block *= (self.factors * weight)[:, None]
            X[rows, :start] = block.T
        for name, levels in self.levels.items():
            codes = levels.get_indexer(_labels(frame[name]))[slice(None) if order is None else order]
            X[np.arange(len(X)), start + np.where(codes < 0, len(levels), codes)] = weight
            start += len(levels) + 1
        X[:, -1] = weight
        return X


def _labels(column: pd.Series) -> pd.Series:
    return column.astype(object).where(column.notna(), "")
