"""Scaling, filling and tuning without losing the guarantee.

Anything learnt from all training rows would treat them differently from a test row. So random pilot
rows alone set centres, scales, fill values and tuned parameters. They join the fit but give no
calibration score, and given them, the other rows and the test row are exchangeable.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from loobench.core.arrays import Array, Groups, Indices
from loobench.core.errors import InputError
from loobench.core.labels import ClassificationMethod
from loobench.core.learner import Learner
from loobench.core.method import Method, ScreeningMethod
from loobench.tables.dates import days
from loobench.tables.encoding import NO_GROUP, Encoder, response_scale


def pilot_size(n: int) -> int:
    """A tenth of the rows, from 20 to 2,000, and never more than half."""
    return min(max(20, n // 10), 2000, n // 2)


def pilot_first(n: int, seed: int, size: int) -> Indices:
    """The rows' order in the fit: ``size`` random pilot rows, then the others as they came."""
    order = np.random.default_rng([seed, 3]).permutation(n)
    order[size:].sort()
    return order


@dataclass(frozen=True)
class Prepared:
    """Encoded rows with the pilot first, the tuned learner, and the way back to the user's rows and units."""

    X: Array
    y: Array
    pilot: int
    learner: Learner
    order: Indices | None = None
    encoder: Encoder | None = None
    centre: float = 0.0
    unit: float = 1.0


def prepare(frame: pd.DataFrame, y: Array, learner: Learner, method: Method, seed: int) -> Prepared:
    """Type, encode and scale a user's rows, and tune the learner, all from the pilot."""
    n = len(y)
    for_learner = max(pilot_size(n), learner.wanted_pilot(n))
    pilot = max(for_learner, method.wanted_pilot(n))
    order = pilot_first(n, seed, pilot)
    frame = typed_frame(frame, pilot=order[:pilot])
    pilot_frame, pilot_y = frame.iloc[order[:pilot]], y[order[:pilot]]
    # Other rows may add levels only if the fit is blind to which column a level gets. And all unseen levels
    # share one column, which is harmless only while a fit holds one new row.
    encoder = Encoder.learn(pilot_frame, frame if learner.isotropic and method.is_blind_to_columns() else pilot_frame)
    has_labels = isinstance(method, ClassificationMethod)
    # A screening response of zeros and ones keeps its meaning, which full-cfbh relies on.
    is_indicator = isinstance(method, ScreeningMethod) and np.isin(pilot_y, (0.0, 1.0)).all()
    centre, unit = (0.0, 1.0) if has_labels or is_indicator or method.scales_responses else response_scale(pilot_y)
    X, scaled = encoder.transform(frame)[order], (y[order] - centre) / unit
    tune = learner.tuned_for_classes if has_labels else learner.tuned
    if not method.scales_responses:
        learner = tune(X[:for_learner], scaled[:for_learner], n)
    return Prepared(X, scaled, pilot, learner, order, encoder, centre, unit)


def typed_frame(frame: pd.DataFrame, encoder: Encoder | None = None, pilot: Indices | None = None) -> pd.DataFrame:
    """Number the columns, and make each floats or labels: as the fit's ``encoder`` or the ``pilot`` rows say."""
    columns = {}
    for position, (name, column) in enumerate(frame.items()):
        if encoder:
            is_labels = position in encoder.levels
        else:
            is_labels = _holds_labels(column if pilot is None else column.iloc[pilot])
        values = _as_labels(column) if is_labels else _as_numbers(name, column)
        columns[position] = pd.Series(values, dtype=values.dtype, copy=False)
    return pd.DataFrame(columns, copy=False)


def group_names(values: Any) -> Groups:
    """Each row's group as text. Rows with no value form a group of their own."""
    column = values if isinstance(values, pd.Series) else np.asarray(values, dtype=object)
    if column.ndim != 1:
        raise InputError(f"groups must hold one value a row, but has shape {column.shape}")
    labels = _as_labels(pd.Series(column))
    return np.where(pd.isna(labels), NO_GROUP, labels).astype(str)


def _holds_labels(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biufM" or pd.api.types.infer_dtype(column) in ("date", "datetime"):
        return False
    present = column.dropna()
    # With no value to go by, labels are the reading that any later value fits.
    return present.empty or bool(2 * pd.to_numeric(present, errors="coerce").notna().sum() < len(present))


def _as_labels(column: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(column)
    # A column of whole numbers becomes floats as soon as it has a gap.
    texts = [str(level).removesuffix(".0") if isinstance(level, float) else str(level) for level in distinct]
    return np.array([*texts, None], dtype=object)[codes]


def _as_numbers(name: object, column: pd.Series) -> Array:
    if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime"):
        return days(column)
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    wrong = ~np.isfinite(numbers) & column.notna().to_numpy()
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"X, row {column.index[row]}, column {name!r}: {column.iloc[row]!r} is not a finite number. "
            "Correct it, or give the column the dtype 'category'"
        )
    return numbers
