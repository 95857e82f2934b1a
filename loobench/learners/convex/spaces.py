"""The geometry of a regularized fit, over weights or in a kernel's Hilbert space.

Both spaces answer the same questions, so the bounds and the refits are written once. Throughout,
H = Σ wᵢxᵢxᵢᵀ + penalty·I, with a weight for each training row, from 0 up to the loss's curvature.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dtrtri

from loobench.core.arrays import Array, Indices, Mask, as_features, as_floats, row_chunks
from loobench.core.errors import InputError
from loobench.core.threads import over_rows
from loobench.learners.convex.huber.solver import (
    GRAM_BLOCK,
    residuals_and_pull,
    solve_coefficients,
    solve_weights,
    weighted_gram,
)
from loobench.learners.linear import Kernel, KernelModel, LinearModel, row_norms, with_constant
from loobench.losses.scaled import ScaledHuber, ScaledLoss
from loobench.numerics.rowwise import row_dots, row_products, whitened_squared_norms

_STEP = float(np.finfo(np.float64).eps)
_PENALTIES = np.geomspace(1e-4, 1e3, 43)


def _rounding_share(size: int, terms: int) -> float:
    """A share δ such that forming and factoring a Gram matrix G leaves it between G ± δ·diag(G).

    An entry that sums ``terms`` products is off by at most that many steps of √(GⱼⱼGₖₖ), and the factor and a
    solve with it add 3·size more. A matrix of such errors has at most ``size`` times their norm.
    """
    return size * (terms + 3 * size) * _STEP


class AtFit(NamedTuple):
    """What the bounds need to know of a fit and its training rows."""

    residuals: Array
    #: penalty·θ − Σ pullᵢ·xᵢ, in the space's coordinates.
    gradient: Array


class WeightSpace:
    """Linear models, held as one weight a feature."""

    factored = True

    def __init__(self, X: Array, intercept: bool) -> None:
        self.X, self.intercept = X, intercept
        self.train_features = with_constant(X, intercept)

    @cached_property
    def padded_features(self) -> Array:
        """With a last row of zeros, so that a product leaves a place for an appended row."""
        return np.pad(self.train_features, [(0, 1), (0, 0)])

    def features(self, X: Array) -> Array:
        return with_constant(as_features(X, self.X.shape[1]), self.intercept)

    def solve_huber(self, y: Array, epsilon: float, penalty: float) -> LinearModel:
        return LinearModel(solve_weights(self.train_features, y, epsilon, penalty), self.intercept)

    def fitted(self, model: LinearModel) -> Array:
        return model.predict(self.X)

    def norms(self, X: Array) -> Array:
        return row_norms(X, self.intercept)

    def at_fit(self, model: LinearModel, y: Array, loss: ScaledLoss, penalty: float) -> AtFit:
        if model.weights.shape != self.train_features.shape[1:]:
            raise InputError(f"X must have the columns of the fit, but has shape {self.X.shape}")
        features, residuals = self.train_features, np.empty(len(y))

        def pull_of(rows: slice) -> Array:
            if isinstance(loss, ScaledHuber):
                residuals[rows], pull = residuals_and_pull(features[rows], y[rows], model.weights, loss.epsilon)
                return pull
            residuals[rows] = y[rows] - row_dots(features[rows], model.weights)
            return loss.pulls(residuals[rows]) @ features[rows]

        return AtFit(residuals, penalty * model.weights - sum(over_rows(pull_of, *features.shape)))

    def length(self, vector: Array) -> float:
        return float(np.sqrt(vector @ vector))

    def curvature(self, weights: Array, penalty: float, *, side: int = 0) -> "WeightCurvature":
        """Factor H, or a matrix that is surely below it (``side`` −1) or above it (1). Only the last cannot fail."""
        rows, columns = self.train_features.shape
        # The factorisation reads the lower triangle only.
        hessian = weighted_gram(self.train_features, weights)
        hessian.flat[:: columns + 1] += penalty
        if side:
            terms = min(rows, GRAM_BLOCK) + rows // GRAM_BLOCK
            hessian.flat[:: columns + 1] *= 1 + side * _rounding_share(columns, terms)
        return WeightCurvature(self, self.train_features, as_floats(np.linalg.cholesky(hessian)))


@dataclass(frozen=True)
class WeightCurvature:
    """Lengths under H⁻¹."""

    space: WeightSpace
    features: Array
    cholesky: Array

    def _norms(self, features: Array) -> Array:
        squares = whitened_squared_norms(features, self.cholesky)
        return np.sqrt(squares, out=squares)

    def _whiten(self, features: Array) -> Array:
        return solve_triangular(self.cholesky, features.T, lower=True, check_finite=False)

    def train_norms(self) -> Array:
        return self._norms(self.features)

    def norms(self, X: Array) -> Array:
        return self._norms(self.space.features(X))

    def length(self, vector: Array) -> float:
        return float(self._norms(vector[None])[0])

    def share_of(self, rows: Indices, weights: Array) -> float:
        """The largest share of H, in any direction, that these weights of these rows make up."""
        whitened = row_products(self.features[rows], dtrtri(self.cholesky, lower=True)[0].T)
        return float(np.linalg.eigvalsh(weighted_gram(whitened, weights))[-1])

    def influence(self) -> Array:
        """Z with ZᵀZ = XH⁻¹Xᵀ, and a spare last column."""
        return as_floats(np.column_stack([self._whiten(self.features), np.zeros(len(self.cholesky))]))

    def appended(self, X: Array) -> Array:
        """The last column of ``influence`` for each new row."""
        return as_floats(self._whiten(self.space.features(X)).T)

    def products(self, X: Array) -> Array:
        """Each new row's product with each training row, under H⁻¹."""
        return cho_solve((self.cholesky, True), self.space.features(X).T, check_finite=False).T @ self.features.T


class KernelSpace:
    """Models in a kernel's Hilbert space, held as one coefficient a training row."""

    factored = False

    def __init__(self, X: Array, kernel: Kernel) -> None:
        self.X, self.kernel = X, kernel

    @cached_property
    def gram(self) -> Array:
        return self.kernel.gram(self.X)

    def solve_huber(self, y: Array, epsilon: float, penalty: float) -> KernelModel:
        coefficients = solve_coefficients(self.gram, y, epsilon, penalty)
        return KernelModel(self.kernel, self.X.copy(), coefficients)

    def fitted(self, model: KernelModel) -> Array:
        return row_dots(self.gram, model.coefficients)

    def norms(self, X: Array) -> Array:
        return np.sqrt(self.kernel.diagonal(X))

    def at_fit(self, model: KernelModel, y: Array, loss: ScaledLoss, penalty: float) -> AtFit:
        residuals = y - self.fitted(model)
        return AtFit(residuals, penalty * model.coefficients - loss.pulls(residuals))

    def length(self, vector: Array) -> float:
        return float(np.sqrt(max(float(vector @ self.gram @ vector), 0.0)))

    def curvature(self, weights: Array, penalty: float, *, side: int = 0) -> "KernelCurvature":
        """As for weights. Here it is the matrix below H that cannot fail, and the one above only nearly so."""
        chosen = weights > 0
        shifted = self.gram[np.ix_(chosen, chosen)]
        # A larger diagonal stands for lower weights, and so for a smaller H.
        rounding = _rounding_share(len(shifted) + 1, self.X.shape[1]) if side < 0 else 0.0
        shifted.flat[:: len(shifted) + 1] = (shifted.diagonal() + penalty / weights[chosen]) * (1 + rounding)
        return KernelCurvature(self, chosen, penalty, as_floats(np.linalg.cholesky(shifted)), rounding)


@dataclass(frozen=True)
class KernelCurvature:
    """Lengths under H⁻¹, which by Woodbury's identity need only the kernel matrix of the rows with weight."""

    space: KernelSpace
    chosen: Mask
    penalty: float
    cholesky: Array
    #: The share of k(x, x) that covers the rounding of the subtraction in a norm.
    rounding: float

    def _norms(self, diagonal: Array, cross: Array) -> Array:
        explained = whitened_squared_norms(as_floats(cross), self.cholesky)
        return np.sqrt(np.clip(diagonal * (1 + self.rounding) - explained, 0.0, diagonal) / self.penalty)

    def _whiten(self, cross: Array) -> Array:
        columns = cross[:, self.chosen].T
        return solve_triangular(self.cholesky, columns, lower=True, check_finite=False) if len(columns) else columns

    @cached_property
    def _whitened(self) -> Array:
        return self._whiten(self.space.gram)

    def train_norms(self) -> Array:
        return self._norms(self.space.gram.diagonal(), self.space.gram[:, self.chosen])

    def norms(self, X: Array) -> Array:
        kernel, rows, norms = self.space.kernel, self.space.X[self.chosen], np.empty(len(X))
        for chunk in row_chunks(len(X), len(rows)):
            norms[chunk] = self._norms(kernel.diagonal(X[chunk]), kernel.between(X[chunk], rows))
        return norms

    def length(self, vector: Array) -> float:
        values = self.space.gram @ vector
        square = max(float(vector @ values), 0.0) + self.rounding * (vector**2 @ self.space.gram.diagonal())
        return float(self._norms(np.array([square]), values[None, self.chosen])[0])

    def influence(self) -> Array:
        """XH⁻¹Xᵀ, with a spare last row and column."""
        return np.pad((self.space.gram - self._whitened.T @ self._whitened) / self.penalty, (0, 1))

    def appended(self, X: Array) -> Array:
        """The last column of ``influence`` for each new row."""
        cross = self.space.kernel.between(X, self.space.X)
        whitened = self._whiten(cross)
        own = self.space.kernel.diagonal(X) - (whitened * whitened).sum(axis=0)
        return as_floats(np.column_stack([cross - whitened.T @ self._whitened, own]) / self.penalty)

    def products(self, X: Array) -> Array:
        return self.appended(X)[:, :-1]


Space = WeightSpace | KernelSpace
Curvature = WeightCurvature | KernelCurvature


def tune_penalty(space: Space, y: Array, n: int) -> dict[str, float]:
    """Return ``l2`` and ``epsilon`` for a fit on ``n`` rows, from ridge regression on the pilot rows.

    The penalty maximises the marginal likelihood, which is steadier than cross-validation on so few
    rows. It is a prior, so it is kept as a total and not scaled up with the number of rows.
    """
    if isinstance(space, KernelSpace):
        spectrum, basis = np.linalg.eigh(space.gram)
    else:
        basis, singular, _ = np.linalg.svd(space.features(space.X), full_matrices=False)
        spectrum = singular**2
    penalty, variance = likeliest_penalty(spectrum, basis, y)
    return {"l2": penalty / n, "epsilon": 1.5 * variance**0.5} if variance > 0 else {}


def likeliest_penalty(spectrum: Array, basis: Array, y: Array) -> tuple[float, float]:
    """The total ridge penalty and the noise's variance, given the eigenvalues and vectors of the rows' Gram matrix."""
    squares = (y @ basis) ** 2
    unexplained = max(y @ y - squares.sum(), 0.0)
    inflation = 1 + np.maximum(spectrum, 0.0) / _PENALTIES[:, None]
    variance = ((squares / inflation).sum(axis=1) + unexplained) / len(y)
    if not variance.min() > 0:
        return 1.0, 0.0
    best = np.argmin(len(y) * np.log(variance) + np.log(inflation).sum(axis=1))
    return float(_PENALTIES[best]), float(variance[best])
