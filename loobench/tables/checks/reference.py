"""What is kept of the training rows to compare new rows with, and how both are read. No cell is refused."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from loobench.core.arrays import Array, Indices, blocks
from loobench.core.errors import InputError
from loobench.tables.columns.frames import ISO_DATE, as_labels, as_numbers, days, holds_dates, holds_labels, is_plain
from loobench.tables.columns.preprocessor import as_columns
from loobench.tables.columns.spellings import label_key, label_keys
from loobench.tables.files.dates import looks_like_dates, looks_like_times, read_dates, read_hours

#: How a column of text gives times.
TimeFormat = Literal["iso", "day-first", "month-first", "clock"]

#: With this many rows on each side, a difference that is large enough to matter is also significant.
SAMPLE_ROWS = 2000
# Levels are counted in a larger sample, since small clusters seldom repeat in a small one.
_LEVEL_ROWS = 100_000
_MANY_VALUES = 200
# Enough to tell text from numbers that are stored as text.
_TYPED_ROWS = 100
_MOST_CLASSES = 3
_DIGITS_AND_MORE = re.compile(r"\d[-/.: QWh]|[-/.: ]\d")
_CELLS_TRIED = 20
# Text of which a smaller share of the rows repeats is an identifier, or prose.
_LEAST_REPEATED = 0.1
_BLOCK_CELLS, _ROWS_ABREAST = 1 << 21, 64


def sampled(rows: int, most: int) -> Indices:
    """Random rows in rising order, the same at every call."""
    if rows <= most:
        return np.arange(rows)
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False, shuffle=False))


def as_responses(y: np.ndarray, has_labels: bool) -> Array:
    """A column of numbers, or the indicators of the commonest classes."""
    return (
        as_columns(pd.factorize(y)[0], True)[:, :_MOST_CLASSES]
        if has_labels
        else y.reshape(len(y), -1)[:, :_MOST_CLASSES]
    )


@dataclass(frozen=True)
class Values:
    """Some rows' values, with a row of the arrays for each column: numbers with NaN, and codes with −1, for a gap."""

    numbers: Array
    codes: Indices

    def __len__(self) -> int:
        return self.numbers.shape[1]

    def __getitem__(self, rows: Indices) -> "Values":
        return Values(self.numbers.take(rows, axis=1), self.codes.take(rows, axis=1))

    @cached_property
    def ordered(self) -> Array:
        return np.sort(self.numbers, axis=1)

    @cached_property
    def ties(self) -> Indices:
        """How many values of each numeric column repeat an earlier one."""
        return np.count_nonzero(self.ordered[:, 1:] == self.ordered[:, :-1], axis=1)

    def ranges(self) -> tuple[Array, Array]:
        return self.ordered[:, 0], np.fmax.reduce(self.ordered, axis=1)

    @cached_property
    def gaps(self) -> Indices:
        """How many each column has, the numeric ones first."""
        return np.append(np.isnan(self.numbers).sum(axis=1), (self.codes < 0).sum(axis=1))


@dataclass(frozen=True)
class Levels:
    """A text column's levels, in any spelling, and how many training rows have each."""

    codes_by_key: dict[str, int]
    written: list[str]
    counts: Indices

    @classmethod
    def of(cls, column: pd.Series) -> Self | None:
        """None for a column that is text but has no levels."""
        places, distinct = _factorized(column)
        counts = np.bincount(places + 1)[1:]
        if counts[counts > 1].sum() < _LEAST_REPEATED * counts.sum():
            return None
        codes, keys = pd.factorize(label_keys(labels := _written(distinct)))
        written = labels[np.unique(codes, return_index=True)[1]].tolist()
        return cls({key: code for code, key in enumerate(keys)}, written, np.bincount(codes, counts).astype(np.intp))

    def codes(self, column: pd.Series) -> Indices:
        """Each row's level, or −1 for a gap. Unseen levels get the codes that follow the known ones."""
        (places, distinct), known, unseen = _factorized(column), self.codes_by_key, dict[str, int]()
        keys = map(label_key, _written(distinct))
        codes = [known[key] if key in known else len(known) + unseen.setdefault(key, len(unseen)) for key in keys]
        return np.array([*codes, -1], dtype=np.intp)[places]


def _factorized(column: pd.Series) -> tuple[Indices, Any]:
    try:
        return column.array.factorize()
    except (TypeError, pa.ArrowException):
        return pd.factorize(as_labels(column))


def _written(levels: Any) -> np.ndarray:
    return np.array(list(map(str, levels.tolist())), dtype=object)


class Cells:
    """A frame, whose index counts as one more column after the last."""

    def __init__(self, frame: pd.DataFrame, time_formats: dict[int, TimeFormat]) -> None:
        self.frame, self._time_formats = frame, time_formats
        #: Which columns are read together, as one matrix.
        self.is_plain = np.array([*map(is_plain, frame.dtypes), False])

    def column(self, position: int, rows: Indices | slice) -> pd.Series:
        if position < self.frame.shape[1]:
            return self.frame.iloc[rows, position]
        index = self.frame.index[rows]
        return pd.Series(np.nan, range(len(index))) if index.nlevels > 1 else pd.Series(index)

    def _matrix(self, positions: Indices, rows: Indices | slice) -> Array:
        """Plain columns side by side. ``rows`` are distinct and rising, and so are ``positions``."""
        is_all = not isinstance(rows, slice) and len(rows) == len(self.frame)
        part = self.frame if is_all else self.frame.iloc[rows]
        return (part if len(positions) == part.shape[1] else part.take(positions, axis=1)).to_numpy(float)

    def numbers(self, positions: list[int], rows: Indices) -> Array:
        """These columns, each as a row, with NaN for whatever is no finite number."""
        numbers, plain = np.empty((len(positions), len(rows))), self.is_plain[positions]
        numbers[plain] = self._matrix(np.compress(plain, positions), rows).T
        for k in np.flatnonzero(~plain):
            numbers[k] = self.column_numbers(positions[k], rows)
        numbers[np.isinf(numbers)] = np.nan
        return numbers

    def column_numbers(self, position: int, rows: Indices | slice = slice(None)) -> Array:
        """One column as floats, with NaN for whatever is none."""
        column, time_format = self.column(position, rows), self._time_formats.get(position)
        if time_format == "iso" or (time_format and column.dtype.kind == "M"):
            return days(column.astype(object))
        if time_format == "clock":
            return read_hours(_as_text(column))
        if time_format:
            readings = read_dates(_as_text(column))
            return readings.day_first if time_format == "day-first" else readings.month_first
        try:
            return as_numbers(column.name, column)
        except (InputError, TypeError):
            numbers = pd.to_numeric(pd.Series(as_labels(column)), errors="coerce").to_numpy(dtype=float)
            return np.where(np.isinf(numbers), np.nan, numbers)

    def ranges(self, positions: list[int]) -> tuple[Array, Array]:
        """The least and the greatest value of these columns, over all rows."""
        ends, plain = np.full((2, len(positions)), np.nan), self.is_plain[positions]
        together = np.compress(plain, positions)
        step = _ROWS_ABREAST * (1 + _BLOCK_CELLS // len(self.is_plain) // _ROWS_ABREAST)
        of_blocks = [_extremes(self._matrix(together, rows)) for rows in blocks(len(self.frame), step)]
        ends[:, plain] = _extremes(np.vstack(of_blocks))
        for k in np.flatnonzero(~plain):
            ends[:, k] = _extremes(self.column_numbers(positions[k]))
        return ends[0], ends[1]


def _extremes(X: Array) -> Array:
    """Each column's least and greatest value, gaps aside."""
    if X.ndim == 2 and X.size and X.flags.c_contiguous and len(X) % _ROWS_ABREAST == 0:
        # NumPy reduces a few long rows several times as fast as many short ones.
        abreast = X.reshape(len(X) // _ROWS_ABREAST, -1)
        X = np.reshape([np.fmin.reduce(abreast), np.fmax.reduce(abreast)], (-1, X.shape[1]))
    return np.array([np.fmin.reduce(X), np.fmax.reduce(X)])


def _as_text(column: pd.Series) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(as_labels(column), pa.string())])


def _time_format(column: pd.Series) -> TimeFormat | None:
    """How a column of text gives dates or times of day, if it does."""
    if not any(_DIGITS_AND_MORE.search(str(cell)) for cell in column.array[:_CELLS_TRIED].tolist()):
        return None
    cells = column.dropna().iloc[:_CELLS_TRIED]
    if all(map(ISO_DATE.fullmatch, as_labels(cells))):
        return "iso"
    if not looks_like_dates(_as_text(cells)).all():
        return "clock" if looks_like_times(_as_text(cells)).all() else None
    readings = read_dates(_as_text(column))

    def implausibility(values: Array) -> tuple[int, float]:
        return int(np.isnan(values).sum()), float(np.ptp(_extremes(values)))

    return "day-first" if implausibility(readings.day_first) <= implausibility(readings.month_first) else "month-first"


@dataclass(frozen=True)
class Reference:
    """A sample of the training rows in the table's order, with each numeric column's range over all of them.

    Columns are known by their position. Those ``unused`` are no features, and can only show time or clusters.
    """

    names: list[Any]
    numeric: list[int]
    levels: dict[int, Levels]
    time_formats: dict[int, TimeFormat]
    dates: frozenset[int]
    unused: frozenset[int]
    #: How many training rows there are.
    rows: int
    sample: Values
    #: For each row of the sample: its target, or the indicators of its class.
    responses: Array
    low: Array
    high: Array
    #: A larger sample of each column of many whole numbers, which may name clusters.
    identifiers: dict[int, Array]

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        responses: Array,
        places: Indices,
        unused: Collection[int] = (),
        dates: Collection[int] = (),
    ) -> Self:
        """Keep the rows at ``places``, whose ``responses`` these are. ``dates`` are columns that count days."""
        formats: dict[int, TimeFormat] = {}
        cells, index = Cells(frame, formats), frame.shape[1]
        many = cache(partial(sampled, len(frame), _LEVEL_ROWS))
        numeric, levels, dates = [], {}, set(dates)
        for position in range(index + 1):
            if cells.is_plain[position] or (position == index and is_plain(frame.index.dtype)):
                numeric.append(position)
            elif not holds_labels((column := cells.column(position, places)).iloc[:: 1 + len(places) // _TYPED_ROWS]):
                numeric.append(position)
                dates |= {position} if holds_dates(column) else set()
            elif time_format := _time_format(column):
                numeric.append(position)
                formats[position] = time_format
                dates |= set() if time_format == "clock" else {position}
            elif found := Levels.of(cells.column(position, many())):
                levels[position] = found
        sample = _values(cells, numeric, levels, places)
        identifiers = {}
        if len(places) < len(frame):
            is_whole = ~(sample.numbers > np.floor(sample.numbers)).any(axis=1)
            is_varied = len(places) - sample.ties > min(_MANY_VALUES, len(places) / 2)
            wanted = [numeric[k] for k in np.flatnonzero(is_whole & is_varied) if numeric[k] not in {index, *dates}]
            identifiers = {position: cells.column_numbers(position, many()) for position in wanted}
        return cls(
            [*frame.columns, "(index)"],
            numeric,
            levels,
            formats,
            frozenset(dates),
            frozenset({*unused, index}),
            len(frame),
            sample,
            responses,
            *(sample.ranges() if len(places) == len(frame) else cells.ranges(numeric)),
            identifiers,
        )

    def read(self, cells: Cells, rows: Indices) -> Values:
        """Read some new rows as the training rows were."""
        return _values(cells, self.numeric, self.levels, rows)

    def among(self, kept: Indices) -> Self:
        """The same, with a part of the sample."""
        return replace(self, sample=self.sample[kept], responses=self.responses[kept])


def _values(cells: Cells, numeric: list[int], levels: dict[int, Levels], rows: Indices) -> Values:
    codes = [each.codes(cells.column(position, rows)) for position, each in levels.items()]
    return Values(cells.numbers(numeric, rows), np.array(codes, dtype=np.intp).reshape(len(codes), len(rows)))
