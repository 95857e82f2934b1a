"""A Matérn 3/2 kernel with a length scale for each column, fitted by marginal likelihood."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from loobench.core.arrays import Array, Indices
from loobench.numerics.triangular import inverse_of_lower

STEPS = 25
# Normal priors on the logarithms, for standardised columns and a standardised response.
_LENGTH_PRIOR_SD = 1.5
_VARIANCE_PRIOR_SD = 3.0
_TYPICAL_VARIANCES = (1.0, 0.1, 0.1)  # Matérn term, linear term, noise
# The noise floor keeps the kernel matrix well conditioned, even with duplicate rows.
_VARIANCE_BOUNDS = ((1e-4, 1e2), (1e-6, 1e2), (1e-5, 1e1))
_LENGTH_BOUNDS = (1e-2, 1e4)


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
        distances = _distances(A * rates, B * rates)
        return self.signal * (1 + distances) * np.exp(-distances) + (self.linear * A) @ B.T + self.constant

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

    # The parameters are the logarithms of the lengths, then of the three variances.
    typical = np.log(np.append(np.full(len(columns), 2 * math.sqrt(width)), _TYPICAL_VARIANCES))
    parameters = typical
    if start is not None:
        variances = np.array([start.signal, start.linear * width, start.noise]) / start.constant
        lengths = np.full(X.shape[1], 2 * math.sqrt(width))
        lengths[start.columns] = start.lengths
        parameters = np.log(np.append(lengths[columns], variances))
    if varies and steps:
        from scipy.optimize import minimize

        shape = np.ones(len(y)) if noise_shape is None else noise_shape
        loss = _Loss((X[:, columns] - centres) / scales, (y - y.mean(axis=0)) / math.sqrt(variance), shape, typical)
        bounds = np.log([_LENGTH_BOUNDS] * len(columns) + list(_VARIANCE_BOUNDS))
        options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-5}
        parameters = minimize(loss, parameters, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x

    signal, linear, noise = (variance * np.exp(parameters[-3:])).tolist()
    return MaternKernel(
        columns, centres, scales, np.exp(parameters[:-3]), signal, linear / width, variance, noise, mean
    )


def invert(matrix: Array) -> tuple[Array, float]:
    """Return the inverse and the log determinant of a positive definite matrix, which is overwritten."""
    if not len(matrix):
        return matrix, 0.0
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the kernel matrix is not positive definite")
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    triangle, _ = lapack.dlauum(inverse_of_lower(factor), lower=True, overwrite_c=True)
    inverse = np.add(triangle, triangle.T, order="C")
    np.fill_diagonal(inverse, triangle.diagonal())
    return inverse, log_determinant


class _Loss:
    """The negative log posterior of the parameters for each row, and its gradient."""

    def __init__(self, X: Array, y: Array, noise_shape: Array, typical: Array) -> None:
        self.X, self.y, self.noise_shape, self.typical = X, y.reshape(len(y), -1), noise_shape, typical
        self.products = X @ X.T / max(1, X.shape[1])
        self.prior_sds = np.append(np.full(X.shape[1], _LENGTH_PRIOR_SD), np.full(3, _VARIANCE_PRIOR_SD))

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        signal, linear, noise = np.exp(parameters[-3:])
        stretched = self.X * (math.sqrt(3) * np.exp(-parameters[:-3]))
        distances = _distances(stretched, stretched)
        decay = signal * np.exp(-distances)
        matern = (1 + distances) * decay
        covariance = matern + linear * self.products + 1.0
        covariance[np.diag_indices_from(covariance)] += noise * self.noise_shape
        inverse, log_determinant = invert(covariance)
        coefficients = inverse @ self.y

        # A change dK moves the loss by ½·Σ W∘dK, with W the sum over outputs of K⁻¹ − aaᵀ, and a their coefficients.
        outputs = self.y.shape[1]
        W = inverse
        W *= outputs
        W -= coefficients @ coefficients.T
        by_variance = [np.vdot(W, matern), linear * np.vdot(W, self.products), noise * W.diagonal() @ self.noise_shape]
        # For a log length, dK is the decay times the squared difference in that stretched column.
        W *= decay
        by_length = W.sum(axis=1) @ np.square(stretched) - (stretched * (W @ stretched)).sum(axis=0)

        surprise = (parameters - self.typical) / self.prior_sds
        loss = (np.vdot(self.y, coefficients) + outputs * log_determinant + surprise @ surprise) / 2
        gradient = np.append(by_length, np.array(by_variance) / 2) + surprise / self.prior_sds
        return float(loss) / self.y.size, gradient / self.y.size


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


def _distances(A: Array, B: Array) -> Array:
    squares = (-2 * A) @ B.T
    squares += np.square(A).sum(axis=1)[:, None]
    squares += np.square(B).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0.0, out=squares), out=squares)
