"""LAPACK's routines for a lower triangle, called so that other threads can run meanwhile.

SciPy's Python wrappers hold the interpreter's lock. Its table of functions for Cython is public, and ctypes does not.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from loobench.core.arrays import Array


@cache
def _routine(name: str, arguments: int) -> Any:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _call(name: str, matrix: Array, *options: bytes) -> None:
    """Run a routine whose arguments are its options, and then the order, the matrix, its stride and a status."""
    assert matrix.flags.f_contiguous and matrix.dtype == np.float64 and matrix.shape == (len(matrix),) * 2
    order, stride, status = ctypes.c_int(len(matrix)), ctypes.c_int(max(len(matrix), 1)), ctypes.c_int(0)
    pointers = ctypes.byref(order), matrix.ctypes.data, ctypes.byref(stride), ctypes.byref(status)
    _routine(name, len(options) + 4)(*options, *pointers)
    if status.value:
        raise np.linalg.LinAlgError(f"the matrix is not positive definite, from its row {status.value} on")


def inverse_cholesky(matrix: Array) -> Array:
    """The inverse of the lower Cholesky factor of a positive definite matrix, which is overwritten."""
    factor = np.asfortranarray(matrix.T, dtype=np.float64)
    _call("dpotrf", factor, b"L")
    _call("dtrtri", factor, b"L", b"N")
    np.multiply(factor, ~np.tri(len(factor), k=-1, dtype=bool).T, out=factor)
    return factor


def lower_gram(triangle: Array) -> Array:
    """The lower triangle of TᵀT, for what ``inverse_cholesky`` returned, which is overwritten."""
    _call("dlauum", triangle, b"L")
    return triangle
