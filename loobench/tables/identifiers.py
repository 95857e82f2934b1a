"""Recognising columns that only tell rows apart. No rule here depends on the rows' order."""

import re

import numpy as np
import pandas as pd

from loobench.tables.kinds import Kind
from loobench.tables.numbers import matches
from loobench.tables.table import Table

_IDENTIFIER = re.compile(r"(?i:(^|[\s_.-])(id|no\.?|nr\.?|index|idx|row|key|uid|#))$|[a-z]I[Dd]$|(?i:^row.?num)")
# A letter before a digit, a capital after one, or groups of digits: PC 17599, a3f9, 85123A, 12-3456.
_CODE = re.compile(r"(?![a-z]+ )[\w ./#-]*([^\W\d][ ./-]*\d|\d[A-Z]|\d\d-\d{3})[\w ./-]*")
_FEWEST_CODES = 3
_MOST_LEVELS = 1000
_FEWEST_VALUES = 5


def holds_codes(columns: list[tuple[Table, str]]) -> bool:
    """Whether these parts of a column, most of whose cells are digits, hold codes and not numbers with strays."""
    strays = {stray for table, name in columns for stray in table.strays(name)}
    codes = sum(bool(_CODE.fullmatch(stray)) for stray in strays)
    if codes < max(_FEWEST_CODES, len(strays) / 2):
        return False
    cells = [table.quantities(name) for table, name in columns]
    return not any(matches(text, r"^[-+]?\d*[.,]\d*[1-9]\d*$").any() for text in cells)


def why_uninformative(name: str, kind: Kind, values: pd.Series, training_rows: int) -> str:
    """Say why a column is of no use, if it is not. ``values`` are those of the training rows and of any new rows."""
    if kind == "category":
        return _why_not_levels(values.value_counts().to_numpy(), training_rows)
    if kind == "number" and _may_number_rows(values.to_numpy()) and _numbers_rows(name, values, training_rows):
        return "it numbers the rows"
    return ""


def _may_number_rows(values: np.ndarray) -> bool:
    """Whether all are whole and none occurs thrice. The first few settle it for most columns."""
    head = values[:1000]
    if (head % 1).any() or np.unique(head, return_counts=True)[1].max(initial=0) > 2:
        return False
    return not (values % 1).any()


def _tells_rows_apart(counts: np.ndarray, training_rows: int) -> bool:
    """Whether each row has its own value, allowing for a second table whose numbering starts again."""
    if len(counts) < _FEWEST_VALUES:
        return False
    return bool(counts.max() == 1 or (counts.max() == 2 and len(counts) >= training_rows))


def _why_not_levels(counts: np.ndarray, training_rows: int) -> str:
    if _tells_rows_apart(counts, training_rows) or len(counts) > max(20, counts.sum() / 2):
        return "nearly every row has its own text, as in an identifier"
    return f"it has {len(counts):,} levels" if len(counts) > _MOST_LEVELS else ""


def _numbers_rows(name: str, values: pd.Series, training_rows: int) -> bool:
    distinct, counts = np.unique(values.to_numpy(), return_counts=True)
    if not _tells_rows_apart(counts, training_rows):
        return False
    gaps = np.diff(distinct)
    consecutive = np.mean(gaps == 1) >= 0.95
    # Measurements this dense would repeat.
    dense = len(distinct) >= 30 and counts.max() == 1 and (gaps.mean() < 2 or np.median(gaps) == 1)
    return bool(consecutive or dense or _IDENTIFIER.search(name))
