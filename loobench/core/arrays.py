"""The array types that everything shares, and conversion to them."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loobench.core.errors import InputError

Result = TypeVar("Result")
Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
#: Each row's group, by name.
Groups = NDArray[np.str_]

# Two megabytes: large enough to hide call overhead, small enough to stay in cache.
CHUNK_VALUES = 1 << 18


def as_floats(values: ArrayLike) -> Array:
    """Return ``values`` in the one layout that compiled code is built for, copying only if needed."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def as_finite(values: ArrayLike, name: str, ndim: int) -> Array:
    """Convert a caller's array, refusing a wrong shape and values that are not finite numbers."""
    try:
        array = as_floats(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}") from None
    if array.ndim != ndim:
        raise InputError(f"{name} must be {ndim}-dimensional, but has shape {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity")
    return array


def as_responses(values: ArrayLike, name: str) -> Array:
    """As ``as_finite``, for a vector or for a matrix of several columns."""
    return as_finite(values, name, 2 if np.ndim(values) == 2 and np.shape(values)[1] > 1 else 1)


def as_training_data(X: ArrayLike, y: ArrayLike, *, several_responses: bool = False) -> tuple[Array, Array]:
    """Convert features and responses and check that they match.

    Their values are not scanned, since a method may fit thousands of times on data checked once.
    """
    X, y = as_floats(X), as_floats(y)
    if X.ndim != 2 or not 1 <= y.ndim <= 1 + several_responses:
        raise InputError(f"X must be a matrix and y a vector, but their shapes are {X.shape} and {y.shape}")
    if len(X) != len(y):
        raise InputError(f"X and y must have equal lengths, but X has {len(X)} rows and y has {len(y)}")
    if not X.size:
        raise InputError(f"X needs at least one row and one column, but has shape {X.shape}")
    return X, y


def as_features(X: ArrayLike, columns: int) -> Array:
    """Convert rows to predict for. Compiled loops check no bounds, so the width is checked here."""
    X = as_floats(X)
    if X.ndim != 2 or X.shape[1] != columns:
        raise InputError(f"X must have {columns} columns, as in the fit, but has shape {X.shape}")
    return X


def weight_fault(weights: Array) -> tuple[int, str] | None:
    """The first row whose weight cannot be a ratio of densities, and why."""
    faults = {"missing": np.isnan(weights), "infinite": np.isinf(weights), "negative": weights < 0}
    for fault, rows in faults.items():
        if rows.any():
            meaning = "A weight says how many times as common such a row is among new rows as in training"
            return int(rows.argmax()), f"the weight is {fault}. {meaning}"
    return None


def as_probabilities(outputs: Array) -> Array:
    """Outputs along the last axis, cut off at 0 and scaled to add up to 1. If none is positive, they are equal."""
    positive = np.maximum(outputs, 0.0)
    positive = np.where(positive.any(axis=-1, keepdims=True), positive, 1.0)
    return positive / positive.sum(axis=-1, keepdims=True)


def blocks(rows: int, size: int) -> list[slice]:
    """Cut ``rows`` into slices of this size."""
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]


def row_chunks(rows: int, values_per_row: int) -> list[slice]:
    """Cut ``rows`` into slices whose results stay small."""
    return blocks(rows, max(1, CHUNK_VALUES // max(1, values_per_row)))


def one_column(y: Array) -> Array:
    """The responses or, of several columns, that which varies most."""
    return y if y.ndim == 1 else as_floats(y[:, y.var(axis=0).astype(np.float32).argmax()])


def centre_and_unit(values: Array) -> tuple[float, float]:
    """The mean of these values, and a positive unit for them."""
    # The deviation of equal values can be a rounding error, and is then no unit.
    unit = float(values.std()) if values.max() > values.min() else abs(float(values[0]))
    if not np.isfinite(unit):
        raise InputError("a column's values are too large to scale")
    return float(values.mean()), unit or 1.0


class LastResult(Generic[Result]):
    """Calls ``function`` on rows, unless they are those of the last call, as in most steps of a search."""

    def __init__(self, function: Callable[[Array], Result]) -> None:
        self._function = function
        self._last: tuple[Array, Result] | None = None

    def __call__(self, X: Array) -> Result:
        if self._last is None or not np.array_equal(X, self._last[0]):
            self._last = X.copy(), self._function(X)
        return self._last[1]
