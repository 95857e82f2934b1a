"""A user's frame, whatever its library and its types, as columns of floats and of labels."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from loobench.core.arrays import Array, Groups, Indices
from loobench.core.errors import InputError
from loobench.tables.dates import days
from loobench.tables.encoding import NO_GROUP, Encoder

_DATES = ("date", "datetime", "datetime64", "period")
_DURATIONS = ("timedelta", "timedelta64", "time")


def as_pandas(X: Any) -> Any:
    """A polars or Arrow table as a pandas frame. Anything else is returned as it is."""
    if isinstance(X, pd.DataFrame) or not hasattr(X, "to_pandas"):
        return X
    return X.to_pandas()


def typed_frame(frame: pd.DataFrame, encoder: Encoder | None = None, pilot: Indices | None = None) -> pd.DataFrame:
    """Number the columns, and make each floats or labels: as the fit's ``encoder`` or the ``pilot`` rows say."""
    columns = {}
    for position, (name, column) in enumerate(frame.items()):
        if encoder:
            is_labels = position in encoder.levels
        else:
            is_labels = holds_labels(column if pilot is None else column.iloc[pilot])
        values = as_labels(column) if is_labels else as_numbers(name, column)
        columns[position] = pd.Series(values, dtype=values.dtype, copy=False)
    return pd.DataFrame(columns, copy=False)


def group_names(values: Any) -> Groups:
    """Each row's group as text. Rows with no value form a group of their own."""
    column = values if isinstance(values, pd.Series) else np.asarray(values, dtype=object)
    if column.ndim != 1:
        raise InputError(f"groups must hold one value per row, but has shape {column.shape}")
    labels = as_labels(pd.Series(column))
    return np.where(pd.isna(labels), NO_GROUP, labels).astype(str)


def _off_arrow(column: pd.Series) -> pd.Series:
    """Arrow-backed columns tell NaN from null, which pandas' conversions then miss."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    return pa.chunked_array(pa.table({"cells": column})["cells"]).to_pandas().set_axis(column.index)


def _holds(column: pd.Series, dtype_kind: str, inferred: tuple[str, ...]) -> bool:
    kind = column.dtype.kind
    return bool(kind == dtype_kind or (kind == "O" and pd.api.types.infer_dtype(column) in inferred))


def holds_labels(column: pd.Series) -> bool:
    """Whether a column is categories or text, and not numbers, dates or durations."""
    column = _off_arrow(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biuf" or _holds(column, "M", _DATES) or _holds(column, "m", _DURATIONS):
        return False
    present = column.dropna().astype(object)
    # With no value to go by, labels are the reading that any later value fits.
    return present.empty or bool(2 * pd.to_numeric(present, errors="coerce").notna().sum() < len(present))


def as_labels(column: pd.Series) -> np.ndarray:
    """The column as text, with None for a gap."""
    try:
        codes, distinct = pd.factorize(_off_arrow(column))
    except TypeError:
        codes, distinct = pd.factorize(column.map(str))
    # A column of whole numbers becomes floats as soon as it has a gap.
    texts = [str(level).removesuffix(".0") if isinstance(level, float) else str(level) for level in distinct]
    return np.array([*texts, None], dtype=object)[codes]


def as_numbers(name: object, column: pd.Series) -> Array:
    """The column as floats, with NaN for a gap. Dates are counted in days, and durations in seconds."""
    column = _off_arrow(column)
    if _holds(column, "M", _DATES):
        return days(column.dt.to_timestamp() if isinstance(column.dtype, pd.PeriodDtype) else column)
    if _holds(column, "m", _DURATIONS):
        spans = column if column.dtype.kind == "m" else column.map(str, na_action="ignore")
        return pd.to_timedelta(spans, errors="coerce").dt.total_seconds().to_numpy(dtype=float)
    if column.dtype == np.float64:
        numbers = column.to_numpy()
        wrong = np.isinf(numbers)
    else:
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        wrong = ~np.isfinite(numbers) & column.notna().to_numpy()
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"X, row {column.index[row]}, column {name!r}: {column.iloc[row]!r} is not a finite number. "
            "Correct it, or give the column the dtype 'category'"
        )
    return numbers
