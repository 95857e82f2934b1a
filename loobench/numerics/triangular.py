"""Inverting a triangular matrix by products, which some BLAS builds run several times as fast as their solves."""

import numpy as np
from scipy.linalg import blas, lapack

from loobench.core.arrays import Array

_MOST_DIRECT_ROWS = 64


def inverse_of_lower(factor: Array) -> Array:
    """The inverse of a nonsingular lower triangular matrix, in column order. Entries above the diagonal are ignored."""
    inverse = np.zeros(factor.shape, order="F")
    if len(factor):
        _fill(inverse, factor)
    return inverse


def _fill(inverse: Array, factor: Array) -> None:
    """The inverse of [[A, 0], [B, C]] is [[A⁻¹, 0], [−C⁻¹BA⁻¹, C⁻¹]]."""
    if len(factor) <= _MOST_DIRECT_ROWS:
        inverse[:] = np.tril(lapack.dtrtri(factor, lower=True)[0])
        return
    top, bottom = slice(len(factor) // 2), slice(len(factor) // 2, None)
    _fill(inverse[top, top], factor[top, top])
    _fill(inverse[bottom, bottom], factor[bottom, bottom])
    corner = blas.dtrmm(-1.0, inverse[bottom, bottom], factor[bottom, top], lower=True)
    inverse[bottom, top] = blas.dtrmm(1.0, inverse[top, top], corner, side=1, lower=True, overwrite_b=True)
