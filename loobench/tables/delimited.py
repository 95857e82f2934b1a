"""Reading CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import pyarrow as pa
from pyarrow import csv as arrow_csv

from loobench.core.errors import InputError
from loobench.tables.grid import HEAD_ROWS, Grid, find_header, grid_from_rows, is_numbers

# The comma comes last, since it is also found inside numbers.
_SEPARATORS = "\t;|,"
_HEAD_BYTES = 1 << 22
_LONGEST_CELL = 1 << 24


def read_delimited(text: bytes, notes: list[str]) -> Grid:
    """Read UTF-8 text. Arrow takes large, regular files; Python's reader takes the rest and names faults."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    declared = re.match(rb'"?sep=([ -~\t])"?[ ,;\t]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    text = text.removesuffix(b"\x1a")
    head = text[:_HEAD_BYTES].decode(errors="ignore")
    separator = declared[1].decode() if declared else _find_separator(head)
    rows = _head_rows(head, separator)
    header = find_header(rows, notes)
    if len(text) > _HEAD_BYTES and text.count(b'"') % 2 == 0 and f'{separator} "'.encode() not in text:
        with suppress(pa.ArrowInvalid):
            return _read_with_arrow(text, separator, rows[header], header)
    reader = csv.reader(io.StringIO(text.decode(), newline=""), delimiter=separator, skipinitialspace=True)
    rows = list(reader)
    _check_quotes(rows, text, separator)
    return grid_from_rows(rows, header, notes, separator)


def _head_rows(head: str, separator: str) -> list[list[str]]:
    return list(
        islice(csv.reader(io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True), HEAD_ROWS)
    )


def _find_separator(head: str) -> str:
    """Choose the separator under which most rows have one width, of two cells or more."""
    agreeing = {}
    for separator in _SEPARATORS:
        rows = [row for row in _head_rows(head, separator) if any(row)]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        width, agreeing[separator] = widths.most_common(1)[0] if widths else (0, 0)
        # One column of decimal commas also splits evenly, but its header does not.
        alone = width == 2 and len(rows[0]) == 1 and is_numbers(next(row for row in rows if len(row) == 2))
        if alone or 2 * widths.total() < len(rows) - 8:
            agreeing[separator] = 0
    return max(agreeing, key=agreeing.__getitem__)


def _check_quotes(rows: list[list[str]], text: bytes, separator: str) -> None:
    """Refuse a quote that is left open, which swallows the rows after it into one cell."""
    for number, row in enumerate(rows if b'"' in text else (), start=1):
        for cell in row:
            lines = cell.splitlines()[1:]
            swallowed = bool(lines) and all(line.count(separator) >= max(1, len(row) - 1) for line in lines[:-1])
            if swallowed and (len(lines) > 1 or (number == len(rows) and text.count(b'"') % 2)):
                raise InputError(f"row {number} opens a quote that it does not close")


def _read_with_arrow(text: bytes, separator: str, names: list[str], header: int) -> Grid:
    keys = [str(k) for k in range(len(names))]
    table = arrow_csv.read_csv(
        pa.BufferReader(text),
        arrow_csv.ReadOptions(column_names=keys, skip_rows_after_names=header + 1, block_size=_LONGEST_CELL),
        arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in text, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
    )
    return Grid(names, table.columns, header + 2, separator)
