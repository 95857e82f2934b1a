"""Many fits side by side, each on the training rows and one row of its own, over weights or under a kernel.

An array has one row for each fit. A fit's outputs are its predictions at the training rows, and then at its own row.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy.linalg.lapack import dpotrs

from loobench.core.arrays import Array, Indices, Mask, blocks
from loobench.learners.convex.spaces import Curvature, KernelCurvature, KernelSpace, Space, WeightSpace
from loobench.learners.linear import KernelModel, LinearModel

Fits = Mask | Indices | slice


class Factor(NamedTuple):
    """The factored Hessian of the training rows, and the coordinates that its triangle spans."""

    curvature: Curvature
    coordinates: Indices | slice
    #: False where rounding hides how little it curves in some direction. It then guides steps, and proves nothing.
    is_certain: bool = True

    def solve(self, vectors: Array) -> Array:
        right = vectors[:, self.coordinates]
        return dpotrs(self.curvature.cholesky.T, right.T)[0].T if right.size else right


def paired_dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


@dataclass(frozen=True)
class AppendedWeights:
    """Parameters are weights, and ``new`` holds the features of the fits' own rows."""

    space: WeightSpace
    new: Array

    def __getitem__(self, fits: Fits) -> Self:
        return replace(self, new=self.new[fits])

    @property
    def own(self) -> Array:
        """Each fit's own row, as parameters."""
        return self.new

    def outputs(self, parameters: Array) -> Array:
        outputs = parameters @ self.space.padded_features.T
        outputs[:, -1] = paired_dots(parameters, self.new)
        return outputs

    def combination(self, factors: Array) -> Array:
        """Σ factorᵢ·xᵢ over each fit's rows."""
        return factors @ self.space.padded_features + factors[:, -1:] * self.new

    def inner(self, left: Array, right: Array) -> Array:
        return paired_dots(left, right)

    def rounding(self, factors: list[Factor], vectors: Array) -> Array | float:
        """What a squared length under H⁻¹, times the penalty, may lose to cancellation."""
        return 0.0

    def factor(self, weights: Array, penalty: float, columns: Indices | None = None) -> Factor:
        space = self.space if columns is None else WeightSpace(self.space.train_features[:, columns], False)
        coordinates = slice(None) if columns is None else columns
        try:
            return Factor(space.curvature(weights, penalty, side=-1), coordinates)
        except np.linalg.LinAlgError:
            return Factor(space.curvature(weights, penalty, side=1), coordinates, is_certain=False)

    def solve(self, factors: list[Factor], vectors: Array, penalty: float) -> Array:
        """H⁻¹·vector, with one factor for each fit or one for all."""
        solved = np.zeros(vectors.shape)
        for factor, fits in zip(factors, blocks(len(vectors), len(vectors) // len(factors)), strict=True):
            solved[fits, factor.coordinates] = factor.solve(vectors[fits])
        return solved

    def parameters_of(self, model: Any) -> Array:
        return model.weights

    def model(self, parameters: Array) -> LinearModel:
        return LinearModel(parameters, self.space.intercept)


@dataclass(frozen=True)
class AppendedKernel:
    """Parameters are one coefficient a row, and ``new`` holds the kernel of each fit's own row with all of its rows."""

    space: KernelSpace
    new: Array

    def __getitem__(self, fits: Fits) -> Self:
        return replace(self, new=self.new[fits])

    @property
    def own(self) -> Array:
        own = np.zeros(self.new.shape)
        own[:, -1] = 1.0
        return own

    def outputs(self, parameters: Array) -> Array:
        at_training = parameters[:, :-1] @ self.space.gram + parameters[:, -1:] * self.new[:, :-1]
        return np.column_stack([at_training, paired_dots(parameters, self.new)])

    def combination(self, factors: Array) -> Array:
        return factors

    def inner(self, left: Array, right: Array) -> Array:
        return paired_dots(left, self.outputs(right))

    def rounding(self, factors: list[Factor], vectors: Array) -> Array | float:
        shares = np.array([cast(KernelCurvature, factor.curvature).rounding for factor in factors])
        return shares * (vectors[:, :-1] ** 2 @ self.space.gram.diagonal() + vectors[:, -1] ** 2 * self.new[:, -1])

    def factor(self, weights: Array, penalty: float, columns: Indices | None = None) -> Factor:
        return Factor(self.space.curvature(weights, penalty, side=-1), np.flatnonzero(weights))

    def solve(self, factors: list[Factor], vectors: Array, penalty: float) -> Array:
        """By Woodbury's identity."""
        solved, values = vectors.copy(), self.outputs(vectors)
        for factor, fits in zip(factors, blocks(len(vectors), len(vectors) // len(factors)), strict=True):
            solved[fits, factor.coordinates] -= factor.solve(values[fits])
        return solved / penalty

    def parameters_of(self, model: Any) -> Array:
        return np.append(model.coefficients, 0.0)

    def model(self, parameters: Array) -> KernelModel:
        return KernelModel(self.space.kernel, self.space.X.copy(), parameters[:-1])


Appended = AppendedWeights | AppendedKernel


def appended(space: Space, X_new: Array | None) -> Appended:
    """A fit for each new row. With None there is one, whose own row is the space's zero and so has no effect."""
    if isinstance(space, WeightSpace):
        return AppendedWeights(space, 0 * space.train_features[:1] if X_new is None else space.features(X_new))
    if X_new is None:
        return AppendedKernel(space, np.zeros((1, len(space.X) + 1)))
    return AppendedKernel(space, np.column_stack([space.kernel.between(X_new, space.X), space.kernel.diagonal(X_new)]))
