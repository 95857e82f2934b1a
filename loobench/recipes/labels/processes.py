"""Gaussian process regression on the class indicators, whose leave-one-out outputs have a closed form."""

from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, row_chunks
from loobench.learners.matern import invert
from loobench.recipes.labels.kernels import Kernel
from loobench.recipes.labels.members import Influence, Sample, widened

# An output is a rough probability, and may be negative. Below about this size it is no longer taken at its word.
_SOFT_FLOOR = 0.08


@dataclass(frozen=True)
class Process:
    """The posterior mean, given the rows of ``sample``. The prior mean is ``shares``."""

    kernel: Kernel
    shares: Array
    sample: Sample
    basis: Array
    coefficients: Array

    def evidence(self, rows: Array) -> Array:
        outputs = np.empty((len(rows), self.sample.width))
        for chunk in row_chunks(len(rows), len(self.basis)):
            outputs[chunk] = self.kernel(self.kernel.shape.view(rows[chunk]), self.basis) @ self.coefficients
        return _soft_log(self.shares + outputs)

    def join(self, scored: Sample) -> "JoinedProcess":
        rows, codes = np.vstack([self.sample.rows, scored.rows]), np.append(self.sample.codes, scored.codes)
        process, inverse = _condition(
            self.kernel, widened(self.shares, scored.width), Sample(rows, codes, scored.width)
        )
        return JoinedProcess(process, inverse, len(self.sample), scored.indicators())


@dataclass(frozen=True)
class JoinedProcess:
    """A process given all training rows, with the inverse of their kernel matrix."""

    process: Process
    inverse: Array
    pilot: int
    indicators: Array

    def evidence(self, rows: Array) -> Array:
        return self.process.evidence(rows)

    def influence(self, rows: Array) -> Influence:
        process, kernel, scored = self.process, self.process.kernel, slice(self.pilot, None)
        viewed = kernel.shape.view(rows)
        cross = kernel(viewed, process.basis)
        outputs = process.shares + cross @ process.coefficients
        solved = cross @ self.inverse
        variances = (kernel.variances(viewed) - np.einsum("ij,ij->i", cross, solved))[:, None]
        solved = solved[:, scored]
        # By block inversion, row i's coefficients become aᵢ − uᵢ(indicators − outputs)/s with the test row's
        # indicators, and its diagonal entry of the inverse Aᵢᵢ + uᵢ²/s. Their ratio is its leave-one-out residual.
        precisions = (self.inverse.diagonal()[scored] + np.square(solved) / variances)[:, :, None]
        slopes = (solved / variances)[:, :, None] / precisions
        unmatched = self.indicators - process.coefficients[scored] / precisions - slopes * outputs[:, None, :]
        return Influence(_soft_log(outputs), _soft_log(unmatched), _soft_log(unmatched + slopes))


def fit_process(kernel: Kernel, pilot: Sample) -> tuple[Process, Array]:
    """Return the process, and the evidence at each pilot row from the others."""
    process, inverse = _condition(kernel, pilot.counts() / len(pilot), pilot)
    return process, _soft_log(pilot.indicators() - process.coefficients / inverse.diagonal()[:, None])


def _condition(kernel: Kernel, shares: Array, sample: Sample) -> tuple[Process, Array]:
    basis = kernel.shape.view(sample.rows)
    matrix = kernel(basis, basis)
    np.fill_diagonal(matrix, kernel.variances(basis))
    inverse, _ = invert(matrix)
    return Process(kernel, shares, sample, basis, inverse @ (sample.indicators() - shares)), inverse


def _soft_log(outputs: Array) -> Array:
    """The logarithm, up to a constant, of (o + √(o² + 4·floor²))/2, which is a smooth max(o, 0)."""
    return np.arcsinh(outputs / (2 * _SOFT_FLOOR))
