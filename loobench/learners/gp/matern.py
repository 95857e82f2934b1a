"""A Matérn 3/2 kernel with a length scale for each column, fitted by marginal likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.learners.gp.likelihood import Prior, maximise_posterior

STEPS = 25
_PRIOR = Prior((1.0, 0.1, 0.1), variance_limits=((1e-4, 1e2), (1e-6, 1e2), (1e-5, 1e1)), length_limits=(1e-2, 1e4))


@dataclass(frozen=True)
class MaternKernel:
    """k(a, b) = signal·(1 + r)·exp(−r) + linear·aᵀb + constant, with r = √3·‖(a − b) / lengths‖.

    Here a and b are rows cut down to ``columns``, less ``centres``, over ``scales``. The variances are in the
    response's squared units, and describe the response less ``mean``. The kernel's values leave ``noise`` out.
    """

    columns: Indices
    centres: Array
    scales: Array
    lengths: Array
    signal: float
    linear: float
    constant: float
    noise: float
    mean: float

    def __call__(self, A: Array, B: Array) -> Array:
        """The matrix of k(a, b), with a row for each row of ``A``."""
        A, B = self._standardised(A), self._standardised(B)
        rates = math.sqrt(3) / self.lengths
        return self.signal * matern(distances(A * rates, B * rates)) + (self.linear * A) @ B.T + self.constant

    def diagonal(self, X: Array) -> Array:
        """k(x, x) for each row."""
        return self.signal + self.linear * np.square(self._standardised(X)).sum(axis=1) + self.constant

    def _standardised(self, X: Array) -> Array:
        return (X[:, self.columns] - self.centres) / self.scales


def fit_kernel(
    X: Array,
    y: Array,
    *,
    standardise: bool = True,
    noise_shape: Array | None = None,
    start: MaternKernel | None = None,
    steps: int = STEPS,
) -> MaternKernel:
    """Choose a kernel from pilot rows, of which there may be none. Columns that are constant on them are ignored.

    Without ``standardise``, all columns are used as they are. Row i has the noise variance ``noise * noise_shape[i]``.
    The search takes at most ``steps`` steps, each cubic in the number of rows. It sets out from ``start``, a kernel
    fitted to some or all of these rows, if one is given. The columns of a matrix ``y`` share the kernel.
    """
    if standardise:
        columns, centres, scales = _column_scales(X)
    else:
        columns, centres, scales = np.arange(X.shape[1]), np.zeros(X.shape[1]), np.ones(X.shape[1])
    varies = len(y) > 1 and bool(np.ptp(y, axis=0).max() > 0)
    mean = float(y.mean()) if len(y) else 0.0
    variance = float(y.var(axis=0).mean()) if varies else 1.0
    width = max(1, len(columns))

    typical = np.full(len(columns), 2 * math.sqrt(width))
    lengths, variances = typical, list(_PRIOR.variances)
    if start is not None:
        known = np.full(X.shape[1], 2 * math.sqrt(width))
        known[start.columns] = start.lengths
        lengths, variances = (
            known[columns],
            [each / start.constant for each in (start.signal, start.linear * width, start.noise)],
        )
    if varies and steps:
        X, y = (X[:, columns] - centres) / scales, (y - y.mean(axis=0)) / math.sqrt(variance)
        first = np.append(lengths, variances)
        lengths, variances = maximise_posterior(
            partial(_correlations, X), X, y, _PRIOR, typical, steps, start=first, noise_shape=noise_shape
        )
    signal, linear, noise = (variance * each for each in variances)
    return MaternKernel(columns, centres, scales, lengths, signal, linear / width, variance, noise, mean)


def _correlations(X: Array, log_lengths: Array) -> tuple[Array, Callable[[Array], Array]]:
    stretched = X * (math.sqrt(3) * np.exp(-log_lengths))
    between = distances(stretched, stretched)
    decay = np.exp(-between)

    def by_length(W: Array) -> Array:
        # For a log length, the derivative is the decay times the squared difference in that stretched column.
        W *= decay
        return W.sum(axis=1) @ np.square(stretched) - (stretched * (W @ stretched)).sum(axis=0)

    return (1 + between) * decay, by_length


def _column_scales(X: Array) -> tuple[Indices, Array, Array]:
    """The columns that vary, with their centres and scales."""
    if not len(X):
        return np.empty(0, np.intp), np.empty(0), np.empty(0)
    columns = np.flatnonzero(np.ptp(X, axis=0) > 0)
    X = X[:, columns]
    low, high = X.min(axis=0), X.max(axis=0)
    # Dividing a rare indicator by its small deviation would put its rows far from all others.
    is_indicator = np.logical_or(low == X, high == X).all(axis=0)
    deviations = ((X - low) / (high - low)).std(axis=0)
    return columns, X.mean(axis=0), (high - low) * np.where(is_indicator, 1.0, deviations)


def matern(r: Array) -> Array:
    """The Matérn 3/2 correlation at these distances."""
    return (1 + r) * np.exp(-r)


def distances(A: Array, B: Array) -> Array:
    """The Euclidean distance of each row of A from each row of B."""
    squares = (-2 * A) @ B.T
    squares += np.square(A).sum(axis=1)[:, None]
    squares += np.square(B).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0.0, out=squares), out=squares)
