"""A Gaussian process given some rows, with its leave-one-out predictions in closed form."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas

from loobench.core.arrays import Array, Indices
from loobench.numerics.triangles import inverse_cholesky


@dataclass(frozen=True)
class Conditioned:
    """A process of mean zero, given ``targets`` with a column for each output. K is their covariance, noise included.

    ``whitener`` is the inverse of K's Cholesky factor, ``coefficients`` are K⁻¹·targets, and ``precisions`` is the
    diagonal of K⁻¹.
    """

    targets: Array
    whitener: Array
    coefficients: Array
    precisions: Array

    @classmethod
    def on(cls, covariance: Array, targets: Array) -> Self:
        """Condition on the targets. The covariance is overwritten."""
        whitener = inverse_cholesky(covariance)
        return cls(targets, whitener, whitener.T @ (whitener @ targets), np.einsum("ij,ij->j", whitener, whitener))

    def left_out(self) -> Array:
        """Each row's mean given all the others (Rasmussen and Williams 2006, equation 5.12)."""
        return self.targets - self.coefficients / self.precisions[:, None]

    def whitened(self, cross: Array) -> Array:
        """From new rows' covariances with the given ones: vectors whose inner products are what those explain."""
        return blas.dtrmm(1.0, self.whitener, cross.T, lower=True).T

    def with_each(self, cross: Array, variances: Array, rows: Indices | slice) -> tuple[Array, Array, Array]:
        """Return new rows' means, and the leave-one-out means of these ``rows`` once one new row is given too.

        With new row j at the target t, row i's is intercepts[j, i] + slopes[j, i]·t.
        """
        means, whitened = cross @ self.coefficients, self.whitened(cross)
        unexplained = (variances - np.einsum("ij,ij->i", whitened, whitened))[:, None]
        solved = blas.dtrmm(1.0, self.whitener, whitened.T, lower=True, trans_a=True).T[:, rows]
        # By block inversion with u = K⁻¹·cross and s what is unexplained, row i's coefficient becomes
        # aᵢ − uᵢ(t − mean)/s, and its precision Pᵢ + uᵢ²/s. Their ratio is its leave-one-out residual.
        precisions = self.precisions[rows] + np.square(solved) / unexplained
        slopes = solved / (unexplained * precisions)
        intercepts = self.targets[rows] - self.coefficients[rows] / precisions[..., None]
        return means, intercepts - slopes[..., None] * means[:, None], slopes
