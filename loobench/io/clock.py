"""Reading a column of text as times of day or as durations, counted in hours."""

import numpy as np
import pandas as pd
import pyarrow as pa

from loobench.core.arrays import Array, Mask
from loobench.io.numbers import matches

_HALF_DAY = r" ?[ap]\.?m\.?"
_WITH_COLONS = r"-?\d{1,4}:[0-5]\d(:[0-5]\d)?([.,]\d+)?"
_WITH_DOTS = r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d"
_WITH_LETTERS = rf"([01]?\d|2[0-4])(h[0-5]\d|\.[0-5]\d ?(h|uhr)|(\.[0-5]\d)?{_HALF_DAY})"
_TIME = rf"(?i)^(({_WITH_COLONS}|{_WITH_DOTS})({_HALF_DAY}| ?h| uhr|z)?|{_WITH_LETTERS})$"
_PARTS = r"(?i)^(?P<sign>-?)(?P<first>\d+)(?:[:.h](?P<second>\d\d))?(?:[:.](?P<third>\d\d))?(?P<rest>[.,]\d+)? ?(?P<half>[ap])?"  # noqa: E501


def looks_like_times(text: pa.ChunkedArray) -> Mask:
    return matches(text, _TIME)


def read_hours(text: pa.ChunkedArray) -> Array:
    """Read each distinct cell once. NaN where a cell is no time."""
    codes, distinct = pd.factorize(text.to_pandas().where(looks_like_times(text)))
    parts = pd.Series(distinct, dtype=object).str.extract(_PARTS)
    first, second, third = (parts[name].astype(float).fillna(0).to_numpy() for name in ("first", "second", "third"))
    fraction = parts["rest"].astype(object).fillna("0").map(lambda rest: float(rest.replace(",", "."))).to_numpy(float)
    is_short, half = parts["third"].isna().to_numpy(), parts["half"].astype(object).fillna("").map(str.lower).to_numpy()
    first = np.where(half == "", first, first % 12 + 12 * (half == "p"))
    hours = first + second / 60 + np.where(is_short, 60 * fraction, third + fraction) / 3600
    # Beside 1:02:03, a 59:30 is minutes and seconds, as in a race's results.
    if not is_short.all() and (first[is_short] > 24).any():
        hours = np.where(is_short, hours / 60, hours)
    return np.append(np.where(parts["sign"] == "-", -hours, hours), np.nan)[codes]
