"""Reading CSV and its relatives, columns that are separated by spaces among them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import pyarrow as pa
from pyarrow import csv as arrow_csv

from loobench.core.errors import InputError
from loobench.tables.grid import HEAD_ROWS, Grid, Layout, find_layout, grid_from_rows
from loobench.tables.row_kinds import NUMBER, is_numbers

# The comma comes last, since it is also found inside numbers.
_SEPARATORS = "\t;|,"
#: Stands for any run of spaces and tabs.
_BLANKS = " "
_HEAD_BYTES = 1 << 20
_BLOCK_BYTES = 1 << 21
_LONGEST_CELL = 1 << 24


def read_delimited(text: bytes, has_header: bool, notes: list[str]) -> Grid:
    """Read UTF-8 text. Arrow takes large, regular files; Python's reader takes the rest and names faults."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    declared = re.match(rb'"?sep=([ -~\t])"?[ ,;\t]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    text = text.removesuffix(b"\x1a")
    head = _head(text)
    separator = declared[1].decode() if declared else _find_separator(head)
    layout = find_layout(_head_rows(head, separator), has_header, notes)
    if len(text) > _HEAD_BYTES and separator != _BLANKS and _has_plain_quotes(text, separator):
        with suppress(pa.ArrowInvalid):
            return _read_with_arrow(text, separator, layout)
    rows = list(_rows(text.decode(), separator))
    _check_quotes(rows, text, separator)
    return grid_from_rows(rows, layout, notes, separator)


def _head(text: bytes) -> str:
    """The file's first rows, and no part of a row."""
    for size in (_HEAD_BYTES // 16, _HEAD_BYTES, 16 * _HEAD_BYTES):
        head = text[:size]
        if len(text) <= size or max(head.count(b"\n"), head.count(b"\r")) > 2 * HEAD_ROWS:
            break
    if len(head) < len(text):
        head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1] or head
    return head.decode(errors="ignore")


def _has_plain_quotes(text: bytes, separator: str) -> bool:
    end = text.rfind(b'"') + 1
    return text.count(b'"', 0, end) % 2 == 0 and text.find(f'{separator} "'.encode(), 0, end) < 0


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="")
    try:
        if separator == _BLANKS:
            yield from _blank_separated(lines)
        else:
            yield from csv.reader(lines, delimiter=separator, skipinitialspace=True)
    except (csv.Error, ValueError) as error:
        raise InputError(f"it cannot be read as rows of cells ({error})") from None


def _blank_separated(lines: Iterator[str]) -> Iterator[list[str]]:
    stripped = (line.replace("\t", " ").strip() for line in lines)
    rows = csv.reader(stripped, delimiter=" ", skipinitialspace=True)
    first = list(islice(rows, HEAD_ROWS))
    widths = Counter(len(row) for row in first if row and row[0][:1] != "#")
    width = widths.most_common(1)[0][0] if widths else 0
    for k, row in enumerate(first):
        if row[:1] == ["#"]:
            # NumPy and gnuplot write the names as the last comment.
            is_names = len(row) == width + 1 and k + 1 < len(first) and is_numbers(first[k + 1])
            first[k] = row[1:] if is_names else [" ".join(row)]
    # R quotes the names, and gives none to the column of row labels.
    if len(first) > 1 and len(first[0]) == width - 1 and first[1][:1] == ["1"] and not is_numbers(first[0]):
        first[0] = ["", *first[0]]
    yield from first
    yield from rows


def _head_rows(head: str, separator: str) -> list[list[str]]:
    return list(islice(_rows(head, separator), HEAD_ROWS))


def _find_separator(head: str) -> str:
    """Choose the separator under which most rows have one width, of two cells or more."""
    rows = {separator: [row for row in _head_rows(head, separator) if any(row)] for separator in _SEPARATORS + _BLANKS}
    agreeing = {separator: _agreeing(found) for separator, found in rows.items()}
    best = max(_SEPARATORS, key=agreeing.__getitem__)
    # Blanks occur inside cells too. They separate only if that gives more regular rows and no fewer numbers.
    numbers = _share_of_numbers(rows[best]) if agreeing[best] else 0.0
    is_more_regular = agreeing[_BLANKS] > agreeing[best] or (agreeing[_BLANKS] == agreeing[best] > 0 and not numbers)
    return _BLANKS if is_more_regular and _share_of_numbers(rows[_BLANKS]) >= max(numbers, 0.01) else best


def _agreeing(rows: list[list[str]]) -> int:
    """How many rows have the commonest width, or 0 if they do not make a table."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths or 2 * widths.total() < len(rows) - 8:
        return 0
    width, count = widths.most_common(1)[0]
    # One column of decimal commas also splits evenly, but its header does not.
    if width == 2 and len(rows[0]) == 1 and is_numbers(next(row for row in rows if len(row) == 2)):
        return 0
    return count


def _share_of_numbers(rows: list[list[str]]) -> float:
    cells = [cell.strip() for row in rows[len(rows) // 2 :][:20] for cell in row if cell.strip()]
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells) / max(len(cells), 1)


def _check_quotes(rows: list[list[str]], text: bytes, separator: str) -> None:
    """Refuse a quote that is left open, which swallows the rows after it into one cell."""
    for number, row in enumerate(rows if b'"' in text else (), start=1):
        for cell in row:
            lines = cell.splitlines()[1:]
            swallowed = bool(lines) and all(line.count(separator) >= max(1, len(row) - 1) for line in lines[:-1])
            if swallowed and (len(lines) > 1 or (number == len(rows) and text.count(b'"') % 2)):
                raise InputError(f"row {number} opens a quote that it does not close")


def _read_with_arrow(text: bytes, separator: str, layout: Layout) -> Grid:
    keys = [str(k) for k in range(len(layout.names))]
    # Allowing for line ends within cells halves Arrow's speed, and often only the header has quotes.
    last_quote = text.rfind(b'"') + 1
    has_quoted_rows = text.find(b"\n", 0, last_quote) >= 0 or text.find(b"\r", 0, last_quote) >= 0
    table = arrow_csv.read_csv(
        pa.BufferReader(text),
        arrow_csv.ReadOptions(column_names=keys, skip_rows_after_names=layout.start, block_size=_BLOCK_BYTES),
        arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=has_quoted_rows, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), check_utf8=False),
    )
    return Grid(layout.names, table.columns, layout.start + 1, separator)
