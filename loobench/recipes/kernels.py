"""The two kernels of the blend: a smooth one, and a rough one that can follow steps and kinks."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import minimize

from loobench.core.arrays import Array, as_floats
from loobench.learners.matern import MaternKernel, invert
from loobench.numerics.block_distances import block_distances, weighted_gaps
from loobench.recipes.columns import Rows

# Normal priors on the logarithms, for a standardised response.
_LENGTH_PRIOR_SD = 1.5
_VARIANCE_PRIOR_SD = 3.0
_TYPICAL_VARIANCES = (2.0, 0.1, 0.1)  # Laplace term, linear term, noise
_VARIANCE_BOUNDS = ((1e-4, 4e2), (1e-6, 1e2), (1e-5, 1e1))
_LENGTH_BOUNDS = (1e-2, 1e6)


class Kernel(Protocol):
    """A covariance function. Its values leave the noise out."""

    @property
    def noise(self) -> float: ...

    def __call__(self, A: Rows, B: Rows) -> Array: ...

    def diagonal(self, rows: Rows) -> Array: ...


@dataclass(frozen=True)
class SmoothKernel:
    """The Matérn kernel on the scaled columns."""

    matern: MaternKernel

    @property
    def noise(self) -> float:
        return self.matern.noise

    def __call__(self, A: Rows, B: Rows) -> Array:
        return self.matern(A.scaled, B.scaled)

    def diagonal(self, rows: Rows) -> Array:
        return self.matern.diagonal(rows.scaled)


@dataclass(frozen=True)
class RoughKernel:
    """signal·exp(−Σ|aⱼ − bⱼ| / lengthⱼ) on the evened columns, plus a linear term and a constant.

    This Laplace kernel is the limit of a forest of random trees (Balog and others 2016). With long lengths it is
    nearly a sum of one function for each column, and it lets in interactions as they shorten.
    """

    lengths: Array
    signal: float
    linear: float
    noise: float

    def __call__(self, A: Rows, B: Rows) -> Array:
        distances = block_distances(as_floats(A.evened / self.lengths), as_floats((B.evened / self.lengths).T))
        return self.signal * np.exp(-distances) + (self.linear / A.width * A.scaled) @ B.scaled.T + 1.0

    def diagonal(self, rows: Rows) -> Array:
        return self.signal + self.linear * np.square(rows.scaled).mean(axis=1) + 1.0


def fit_rough_kernel(rows: Rows, y: Array, noise_shape: Array, steps: int, start: RoughKernel | None) -> RoughKernel:
    """Maximise the marginal likelihood of a standardised response, whose noise is ``noise * noise_shape``."""
    typical = np.log(np.append(np.full(rows.width, 2.0 * rows.width), _TYPICAL_VARIANCES))
    prior_sds = np.append(np.full(rows.width, _LENGTH_PRIOR_SD), np.full(3, _VARIANCE_PRIOR_SD))
    products = rows.scaled @ rows.scaled.T / rows.width

    def loss(parameters: Array) -> tuple[float, Array]:
        signal, linear, noise = np.exp(parameters[-3:])
        stretched = as_floats(rows.evened * np.exp(-parameters[:-3]))
        by_column = as_floats(stretched.T)
        laplace = signal * np.exp(-block_distances(stretched, by_column))
        covariance = laplace + linear * products + 1.0
        covariance[np.diag_indices_from(covariance)] += noise * noise_shape
        W, log_determinant = invert(covariance)
        coefficients = W @ y
        # A change dK moves the loss by ½·Σ W∘dK, with W = K⁻¹ − aaᵀ and a the coefficients.
        W -= np.outer(coefficients, coefficients)
        by_variance = [np.vdot(W, laplace), linear * np.vdot(W, products), noise * W.diagonal() @ noise_shape]
        W *= laplace
        surprise = (parameters - typical) / prior_sds
        gradient = np.append(weighted_gaps(W, by_column), np.array(by_variance) / 2) + surprise / prior_sds
        return float(y @ coefficients + log_determinant + surprise @ surprise) / (2 * len(y)), gradient / len(y)

    first = typical if start is None else np.log(np.append(start.lengths, [start.signal, start.linear, start.noise]))
    bounds = np.log([_LENGTH_BOUNDS] * rows.width + list(_VARIANCE_BOUNDS))
    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-5}
    found = np.exp(minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
    return RoughKernel(found[:-3], *found[-3:].tolist())
