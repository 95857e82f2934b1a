"""The one reader of users' tables. A file's content, not its name, decides how it is read."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loobench.core.arrays import Mask
from loobench.core.errors import InputError
from loobench.tables.binary import read_parquet, read_workbook
from loobench.tables.decoding import to_utf8
from loobench.tables.delimited import read_delimited
from loobench.tables.grid import Grid
from loobench.tables.table import ReadOptions, Table, fold

__all__ = ["MAX_FILE_BYTES", "ReadOptions", "read_table"]

MAX_FILE_BYTES = 2 << 30
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?")


def read_table(path: Path, options: ReadOptions | None = None, like: Table | None = None) -> Table:
    """Read a CSV, TSV, Parquet or xlsx file. What had to be assumed or skipped is in its ``notes``."""
    options, notes = options or ReadOptions(), list[str]()
    try:
        grid = _read_grid(path, options, notes)
        columns = _named_columns(grid, notes)
        kept = _data_rows(columns, grid, notes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not kept.all():
        columns = {name: column.filter(kept) for name, column in columns.items()}
    return Table(path, columns, np.flatnonzero(kept) + grid.first_row, grid.separator, options, notes, like)


def _read_grid(path: Path, options: ReadOptions, notes: list[str]) -> Grid:
    too_large = InputError(f"it is larger than the limit of {MAX_FILE_BYTES >> 30} GiB")
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise too_large
    with path.open("rb") as file:
        start = file.peek(8)
        if start.startswith(b"PAR1\x15"):
            return read_parquet(path)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return read_workbook(path, options.sheet, notes)
        if start.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh9")):
            raise InputError("it is compressed; unpack it first")
        # A pipe has no size, so it is read up to the limit.
        raw = file.read((size or MAX_FILE_BYTES) + 1)
    if len(raw) > MAX_FILE_BYTES:
        raise too_large
    return read_delimited(to_utf8(raw, options.encoding, notes), notes)


def _filled(column: pa.ChunkedArray) -> Mask:
    if pa.types.is_string(column.type):
        return pc.not_equal(pc.utf8_trim_whitespace(column), "").fill_null(False).to_numpy()
    return column.is_valid().to_numpy()


def _named_columns(grid: Grid, notes: list[str]) -> dict[str, pa.ChunkedArray]:
    names = [" ".join(name.replace("\u200b", "").split()) for name in grid.header]
    names = ["" if re.fullmatch(r"Unnamed: \d+(\.\d+)?", name) else name for name in names]
    repeated = [name for name, count in Counter(filter(None, names)).items() if count > 1]
    if repeated:
        raise InputError(f"two columns are named {repeated[0]!r}; rename one")
    columns, empty = {}, 0
    for position, (name, column) in enumerate(zip(names, grid.columns, strict=True), start=1):
        if name:
            columns[name] = column
        elif _filled(column).any():
            columns[unnamed(position)] = column
        else:
            empty += 1
    if empty:
        notes.append(f"left out {empty} empty column{'s' * (empty > 1)} without a name")
    if not columns:
        raise InputError("it is empty")
    return columns


def unnamed(position: int) -> str:
    """The name given to a column whose header cell is empty."""
    return f"(unnamed {position})"


def _data_rows(columns: dict[str, pa.ChunkedArray], grid: Grid, notes: list[str]) -> Mask:
    """Leave out empty rows, repeats of the header, and a closing row of totals."""
    kept = np.zeros(len(grid.columns[0]), dtype=bool)
    for column in columns.values():
        kept |= _filled(column)
        if kept.all():
            break
    if grid.first_row == 1:
        # Parquet has no spacer rows: a row of nulls is a row.
        kept[:] = True
    elif gaps := int((~kept[: len(kept) - int(kept[::-1].argmax()) if kept.any() else 0]).sum()):
        notes.append(f"skipped {gaps:,} empty row{'s' * (gaps > 1)}")
    text = {name: column for name, column in columns.items() if pa.types.is_string(column.type)}
    if len(text) == len(columns) > 1:
        headers = kept.copy()
        for name, column in list(text.items())[-2:]:
            headers &= pc.equal(column, name).fill_null(False).to_numpy()
        if headers.any():
            notes.append(f"skipped row {int(headers.argmax()) + grid.first_row} and any others that repeat the header")
            kept &= ~headers
    if not kept.any():
        raise InputError("it has a header but no rows")
    last, first_column = int(np.flatnonzero(kept)[-1]), next(iter(columns.values()))
    word = first_column[last].as_py()
    if isinstance(word, str) and _TOTALS.fullmatch(fold(word)) and pc.sum(pc.equal(first_column, word)).as_py() == 1:
        notes.append(f"skipped row {last + grid.first_row}, which holds totals")
        kept[last] = kept.sum() == 1
    return kept
