"""Reading a table's target as classes."""

import numpy as np
import pandas as pd
import pyarrow as pa

from loobench.core.arrays import Array
from loobench.core.errors import InputError
from loobench.tables.table import Table

# With more classes than this, most of which occur once, the target is a quantity or a name.
_FEW_CLASSES = 20


def class_codes(table: Table, target: str) -> tuple[Array, tuple[str, ...]]:
    """Each row's class as a number from 0, or NaN if it has none, and each class as the file most often writes it."""
    labels, numeric = table.labels(target), table.kind(target) == "number"
    counts = labels.value_counts()
    if counts.empty:
        return np.full(len(labels), np.nan), ()
    _refuse_other_targets(table, target, counts, numeric)
    written = pd.Series(table.columns[target].cast(pa.string()).to_pandas(), dtype=object).str.strip()
    spellings = written.groupby(labels.to_numpy()).agg(lambda texts: texts.mode().iloc[0])
    ordered = sorted(counts.index, key=_numbers_first)
    codes = pd.Index(ordered).get_indexer(labels)
    return np.where(codes < 0, np.nan, codes), tuple(spellings[ordered])


def _numbers_first(label: str) -> tuple[bool, int, str]:
    is_whole = label.removeprefix("-").isdecimal()
    return not is_whole, int(label) if is_whole else 0, label


def _refuse_other_targets(table: Table, target: str, counts: pd.Series, numeric: bool) -> None:
    where = f"{table.path}: the target {target!r}"
    if len(counts) == 1:
        raise InputError(f"{where} has one class, {counts.index[0]!r}, and classification needs two or more")
    mostly_single = (counts == 1).sum() > len(counts) / 2
    has_fractions = numeric and not all(label.removeprefix("-").isdecimal() for label in counts.index)
    if (has_fractions and (mostly_single or len(counts) > _FEW_CLASSES)) or (
        len(counts) > _FEW_CLASSES and 2 * len(counts) > counts.sum()
    ):
        advice = "For a continuous target, use predict" if numeric else "Name the column that holds the classes"
        raise InputError(
            f"{where} has {len(counts):,} distinct values in {counts.sum():,} rows, too many for labels. {advice}"
        )
