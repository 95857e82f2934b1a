"""Penalised least squares, solved over weights or over one coefficient per row.

Both forms answer the same questions. With H = XᵀX + penalty·I, a row's *leverage* is xᵀH⁻¹x, and a new row's
*influence* on training row i is xᵢᵀH⁻¹x. Appending a row whose residual would be z leaves it the residual
t = z / (1 + leverage), and moves prediction i by influence·t.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, qr, solve_triangular
from scipy.linalg.lapack import dtrtri

from loobench.core.arrays import Array, Indices, as_features, as_floats, row_chunks
from loobench.core.errors import LoobenchError
from loobench.learners.linear import NOT_FINITE, LinearModel, with_constant
from loobench.numerics.rowwise import row_dots, squared_norms, whitened_squared_norms

_ROUNDING = 8 * float(np.finfo(np.float64).eps)
# Forming XᵀX squares the condition number, which is harmless up to about this.
_WORST_FOR_GRAM = 1e2
# Matrix products need about this many rows to run at speed, however long the rows are.
_WIDEST_COUNTED = 1024


class KernelFunction(Protocol):
    def __call__(self, A: Array, B: Array) -> Array: ...

    def diagonal(self, X: Array) -> Array: ...


@dataclass(frozen=True)
class NewRows:
    """Rows outside the fit. ``whitened`` is what the fit needs to find their influence."""

    predictions: Array
    prediction_errors: Array
    leverages: Array
    whitened: Array


class WeightFit:
    """The fit as one weight a feature. ``rounding`` is its relative error, and ``error`` that of a residual."""

    def __init__(self, X: Array, y: Array, penalty: float, intercept: bool) -> None:
        self._features, self._intercept = with_constant(X, intercept), intercept
        self._factor, weights, condition = _solve_weights(self._features, y, penalty)
        self._line = LinearModel(weights, intercept)
        self._y, self.width = y, len(weights)
        self.rounding = _ROUNDING * condition

    @cached_property
    def residuals(self) -> Array:
        return self._y - row_dots(self._features, self._line.weights)

    @cached_property
    def error(self) -> float:
        return self.rounding * float(np.sqrt(np.mean(self._y**2)))

    @cached_property
    def train_leverages(self) -> Array:
        return whitened_squared_norms(self._features, self._factor)

    @property
    def variances(self) -> Array:
        """1 − leverage, for each training row."""
        return np.maximum(1 - self.train_leverages, self.rounding)

    def _with_constant(self, X: Array) -> Array:
        return with_constant(as_features(X, self.width - self._intercept), self._intercept)

    def predict(self, X: Array) -> Array:
        return self._line.predict(X)

    def leverages(self, X: Array) -> Array:
        return whitened_squared_norms(self._with_constant(X), self._factor)

    def new_rows(self, X: Array) -> NewRows:
        features = self._with_constant(X)
        whitened = as_floats(solve_triangular(self._factor, features.T, lower=True, check_finite=False).T)
        errors = _ROUNDING * (np.abs(features) @ np.abs(self._line.weights))
        return NewRows(self.predict(X), errors, squared_norms(whitened), whitened)

    def influence(self, whitened: Array, rows: Indices) -> Array:
        """The influence of some new rows on these training rows, with shape (new rows, rows)."""
        directions = solve_triangular(self._factor, whitened.T, lower=True, trans="T", check_finite=False)
        return directions.T @ self._features[rows].T

    def residuals_of(self, responses: Array) -> Array:
        """The residuals of the same fit to each column of other ``responses``."""
        return responses - self._features @ cho_solve((self._factor, True), self._features.T @ responses)


def _solve_weights(X: Array, y: Array, penalty: float) -> tuple[Array, Array, float]:
    """Return L with LLᵀ = H, the weights, and by how much rounding errors may have been magnified."""
    d = X.shape[1]
    gram, moments = X.T @ X + penalty * np.eye(d), y @ X
    if not np.isfinite(gram.trace() + moments.sum()):
        raise LoobenchError(NOT_FINITE)
    try:
        factor = as_floats(np.linalg.cholesky(gram))
        if (condition := _condition(factor)) <= _WORST_FOR_GRAM:
            return factor, cho_solve((factor, True), moments), condition**2
    except LinAlgError:
        pass
    stacked = np.block([[X, y[:, None]], [np.sqrt(penalty) * np.eye(d), np.zeros((d, 1))]])
    triangle = qr(stacked, mode="raw", overwrite_a=True)[1]
    factor = as_floats(triangle[:d, :d].T)
    return factor, solve_triangular(triangle[:d, :d], triangle[:d, d]), _condition(factor)


def _condition(factor: Array) -> float:
    """An estimate of a triangular factor's condition number, whatever the columns' units."""
    inverse = dtrtri(factor / np.linalg.norm(factor, axis=1)[:, None], lower=True)[0]
    return float(np.linalg.norm(inverse))


class KernelFit:
    """The fit as one coefficient a training row, around ``mean``. Its attributes are those of ``WeightFit``."""

    def __init__(self, kernel: KernelFunction, X: Array, y: Array, penalty: float, mean: float = 0.0) -> None:
        self._kernel, self._X, self._penalty, self._mean = kernel, X.copy(), penalty, mean
        matrix = kernel(X, X)
        if not np.isfinite(matrix.trace() + y.sum()):
            raise LoobenchError(NOT_FINITE)
        self._largest = float(matrix.diagonal().max())
        matrix.flat[:: len(X) + 1] += penalty
        try:
            self._factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            raise LoobenchError("the kernel matrix is singular to working precision; raise l2 or scale X") from None
        self._coefficients = cho_solve((self._factor, True), y - mean, check_finite=False)
        # Not y − Ka, whose digits cancel where the fit nearly passes through the rows.
        self.residuals = penalty * self._coefficients
        self.width = min(len(X), _WIDEST_COUNTED)

    @cached_property
    def variances(self) -> Array:
        """1 − leverage, for each training row, which is penalty·(K + penalty·I)⁻¹ on the diagonal."""
        inverse = dtrtri(self._factor, lower=True)[0]
        return self._penalty * np.einsum("ij,ij->j", inverse, inverse)

    @cached_property
    def rounding(self) -> float:
        return _ROUNDING * (1 + self._largest * float(self.variances.sum()) / self._penalty)

    @cached_property
    def error(self) -> float:
        return self.rounding * float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def train_leverages(self) -> Array:
        return np.maximum(1 - self.variances, 0.0)

    def _between(self, X: Array) -> Array:
        return self._kernel(as_features(X, self._X.shape[1]), self._X)

    def predict(self, X: Array) -> Array:
        predictions = np.empty(len(X))
        for rows in row_chunks(len(X), self.width):
            predictions[rows] = self._mean + row_dots(self._between(X[rows]), self._coefficients)
        return predictions

    def leverages(self, X: Array) -> Array:
        leverages = np.empty(len(X))
        for rows in row_chunks(len(X), self.width):
            leverages[rows] = self.new_rows(X[rows]).leverages
        return leverages

    def new_rows(self, X: Array) -> NewRows:
        cross = self._between(X)
        whitened = as_floats(solve_triangular(self._factor, cross.T, lower=True, check_finite=False).T)
        leverages = np.maximum(self._kernel.diagonal(X) - squared_norms(whitened), 0.0) / self._penalty
        errors = _ROUNDING * (np.abs(cross) @ np.abs(self._coefficients))
        return NewRows(self._mean + row_dots(cross, self._coefficients), errors, leverages, whitened)

    def influence(self, whitened: Array, rows: Indices) -> Array:
        return solve_triangular(self._factor, whitened.T, lower=True, trans="T", check_finite=False)[rows].T

    def residuals_of(self, responses: Array) -> Array:
        return self._penalty * cho_solve((self._factor, True), responses, check_finite=False)


LeastSquaresFit = WeightFit | KernelFit
