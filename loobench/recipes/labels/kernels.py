"""The two kernels of the blend, each fitted to all class indicators at once by marginal likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.optimize import minimize

from loobench.core.arrays import Array, as_floats
from loobench.learners.matern import invert
from loobench.numerics.block_distances import block_distances, weighted_gaps
from loobench.recipes.labels.members import Sample

_STEPS = 20
# A step of the search costs the cube of its rows, and their square for each column.
_SEARCH_ROWS = 1000
_SEARCH_WORK = 2e8
# Normal priors on the logarithms. Labels say little, so each length is held near the mean of them all.
_LENGTH_PRIOR_SD = 0.7
_MEAN_LENGTH_PRIOR_SD = 2.0
_VARIANCE_PRIOR_SD = 3.0
_TYPICAL_VARIANCES = (1.5, 0.1, 0.2)  # curved term, linear term, noise
# The noise floor keeps the kernel matrix well conditioned, even with duplicate rows.
_VARIANCE_BOUNDS = ((1e-4, 4e2), (1e-5, 1e1), (1e-3, 1e1))
_LENGTH_BOUNDS = (1e-2, 1e6)
_LEAST_SHRINKAGE = 0.1
_SHRINKAGE_WHEN_SQUARE = 10.0
_LEAST_VARIANCE = 1e-3

# From log lengths: a matrix of correlations, and a function that gives the gradient of ½·Σ W∘correlations.
Correlations = Callable[[Array], tuple[Array, Callable[[Array], Array]]]


class Shape(Protocol):
    """The curved term of a kernel, which is one where two rows are equal."""

    def view(self, rows: Array) -> Array: ...

    def correlations(self, A: Array, B: Array) -> Array: ...


@dataclass(frozen=True)
class Kernel:
    """signal·shape(a, b) + linear·aᵀb / columns + 1, for rows in the shape's view. The values leave the noise out."""

    shape: Shape
    signal: float
    linear: float
    noise: float

    def __call__(self, A: Array, B: Array) -> Array:
        matrix = self.shape.correlations(A, B)
        matrix *= self.signal
        matrix += (self.linear / A.shape[1] * A) @ B.T
        matrix += 1.0
        return matrix

    def variances(self, A: Array) -> Array:
        """k(a, a) and the noise, for each row."""
        return self.signal + self.linear * np.square(A).mean(axis=1) + 1.0 + self.noise


@dataclass(frozen=True)
class Whitening:
    """Shrinks the directions in which the rows of one class vary, as discriminant analysis does."""

    directions: Array
    shrinks: Array
    scale: float

    @classmethod
    def learn(cls, pilot: Sample) -> Self:
        """Estimate the covariance within classes, drawn towards a multiple of the identity."""
        indicators = pilot.indicators()
        centres = indicators.T @ pilot.rows / np.maximum(pilot.counts(), 1)[:, None]
        _, sizes, directions = np.linalg.svd(pilot.rows - centres[pilot.codes], full_matrices=False)
        variances, columns = np.square(sizes) / len(pilot), pilot.rows.shape[1]
        # With many columns for each row, full whitening would separate the pilot's classes by chance.
        shrinkage = max(_LEAST_SHRINKAGE, _SHRINKAGE_WHEN_SQUARE * (columns / len(pilot)) ** 2)
        ridge = shrinkage * variances.sum() / columns + _LEAST_VARIANCE
        shrinks = 1 - np.sqrt(ridge / (variances + ridge))
        variance = cls(directions, shrinks, 1.0)(pilot.rows).var(axis=0).mean()
        return cls(directions, shrinks, 1 / math.sqrt(variance + _LEAST_VARIANCE))

    def __call__(self, rows: Array) -> Array:
        return self.scale * (rows - (rows @ self.directions.T * self.shrinks) @ self.directions)


@dataclass(frozen=True)
class Smooth:
    """The Matérn 3/2 correlation (1 + r)·exp(−r), with r the distance between whitened rows over one length."""

    whitening: Whitening
    length: float

    def view(self, rows: Array) -> Array:
        return self.whitening(rows)

    def correlations(self, A: Array, B: Array) -> Array:
        distances = _straight_distances(A / self.length, B / self.length)
        return (1 + distances) * np.exp(-distances)


@dataclass(frozen=True)
class Rough:
    """The Laplace correlation exp(−Σ|aⱼ − bⱼ| / lengthⱼ), which can follow steps and ignore columns."""

    lengths: Array

    def view(self, rows: Array) -> Array:
        return rows

    def correlations(self, A: Array, B: Array) -> Array:
        return np.exp(-block_distances(as_floats(A / self.lengths), as_floats((B / self.lengths).T)))


def fit_smooth_kernel(pilot: Sample) -> Kernel:
    """Whiten the rows, then choose one length and the variances."""
    whitening = Whitening.learn(pilot)
    sample = pilot[:_SEARCH_ROWS]
    rows = whitening(sample.rows)
    unit_distances = _straight_distances(rows, rows)

    def correlations(log_lengths: Array) -> tuple[Array, Callable[[Array], Array]]:
        distances = unit_distances * math.exp(-log_lengths[0])
        decay = np.exp(-distances)
        return (1 + distances) * decay, lambda W: np.array([np.vdot(W, np.square(distances) * decay) / 2])

    lengths, variances = _search(correlations, np.array([math.sqrt(rows.shape[1])]), rows, sample.indicators())
    return Kernel(Smooth(whitening, float(lengths[0])), *variances)


def fit_rough_kernel(pilot: Sample) -> Kernel:
    """Choose a length for each column, and the variances."""
    columns = pilot.rows.shape[1]
    sample = pilot[: min(_SEARCH_ROWS, math.ceil(math.sqrt(_SEARCH_WORK / columns)))]

    def correlations(log_lengths: Array) -> tuple[Array, Callable[[Array], Array]]:
        stretched = as_floats(sample.rows * np.exp(-log_lengths))
        by_column = as_floats(stretched.T)
        matrix = np.exp(-block_distances(stretched, by_column))
        return matrix, lambda W: weighted_gaps(W * matrix, by_column)

    lengths, variances = _search(correlations, np.full(columns, 2.0 * columns), sample.rows, sample.indicators())
    return Kernel(Rough(lengths), *variances)


def _search(correlations: Correlations, lengths: Array, rows: Array, indicators: Array) -> tuple[Array, list[float]]:
    """Maximise the posterior of the lengths and the three variances, setting out from their typical values."""
    # Centred indicators sum to zero, so they span one output fewer than there are classes.
    outputs = int(indicators.any(axis=0).sum()) - 1
    if not outputs:
        return lengths, list(_TYPICAL_VARIANCES)
    Y = indicators - indicators.mean(axis=0)
    Y /= math.sqrt(Y.var(axis=0).sum() / outputs)
    products = rows @ rows.T / rows.shape[1]
    typical = np.log(np.append(lengths, _TYPICAL_VARIANCES))

    def loss(parameters: Array) -> tuple[float, Array]:
        signal, linear, noise = np.exp(parameters[-3:])
        matrix, by_length = correlations(parameters[:-3])
        covariance = signal * matrix + linear * products + 1.0
        covariance[np.diag_indices_from(covariance)] += noise
        inverse, log_determinant = invert(covariance)
        coefficients = inverse @ Y
        # A change dK moves the loss by ½·Σ W∘dK.
        W = outputs * inverse - coefficients @ coefficients.T
        by_variance = np.array([signal * np.vdot(W, matrix), linear * np.vdot(W, products), noise * W.trace()]) / 2
        surprise = parameters - typical
        pull = _prior_pull(surprise)
        value = (np.vdot(Y, coefficients) + outputs * log_determinant + surprise @ pull) / 2
        gradient = np.append(signal * by_length(W), by_variance) + pull
        return float(value) / (outputs * len(Y)), gradient / (outputs * len(Y))

    bounds = np.log([_LENGTH_BOUNDS] * len(lengths) + list(_VARIANCE_BOUNDS))
    options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": 1e-5}
    found = np.exp(minimize(loss, typical, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
    return found[:-3], found[-3:].tolist()


def _prior_pull(surprise: Array) -> Array:
    """The gradient of the negative log prior, at this distance from the typical parameters."""
    lengths = surprise[:-3]
    shared = lengths.mean()
    by_length = (lengths - shared) / _LENGTH_PRIOR_SD**2 + shared / (len(lengths) * _MEAN_LENGTH_PRIOR_SD**2)
    return np.append(by_length, surprise[-3:] / _VARIANCE_PRIOR_SD**2)


def _straight_distances(A: Array, B: Array) -> Array:
    squares = np.square(A).sum(axis=1)[:, None] + np.square(B).sum(axis=1) - 2 * A @ B.T
    return np.sqrt(np.maximum(squares, 0.0))
