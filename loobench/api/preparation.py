"""Scaling, filling and tuning without losing the guarantee.

Anything learnt from all training rows would treat them differently from a test row. So random pilot
rows alone set centres, scales, fill values and tuned parameters. They join the fit but give no
calibration score, and given them, the other rows and the test row are exchangeable.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from loobench.core.arrays import Array, Indices
from loobench.core.errors import InputError
from loobench.core.learner import Learner
from loobench.tables.dates import days
from loobench.tables.encoding import Encoder, response_scale


def pilot_size(n: int) -> int:
    """A tenth of the rows, from 20 to 2,000, and never more than half."""
    return min(max(20, n // 10), 2000, n // 2)


def pilot_first(n: int, seed: int) -> Indices:
    """The rows' order in the fit: the random pilot rows, then the others as they came."""
    order = np.random.default_rng([seed, 3]).permutation(n)
    order[pilot_size(n) :].sort()
    return order


def pilot_rows(n: int, seed: int) -> Indices:
    return pilot_first(n, seed)[: pilot_size(n)]


@dataclass(frozen=True)
class Prepared:
    """Encoded rows with the pilot first, the tuned learner, and the way back to the user's units."""

    X: Array
    y: Array
    pilot: int
    learner: Learner
    encoder: Encoder | None = None
    centre: float = 0.0
    unit: float = 1.0


def prepare(frame: pd.DataFrame, y: Array, learner: Learner, seed: int, *, scale_response: bool) -> Prepared:
    pilot, order = pilot_size(len(y)), pilot_first(len(y), seed)
    pilot_frame = frame.iloc[order[:pilot]]
    # Other rows may add levels only if the learner is blind to which column a level gets.
    encoder = Encoder.learn(pilot_frame, frame if learner.isotropic else pilot_frame)
    centre, unit = response_scale(y[order[:pilot]]) if scale_response else (0.0, 1.0)
    X, scaled = encoder.transform(frame)[order], (y[order] - centre) / unit
    return Prepared(X, scaled, pilot, learner.tuned(X[:pilot], scaled[:pilot], len(y)), encoder, centre, unit)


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
