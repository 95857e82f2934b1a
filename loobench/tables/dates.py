"""Reading a column of text as dates, counted in days from 1970."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loobench.core.arrays import Array, Mask
from loobench.tables.numbers import matches

_TIME = r"([T ,]+\d{1,2}[:.h]\d\d.*)?$"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(st|nd|rd|th|\.)?"
_YEAR_LAST = r"^(\d{1,2}[-/]\d{1,2}[-/](\d\d|\d{4})|\d{1,2}\.\d{1,2}\.\d{4}|\d\d\.\d\d\.\d\d)" + _TIME
_PLAIN = (
    rf"(?i)^(\d{{4}}[-/.]\d{{1,2}}[-/.]\d{{1,2}}"
    rf"|([a-z]+,? )?({_DAY}[- ]{_MONTH}|{_MONTH} {_DAY}),?[- ](\d\d|\d{{4}})){_TIME}"
)


@dataclass(frozen=True)
class DateReadings:
    """A column's days if the day is written first, and if the month is; NaN where it cannot be."""

    day_first: Array
    month_first: Array


def looks_like_dates(text: pa.ChunkedArray) -> Mask:
    return matches(text, _YEAR_LAST) | matches(text, _PLAIN)


def days(values: pd.Series) -> Array:
    """Days since 1970 of dates or of their text; NaN where there is none."""
    with warnings.catch_warnings(action="ignore"):
        stamps = pd.to_datetime(values, format="mixed", utc=True, errors="coerce")
    return ((stamps - pd.Timestamp(0, unit="s", tz="UTC")).dt.total_seconds() / 86400).to_numpy(dtype=float)


def read_dates(text: pa.ChunkedArray) -> DateReadings:
    """Read each distinct cell once. Dates with dots, such as 01.02.2024, always start with the day."""
    codes, distinct = pd.factorize(text.to_pandas(), use_na_sentinel=False)
    arrow = pa.chunked_array([pa.array(distinct, pa.string(), from_pandas=True)])
    # A time after the date may be written as 18.00.00 or as 18h00.
    arrow = pc.replace_substring_regex(arrow, r"^(.{6,}[T ]\d{1,2})\.(\d\d)\.(\d\d)", r"\1:\2:\3")
    arrow = pc.replace_substring_regex(arrow, r"^(.{6,}[T ]\d{1,2})[.h](\d\d)( |$)", r"\1:\2\3")
    cells = pd.Series(arrow.to_pylist(), dtype=object)
    plain = days(cells.where(matches(arrow, _PLAIN)))
    year_last = matches(arrow, _YEAR_LAST)
    if not year_last.any():
        return DateReadings(plain[codes], plain[codes])
    parts = cells.where(year_last, "").str.extract(r"^(\d+)\D(\d+)\D(\d+)(.*)$").fillna("")
    year = parts[2].map(lambda year: ("19" if year >= "69" else "20") + year if len(year) == 2 else year)

    def reading(day: int, month: int) -> Array:
        possible = year_last & (pd.to_numeric(parts[month], errors="coerce") <= 12).to_numpy()
        return np.where(
            year_last, days((year + "-" + parts[month] + "-" + parts[day] + parts[3]).where(possible)), plain
        )

    day_first = reading(0, 1)
    return DateReadings(day_first[codes], np.where(matches(arrow, r"^\d+\."), day_first, reading(1, 0))[codes])
