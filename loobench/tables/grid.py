"""A file's cells before they have a meaning, and finding the header among them."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from loobench.core.errors import InputError

HEAD_ROWS = 200
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Grid:
    """The header's cells, and the columns below it. ``first_row`` numbers their first cell, from 1."""

    header: list[str]
    columns: list[pa.ChunkedArray]
    first_row: int
    separator: str = ""


def is_numbers(row: Sequence[str]) -> bool:
    """Whether a row holds numbers only, other than the 0, 1, 2… that pandas gives unnamed columns."""
    cells = [cell.strip() for cell in row if cell.strip()]
    return all(_NUMBER.fullmatch(cell) for cell in cells) and cells != [str(i) for i in range(len(cells))]


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def find_header(rows: Sequence[Sequence[str]], notes: list[str]) -> int:
    """Return the index of the first row as full as the table's rows; those above it are titles."""
    counts = [count for count in map(_filled, rows) if count]
    if not counts:
        raise InputError("it is empty")
    typical = statistics.median_high(counts[len(counts) // 2 :])
    full = [i for i, row in enumerate(rows) if _filled(row) and _filled(row) + (not row[0].strip()) >= typical]
    header = next((i for i in full if not re.match(r"#\s", rows[i][0]) or i == full[-1]), full[0])
    # A row with numbers may be data under a header that leaves some columns unnamed, or that is a comment.
    doubted = any(_NUMBER.fullmatch(cell.strip()) for cell in rows[header])
    for above in (i for i in range(header - 1, -1, -1) if _filled(rows[i])):
        if not doubted or _filled(rows[above]) < max(2, typical / 2):
            break
        header, doubted = above, is_numbers(rows[above])
    if is_numbers(rows[header]):
        raise InputError(f"row {header + 1} holds numbers where the column names should be; add a header row")
    if skipped := sum(bool(_filled(row)) for row in rows[:header]):
        notes.append(f"took row {header + 1} as the header, and skipped {skipped} above it")
    return header


def grid_from_rows(rows: Sequence[Sequence[str]], header: int, notes: list[str], separator: str = "") -> Grid:
    """Square off the rows below the header, refusing one whose cells cannot be matched to the names."""
    names, body = list(rows[header]), list(rows[header + 1 :])
    named = max(i for i, name in enumerate(names) if name.strip()) + 1
    while body and (not _filled(body[-1]) or len(body[-1]) == 1 < named):
        if _filled(body[-1]):
            notes.append(f"skipped row {header + len(body) + 1}, a line below the table: {body[-1][0][:40]!r}")
        body.pop()
    for offset, row in enumerate(body):
        if len(row) != len(names):
            if _filled(row[len(names) :]) or (len(row) < named and _filled(row)):
                advice = f"; put quotes around values that hold {separator!r}" if len(row) > len(names) else ""
                raise InputError(f"row {header + offset + 2} has {len(row)} cells, but the header has {named}{advice}")
            body[offset] = [*row, *[""] * len(names)][: len(names)]
    columns = [pa.chunked_array([[row[k] for row in body]], pa.string()) for k in range(len(names))]
    return Grid(names, columns, header + 2, separator)
