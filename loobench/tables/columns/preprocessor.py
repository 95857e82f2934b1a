"""The one way from a user's columns to a learner's matrix.

Anything learnt from all training rows would treat them differently from a test row. So random pilot rows, the tuning
set, alone settle types, spellings, levels, cycles, fill values and scales. Given them, the other rows and the test row
are exchangeable.
"""

import math
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np
import pandas as pd

from loobench.core import limits
from loobench.core.arrays import Array, Indices, centre_and_unit, row_chunks
from loobench.core.geometry import is_embedding
from loobench.tables.columns.column_types import FEWEST_RARE_LEVELS, ColumnTypes, Note
from loobench.tables.columns.cycles import Cycles
from loobench.tables.columns.frames import as_labels, as_numbers, days, each_column, is_plain, zone_of
from loobench.tables.columns.spellings import anova_p_value, distinct_spellings, in_words, label_keys, spellings_by_key

# A level with under five rows lets a fit follow each of them. That buys little, and the methods that calibrate inside
# the fit pay for it with far longer intervals. In a small table every level has few rows, hence the share.
_RARE_ROWS, _RARE_SHARE = 4.5, 1 / 16
# Rare levels keep their indicators if they matter at this level, since a pilot cannot count their rows well.
_SIGNIFICANCE = 0.001
_MOST_TESTED_ROWS = 20_000


@dataclass(frozen=True)
class Encoding:
    """What a method and its learner need of the matrix."""

    #: False for a method that scales columns itself.
    scales: bool = True
    #: False for a method that deals with rare levels itself.
    merges_levels: bool = True
    #: Whether rows outside the pilot may add levels. That is harmless only if the fit is blind to which column a level
    #: gets, and holds one new row, since all unseen levels share a column.
    takes_all_levels: bool = False


@dataclass(frozen=True)
class OneHot:
    """A text column's levels. Any other shares one more indicator, and missing values are a level."""

    levels: pd.Index
    merges_spellings: bool

    def keys(self, labels: np.ndarray) -> np.ndarray:
        keys = label_keys(labels) if self.merges_spellings else labels
        return np.where(pd.isna(keys), "", keys)

    def codes(self, column: pd.Series) -> Indices:
        codes = self.levels.get_indexer(self.keys(as_labels(column)))
        return np.where(codes < 0, len(self.levels), codes)


@dataclass(frozen=True)
class Preprocessor:
    """Standardised numbers, indicators and a constant, divided by √columns, so that a row's length is near 1.

    The numbers of an embedding get one scale for all.
    """

    types: ColumnTypes
    fills: Array
    centres: Array
    factors: Array
    one_hot: dict[int, OneHot]
    cycles: dict[int, Cycles]
    weight: float
    notes: list[Note]

    @classmethod
    def learn(cls, frame: pd.DataFrame, responses: Array, types: ColumnTypes, encoding: Encoding) -> Self:
        """``responses`` has a row for all pilot rows or the first ones: the target, or the classes' indicators."""
        notes = list(types.left_out.values())
        numbers = _numbers(frame, types, types.pilot)
        fills, centres, factors = np.zeros(len(numbers)), np.zeros(len(numbers)), np.ones(len(numbers))
        deviations = np.zeros(len(numbers))
        for k, values in enumerate(numbers.values()):
            present = values[~np.isnan(values)]
            # Without a pilot, a gap stays one.
            fills[k] = np.median(present) if len(present) else np.nan
            if encoding.scales:
                centres[k], unit = centre_and_unit(present)
                factors[k], deviations[k] = 1 / unit, unit if present.min() < present.max() else 0.0
        if deviations.any() and is_embedding(deviations):
            factors[:] = math.sqrt(len(deviations)) / np.linalg.norm(deviations)
        one_hot, cycles, tested = {}, {}, slice(min(len(responses), _MOST_TESTED_ROWS))
        if {*types.used.values()} - {"number", "flag"}:
            shape = len(numbers), len(responses[tested])
            covariates = np.reshape([values[tested] for values in numbers.values()], shape).T
            evidence = responses[tested], (np.where(np.isnan(covariates), fills, covariates) - centres) * factors
            for k, kind in types.used.items():
                if kind == "labels":
                    one_hot[k] = _one_hot(frame.iloc[:, k], types, k in types.keep, encoding, evidence, notes)
                elif kind in ("date", "date as text"):
                    cycles[k] = Cycles.learn(numbers[k][tested], zone_of(frame.iloc[:, k]), *evidence, types.rows)
        cycles = {k: each for k, each in cycles.items() if each.groupings}
        columns = len(types.used) + sum(len(each.groupings) for each in cycles.values()) + 1
        weight = 1 / math.sqrt(columns) if encoding.scales else 1.0
        return cls(types, fills, centres, factors, one_hot, cycles, weight, notes)

    def transform(self, frame: pd.DataFrame, order: Indices | None = None) -> Array:
        """Encode the rows, in this ``order`` if one is given. A row's encoding depends on that row alone."""
        widths = [len(each.levels) + 1 for each in self.one_hot.values()]
        widths += [width for each in self.cycles.values() for width in each.widths()]
        start, shape = len(self.fills), (len(frame), len(self.fills) + sum(widths) + 1)
        subject = f"{shape[0]:,} rows of {shape[1]:,} encoded columns need"
        limits.MATRIX_BYTES.check(8 * math.prod(shape), subject, "leave out the columns with the most levels")
        X, numbers = np.zeros(shape), _numbers(frame, self.types, slice(None))
        # Columns become rows a block at a time, so that no second copy of the table is made.
        for rows in row_chunks(len(X), 8 * start) if numbers else ():
            block = np.array([column[rows if order is None else order[rows]] for column in numbers.values()])
            np.copyto(block, self.fills[:, None], where=np.isnan(block))
            block -= self.centres[:, None]
            block *= (self.factors * self.weight)[:, None]
            X[rows, :start] = block.T
        of_text = (each.codes(frame.iloc[:, k]) for k, each in self.one_hot.items())
        of_dates = (codes for k, each in self.cycles.items() for codes in each.codes(numbers[k]))
        for levels, width in zip(chain(of_text, of_dates), widths, strict=True):
            codes = levels if order is None else levels[order]
            X[codes >= 0, start + codes[codes >= 0]] = self.weight
            start += width
        X[:, -1] = self.weight
        return X


def as_columns(y: Array, has_labels: bool) -> Array:
    """Responses as ``Preprocessor.learn`` takes them. The twenty commonest classes stand for all."""
    if not has_labels:
        return y if y.ndim > 1 else y[:, None]
    return (y[:, None] == pd.Series(y).value_counts().sort_index().nlargest(20).index.to_numpy()).astype(float)


def _numbers(frame: pd.DataFrame, types: ColumnTypes, rows: Indices | slice) -> dict[int, Array]:
    """The columns that are read as numbers, by position."""
    numbers = {}
    for position, (name, column) in enumerate(each_column(frame)):
        if (kind := types.used.get(position)) in ("number", "date"):
            is_clean = is_plain(column.dtype) and not np.isinf(column).any()
            values = np.asarray(column, float) if is_clean else as_numbers(name, frame.iloc[:, position])
            numbers[position] = values[rows]
        elif kind == "date as text":
            numbers[position] = days(pd.Series(as_labels(frame.iloc[rows, position])))
        elif kind == "flag":
            keys = label_keys(as_labels(frame.iloc[rows, position]))
            numbers[position] = np.select([keys == "true", keys == "false"], [1.0, 0.0], np.nan)
    return numbers


def _one_hot(
    column: pd.Series,
    types: ColumnTypes,
    is_kept: bool,
    encoding: Encoding,
    evidence: tuple[Array, Array],
    notes: list[Note],
) -> OneHot:
    """Choose a column's levels. ``evidence`` is the responses and the numeric columns of the first pilot rows."""
    labels, name, tested = as_labels(column), column.name, slice(len(evidence[0]))
    merges_spellings = not (is_kept or distinct_spellings(labels[types.pilot][tested], *evidence))
    if merges_spellings and (spellings := spellings_by_key(labels)):
        notes.append(Note(f"merged spellings of {name!r}: {in_words(spellings.values())}", name, "keeps them apart"))
    keys = OneHot(pd.Index([]), merges_spellings).keys(labels)
    counts, everywhere = pd.Series(keys[types.pilot], dtype=object).value_counts(), set(keys)
    levels = everywhere if encoding.takes_all_levels else set(counts.index)

    share = len(types.pilot) / types.rows
    fewest = min(_RARE_ROWS, _RARE_SHARE * types.rows) * share
    is_rare = (counts < (fewest if share == 1 else max(fewest, 2))) & (counts.index != "")
    if encoding.merges_levels and not is_kept and is_rare.sum() >= FEWEST_RARE_LEVELS:
        # The test is of the levels that the pilot has few rows of, but enough to tell anything by.
        codes = counts.index[counts <= max(_RARE_ROWS, fewest)].get_indexer(keys[types.pilot][tested])
        if share == 1 or anova_p_value(codes[codes >= 0], *(part[codes >= 0] for part in evidence)) > _SIGNIFICANCE:
            levels = set(counts.index[~is_rare])
            notes.append(Note(f"merged {len(everywhere - levels):,} rare levels of {name!r}", name, "keeps them apart"))
    return OneHot(pd.Index(sorted(levels), dtype=object), merges_spellings)
