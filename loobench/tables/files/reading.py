"""The one reader of users' tables. A file's content, not its name, decides how it is read."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loobench.core.arrays import Indices, Mask
from loobench.core.errors import InputError
from loobench.core.wording import counted
from loobench.tables.columns.spellings import fold
from loobench.tables.files.content import as_utf8, read_content
from loobench.tables.files.delimited import read_delimited
from loobench.tables.files.grid import Grid, ReadOptions, filled_rows
from loobench.tables.files.numbers import matches, read_numbers
from loobench.tables.files.table import Table
from loobench.tables.files.typed import is_arff, read_arff, read_parquet
from loobench.tables.files.workbook import read_workbook

__all__ = ["ReadOptions", "read_table"]

_LABEL_COLUMNS, _ROUNDED_SUM = 3, 5e-3
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?")


def read_table(path: Path, options: ReadOptions | None = None, like: Table | None = None) -> Table:
    """Read a table in any of the formats, packed or not. What had to be assumed or skipped is in its ``notes``.

    The conventions of the table that it is ``like`` settle what this file leaves open.
    """
    options, notes, conventions = options or ReadOptions(), list[str](), dict[str, str]()
    try:
        raw = read_content(path, notes)
        if raw.startswith(b"PAR1\x15"):
            grid = read_parquet(raw)
        elif raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            grid = read_workbook(raw, options, notes)
        else:
            expected = None if like is None else like.conventions.get("encoding")
            raw, guessed = as_utf8(raw, options.encoding, expected, notes)
            conventions = {"encoding": guessed} if guessed else {}
            grid = read_arff(raw) if is_arff(raw) else read_delimited(raw, not options.no_header, notes)
        positions = _named_columns(grid, notes)
        columns = {name: grid.columns[k] for name, k in positions.items()}
        kept = _data_rows(columns, grid, notes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    stored = {name: grid.stored[k] for name, k in positions.items() if k in grid.stored}
    if not kept.all():
        columns, stored = ({name: column.filter(kept) for name, column in each.items()} for each in (columns, stored))
    rows = np.flatnonzero(kept) + grid.first_row
    return Table(path, columns, rows, grid.separator, options, notes, like, grid.declared_labels, conventions, stored)


def _named_columns(grid: Grid, notes: list[str]) -> dict[str, int]:
    """The position of each column that has a name or any content."""
    names = [" ".join(name.replace("\u200b", "").split()) for name in grid.header]
    names = ["" if re.fullmatch(r"Unnamed: \d+(\.\d+)?", name) else name for name in names]
    repeated = [name for name, count in Counter(filter(None, names)).items() if count > 1]
    if repeated:
        raise InputError(f"two columns are named {repeated[0]!r}; rename one, or if that row is data, pass --no-header")
    columns, empty = {}, 0
    for position, (name, column) in enumerate(zip(names, grid.columns, strict=True)):
        if name:
            columns[name] = position
        elif filled_rows([column], len(column)).any():
            columns[f"(unnamed {position + 1})"] = position
        else:
            empty += 1
    if empty:
        notes.append(f"left out {counted(empty, 'empty column')} without a name")
    if not columns:
        raise InputError("it is empty")
    return columns


def _data_rows(columns: dict[str, pa.ChunkedArray], grid: Grid, notes: list[str]) -> Mask:
    """Leave out empty rows, repeats of the header, and rows of totals."""
    kept = filled_rows(list(columns.values()), len(grid.columns[0]))
    if not grid.has_spacer_rows:
        kept[:] = True
    elif kept.any() and (gaps := int((~kept[: np.flatnonzero(kept)[-1]]).sum())):
        notes.append(f"skipped {counted(gaps, 'empty row')}")
    text = {name: column for name, column in columns.items() if pa.types.is_string(column.type)}
    # Where the columns are named 1, 2, …, a row of data may well equal the names.
    if len(text) == len(columns) > 1 and not all(name.isdecimal() for name in list(text)[-2:]):
        headers = kept.copy()
        for name, column in list(text.items())[-2:]:
            headers &= pc.equal(column, name).fill_null(False).to_numpy()
        if headers.any():
            notes.append(f"skipped row {int(headers.argmax()) + grid.first_row} and any others that repeat the header")
            kept &= ~headers
    if not kept.any():
        raise InputError("; ".join(["it has a header but no rows", *notes]))
    if len(subtotals := _subtotals(list(columns.values()), kept)):
        notes.append(f"skipped {counted(len(subtotals), 'row')} of totals, from row {subtotals[0] + grid.first_row} on")
        kept[subtotals] = False
    last, first_column = int(np.flatnonzero(kept)[-1]), next(iter(columns.values()))
    word = first_column[last].as_py()
    if isinstance(word, str) and _TOTALS.fullmatch(fold(word)) and pc.sum(pc.equal(first_column, word)).as_py() == 1:
        notes.append(f"skipped row {last + grid.first_row}, which holds totals")
        kept[last] = kept.sum() == 1
    return kept


def _subtotals(columns: list[pa.ChunkedArray], kept: Mask) -> Indices:
    """Several rows that are called totals, if in some column each is the sum of its section or of all rows above."""
    is_named = np.zeros(len(kept), dtype=bool)
    for column in (each for each in columns[:_LABEL_COLUMNS] if pa.types.is_string(each.type)):
        is_named |= kept & matches(column, r"(?i)\b(sub)?totals?\b")
    rows = np.flatnonzero(is_named)
    for column in columns if 1 < len(rows) < kept.sum() / 2 else ():
        if pa.types.is_string(column.type):
            readings = read_numbers(pc.utf8_trim_whitespace(column))
            candidates = [readings.point, readings.comma]
        else:
            is_number = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
            candidates = [column.to_numpy().astype(float)] if is_number else []
        for values in candidates:
            above = np.nancumsum(np.where(kept & ~is_named, values, 0.0))[rows]
            is_sum = np.isclose(values[rows], [above, np.diff(above, prepend=0.0)], rtol=_ROUNDED_SUM).any(axis=0)
            if is_sum.all() and values[rows].all():
                return rows
    return rows[:0]
