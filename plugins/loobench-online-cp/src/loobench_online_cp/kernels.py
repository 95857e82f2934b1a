"""A Gaussian kernel that is tuned on some rows, and then conditioned on them.

online-cp calibrates on every row that it gets, so it cannot get the rows that tuned it. But kernel ridge regression
on two parts equals a fit to the first, plus a fit to its residuals on the second under the conditioned kernel.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from loobench import Array

#: A kernel's gamma, times the mean squared distance between rows. The first is nearly linear.
WIDTHS = (0.003, 0.03, 0.1, 0.3, 1.0, 3.0)
PENALTIES = np.logspace(-7, 2, 19)
_MOST_TUNING_ROWS = 800


def gaussian(A: Array, B: Array, gamma: float) -> Array:
    return np.exp(-gamma * cdist(A, B, "sqeuclidean"))


@dataclass(frozen=True)
class Conditioned:
    """A kernel given the rows ``X``. ``factor`` is the Cholesky factor of their penalised matrix."""

    X: Array
    gamma: float
    penalty: float
    centre: float
    factor: Array
    whitened: Array

    def _projected(self, X: Array) -> Array:
        return solve_triangular(self.factor, gaussian(self.X, X, self.gamma), lower=True).T

    def mean(self, X: Array) -> Array:
        return self.centre + self._projected(X) @ self.whitened

    def lifted(self, X: Array) -> Array:
        """Rows with their projections appended, which the kernel would otherwise find anew at every call."""
        return np.hstack([X, self._projected(X)])

    def __call__(self, A: Array, B: Array | None = None) -> Array:
        """The kernel between lifted rows, in the shapes that online-cp expects."""
        first, second, d = np.atleast_2d(A), np.atleast_2d(A if B is None else B), self.X.shape[1]
        matrix = gaussian(first[:, :d], second[:, :d], self.gamma) - first[:, d:] @ second[:, d:].T
        return matrix if B is None else matrix.ravel()


def tuned_on(X: Array, y: Array) -> Conditioned:
    """Choose the width and the penalty with the least leave-one-out error."""
    centre = float(y.mean()) if len(y) else 0.0
    gamma, penalty = _searched(X[:_MOST_TUNING_ROWS], y[:_MOST_TUNING_ROWS] - centre) if len(y) > 2 else (1.0, 1.0)
    factor = cholesky(gaussian(X, X, gamma) + penalty * np.eye(len(X)), lower=True)
    return Conditioned(X, gamma, penalty, centre, factor, solve_triangular(factor, y - centre, lower=True))


def _searched(X: Array, y: Array) -> tuple[float, float]:
    distance, tried = float(cdist(X, X, "sqeuclidean").mean()) or 1.0, []
    for width in WIDTHS:
        values, vectors = np.linalg.eigh(gaussian(X, X, width / distance))
        inverses = 1 / np.add.outer(values.clip(0), PENALTIES)
        residuals = vectors @ (inverses * (y @ vectors)[:, None]) / (vectors**2 @ inverses)
        errors = np.mean(residuals**2, axis=0)
        tried.append((errors.min(), width / distance, float(PENALTIES[errors.argmin()])))
    return min(tried)[1:]
