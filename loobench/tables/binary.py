"""Reading Parquet files and workbooks."""

import zipfile
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa

from loobench.core.errors import InputError, suggest
from loobench.tables.grid import HEAD_ROWS, Grid, find_header, grid_from_rows

MAX_CELLS = 250_000_000
MAX_UNPACKED_WORKBOOK_BYTES = 1 << 30


def read_parquet(path: Path) -> Grid:
    from pyarrow import parquet

    try:
        with path.open("rb") as handle:
            file = parquet.ParquetFile(handle)
            cells = file.metadata.num_rows * file.metadata.num_columns
            if cells > MAX_CELLS:
                raise InputError(f"it has {cells:,} cells, and the limit is {MAX_CELLS:,}")
            table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it is a damaged Parquet file ({error})") from None
    names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
    return Grid(names, [_plain(column) for column in table.columns], 1)


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Keep numbers as they are, and turn all else into text."""
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    try:
        return column.cast(pa.float64() if pa.types.is_decimal(column.type) else pa.string())
    except pa.ArrowException:
        return pa.chunked_array([[_cell_text(value) for value in column.to_pylist()]], pa.string())


def read_workbook(path: Path, sheet: str | None, notes: list[str]) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_WORKBOOK_BYTES:
                    raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_WORKBOOK_BYTES >> 30} GiB")
        with path.open("rb") as handle:
            book = CalamineWorkbook.from_filelike(handle)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        name = _choose_sheet({name: content.height for name, content in sheets.items()}, sheet, notes)
        values: list[list[Any]] = sheets[name].to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not a workbook that can be read ({error})") from None
    rows = [[_cell_text(value) for value in row] for row in values]
    header = find_header(rows[:HEAD_ROWS], notes)
    grid = grid_from_rows(rows, header, notes)
    body = values[header + 1 : header + 1 + len(grid.columns[0])]
    for k in range(len(grid.columns)):
        # Cells stored as numbers have no decimal mark to doubt.
        cells = [None if row[k] == "" else row[k] for row in body]
        if all(cell is None or type(cell) in (int, float) for cell in cells):
            grid.columns[k] = pa.chunked_array([[cell and float(cell) for cell in cells]], pa.float64())
    return grid


def _choose_sheet(heights: dict[str, int], wanted: str | None, notes: list[str]) -> str:
    if wanted is not None:
        matching = [name for name in heights if name.casefold() == wanted.casefold()]
        if not matching:
            raise InputError(f"it has no sheet {wanted!r}. {suggest(wanted, heights)}")
        return matching[0]
    if not any(heights.values()):
        raise InputError("it is empty")
    name = max(heights, key=heights.__getitem__)
    if sum(map(bool, heights.values())) > 1:
        notes.append(f"read {name!r}, the longest of its sheets (see --sheet)")
    return name


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps a stored 1.234 from looking like a thousand.
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)
