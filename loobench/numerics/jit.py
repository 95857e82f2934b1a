"""The decorators that compile, and the floating-point freedom that each allows."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:
        # No cache folder is writable, so each process compiles for itself.
        return cast(Function, numba.njit(function, **options))


def strict(function: Function) -> Function:
    """Compile with IEEE arithmetic, for results that must equal NumPy's bit for bit."""
    return _compile(function, fastmath=False)


def fused(function: Function) -> Function:
    """Compile with fused multiply-adds but a fixed order, so that side-by-side lanes round alike."""
    return _compile(function, fastmath={"contract"})


def vectorised(function: Function) -> Function:
    """Compile with sums free to be reordered. NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})


# For a loop made of many small functions, whose calls would cost more than their arithmetic. References to arrays
# are not counted, so these functions can neither allocate nor return an array.
_UNCOUNTED = {"fastmath": {"contract", "reassoc", "nsz"}, "_nrt": False, "no_cfunc_wrapper": True}


def entry_point(function: Function) -> Function:
    """Compile, as ``vectorised`` does, the function through which Python enters such a loop."""
    return _compile(function, **_UNCOUNTED)


def inlined(function: Function) -> Function:
    """Compile a part of such a loop into its callers."""
    return _compile(function, forceinline=True, **_UNCOUNTED)
