"""How a user's rows reach the learner, and what may be passed along with them."""

import math
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import assert_all_finite
from sklearn.utils.validation import validate_data

from loobench.core import limits
from loobench.core.arrays import as_floats
from loobench.core.component import Component
from loobench.core.errors import InputError, Unsupported
from loobench.core.learner import Learner
from loobench.core.method import Method
from loobench.core.threads import over_rows
from loobench.estimators.own_learner import is_frozen, is_users_estimator
from loobench.estimators.own_rows import Batch
from loobench.estimators.prefit import is_split, split_class
from loobench.tables.columns.frames import as_pandas

Preparation = bool | Literal["auto"]
#: Scaled and encoded from a pilot; as the floats that they are; in the user's own container; or as
#: a model's outputs.
Route = Literal["prepared", "floats", "own", "given"]


class UnknownArgument(InputError, TypeError):
    """A keyword that ``fit`` does not take."""


def route_for(X: Any, prepare: Preparation, learner: Learner, method: Method) -> Route:
    if isinstance(prepare, str) and prepare != "auto":
        raise InputError(f"prepare must be 'auto', True or False, got {prepare!r}")
    is_own = is_users_estimator(learner) and method.uses_learner
    is_forced = bool(prepare) and prepare != "auto"
    if sparse.issparse(X):
        if not (is_own and is_split(method)) or is_forced:
            raise InputError(f"a sparse X {_only_under_split(method)}, and not with prepare=True. Pass X.toarray()")
        return "own"
    if learner.fits_nothing and method.uses_learner:
        return "given"
    if is_own and is_frozen(learner):
        if is_forced:
            raise InputError("a fitted model must see the units that it was fitted on, so prepare cannot be True")
        return "own"
    if not prepare:
        return "floats"
    return "own" if is_own and not is_forced else "prepared"


def sample_weight_in(fit_params: dict[str, Any], learner: Learner, method: Method) -> Any:
    """The weights among ``fit``'s further arguments, or None. They are refused where they cannot be used."""
    if unknown := sorted(set(fit_params) - {"sample_weight"}):
        raise UnknownArgument(
            f"fit() got an unexpected keyword argument {unknown[0]!r}. Of a model's fit parameters, only sample_weight "
            "is supported, since the model is fitted on parts of the rows. To use others, fit it yourself, and pass "
            "FrozenEstimator(model) with rows that it has not seen"
        )
    if fit_params.get("sample_weight") is None:
        return None
    if is_frozen(learner):
        raise Unsupported("sample_weight only weighs a fit, and a fitted model is not refitted")
    if not (is_users_estimator(learner) and is_split(method)):
        raise Unsupported(f"sample_weight {_only_under_split(method)}, since a new row has no weight")
    return fit_params["sample_weight"]


def validated(estimator: Any, route: Route, X: Any, *, reset: bool) -> Any:
    """The rows as floats, as a frame or as a batch, by their route. ``reset`` has the estimator learn their columns."""
    if len(shape := _shape(X)) > 2:
        raise InputError(
            f"X has shape {shape}, and rows of columns are supported. Pass X.reshape(len(X), -1), and have the "
            "first step of your pipeline restore the shape"
        )
    if len(shape) == 2 and not sparse.issparse(X):
        for limit, count in ((limits.ROWS, shape[0]), (limits.COLUMNS, shape[1]), (limits.CELLS, math.prod(shape))):
            limit.check(count, "X has")
    if route == "floats":
        rows = as_floats(validate_data(estimator, X, reset=reset, dtype=np.float64, ensure_all_finite=False))
        # This is several times as fast as scikit-learn's check, which then only words the error.
        if not all(over_rows(lambda part: np.isfinite(np.einsum("i->", rows[part].ravel())), *rows.shape)):
            assert_all_finite(rows, estimator_name=type(estimator).__name__, input_name="X")
        return rows
    frame = as_pandas(X)
    is_frame = isinstance(frame, pd.DataFrame) and frame.size
    if is_frame or (route == "own" and is_text(X)):
        validate_data(estimator, frame, reset=reset, skip_check_array=True)
    else:
        formats = "csr" if route == "own" else False
        X = validate_data(
            estimator, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan", accept_sparse=formats
        )
    if route == "own":
        return Batch.of(X)
    return frame if is_frame else pd.DataFrame(X, copy=False)


def refuse_several_targets(y: Any) -> None:
    if len(shape := _shape(y)) > 1 and math.prod(shape[1:]) > 1:
        raise InputError(
            f"y should be a 1d array, but has shape {shape}. One target is supported: fit an estimator for each "
            "column, and divide alpha by their number to cover them all at once"
        )


def _shape(values: Any) -> tuple[int, ...]:
    """The shape of an array, a frame or nested lists. Ragged lists are left for validation to refuse."""
    with suppress(ValueError, TypeError):
        return tuple(values.shape if hasattr(values, "shape") else np.shape(values))
    return ()


def is_built_in(component: Component) -> bool:
    """Whether a component, and any nested in it, is loobench's own, and so passes rows on by their indices."""
    nested = [value for _, value in component if isinstance(value, Component)]
    return type(component).__module__.startswith("loobench.") and all(map(is_built_in, nested))


def _only_under_split(method: Method) -> str:
    return f"can only be passed to a scikit-learn estimator under method {split_class(method).name!r}"


def is_text(X: Any) -> bool:
    """Whether an array or a list holds text that is not numbers, as the documents for a text pipeline do."""
    if sparse.issparse(X) or (cells := np.asarray(X)).dtype.kind not in "OU":
        return False
    try:
        cells.astype(np.float64)
    except (TypeError, ValueError):
        return cells.ndim in (1, 2) and any(isinstance(cell, str) for cell in cells.flat)
    return False
