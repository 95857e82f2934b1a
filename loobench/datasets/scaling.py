"""The paper's scaling of a whole table. It treats all rows alike, so they stay exchangeable."""

import numpy as np

from loobench.core.arrays import Array


def standardised(values: Array) -> Array:
    """Centre each column and divide it by its population standard deviation, unless it is constant."""
    varies = values.max(axis=0) > values.min(axis=0)
    return (values - values.mean(axis=0)) * varies / np.where(varies, values.std(axis=0), 1.0)


def unit_rows(X: Array, *, constant: bool = False) -> Array:
    """Standardise, append a constant if asked, and divide by √d so that rows have length near 1."""
    X = np.column_stack([standardised(X), np.ones(len(X))]) if constant else standardised(X)
    return X / np.sqrt(X.shape[1])
