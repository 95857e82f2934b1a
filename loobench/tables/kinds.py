"""Telling what a column holds, where most of its cells are not numbers."""

from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loobench.tables.clock import looks_like_times
from loobench.tables.dates import looks_like_dates, read_dates
from loobench.tables.numbers import matches

Kind = Literal["number", "date", "time", "category", "empty"]

_WITH_UNIT = r"^[-+]?[\d.,]+ [^\d\s]{1,6}$|^[-+]?\d*[.,]\d+[^\d\s]{1,6}$|^[$€£¥₹] ?[\d.,]+$"


def kind_of_text(text: pa.ChunkedArray) -> Kind:
    """What most of these trimmed cells are. Gaps are null."""
    present = len(text) - text.null_count
    dates, times = int(looks_like_dates(text).sum()), int(looks_like_times(text).sum())
    # 10.11.12 could be a date or a time, but a column of times soon has one such as 18.00.00.
    if 2 * times >= present and (not dates or times > np.isfinite(read_dates(text).day_first).sum()):
        return "time"
    if 2 * dates >= present:
        return "date"
    # Many different numbers with a unit are no categories. Reading them as numbers then names the trouble.
    has_units = matches(text, _WITH_UNIT).sum() >= 0.9 * present and len(pc.unique(text)) > 12
    return "number" if has_units else "category"
