"""The Hessians of many fits: the steps that they give, and lengths under their inverses."""

from functools import cached_property
from typing import Self

import numpy as np

from loobench.core.arrays import Array, Indices, Mask
from loobench.learners.convex.appended import Factor, paired_dots
from loobench.learners.convex.iterates import Iterate
from loobench.learners.convex.lasso import lasso_step, working_columns
from loobench.numerics.jit import vectorised

# Past this product of an own row's weight and leverage, Sherman and Morrison's formula would lose too many digits.
_MOST_STIFFENING, _FORMULA_ROUNDING = 1e4, 1e-7


class Hessians:
    """H = penalty·I + Σ wᵢxᵢxᵢᵀ for each fit. Under l1 it spans only some columns, and the others stay at 0.

    The training rows have ``weights`` and ``factors`` for each fit, or one of each for all. The own row joins them by
    Sherman and Morrison's formula.
    """

    def __init__(self, iterate: Iterate, weights: Array, factors: list[Factor], own_weights: Array) -> None:
        self.iterate, self.weights, self.factors = iterate, weights, factors
        self._rows, self._penalty = iterate.rows, iterate.objective.penalty
        self._own = self._rows.solve(factors, self._rows.own, self._penalty)
        rounding = self._rows.rounding(factors, self._rows.own) / self._penalty
        leverages = np.maximum(paired_dots(self._rows.new, self._own), 0.0) + rounding
        self.own_weights = own_weights / np.maximum(own_weights * leverages / _MOST_STIFFENING, 1.0)
        self._shrinking = 1 / (1 + self.own_weights * leverages)
        self.own_norms = np.sqrt(leverages * self._shrinking)

    @classmethod
    def at(cls, iterate: Iterate, weights: Array | None = None, energy: Array | None = None) -> Self:
        """With each fit's own curvature, or these ``weights``. ``energy`` is as for ``Iterate.l1_excess``."""
        objective, rows = iterate.objective, iterate.rows
        weights = iterate.curvatures if weights is None else weights
        columns: list[Indices | None] = [None] * len(weights)
        if objective.l1:
            guess = 2 * iterate.pull_spread**2 / objective.loss.max_curvature
            excess = iterate.l1_excess(guess if energy is None else energy)
            columns = list(map(working_columns, iterate.parameters, excess))
        factors = [rows.factor(own[:-1], objective.penalty, used) for own, used in zip(weights, columns, strict=True)]
        return cls(iterate, weights[:, :-1], factors, weights[:, -1])

    def of(self, fits: Mask) -> Self:
        """Those of some of the fits."""
        if fits.all():
            return self
        kept = np.flatnonzero(fits) if len(self.factors) > 1 else np.zeros(1, dtype=np.intp)
        factors = [self.factors[fit] for fit in kept]
        return type(self)(self.iterate[fits], self.weights[kept], factors, self.own_weights[fits])

    @cached_property
    def descent(self) -> Array:
        """Minus H⁻¹ times the least subgradient."""
        solved = self._rows.solve(self.factors, self.iterate.subgradient, self._penalty)
        stiffening = self.own_weights * self._shrinking * paired_dots(self._rows.new, solved)
        return self._own * stiffening[:, None] - solved

    @cached_property
    def gradient_lengths(self) -> Array:
        """Those of the least subgradients, under H⁻¹."""
        vectors = self.iterate.subgradient
        rounding = self._rows.rounding(self.factors, vectors) / self._penalty
        return np.sqrt(np.abs(self._rows.inner(vectors, self.descent)) + rounding)

    def norms_and_moves(self, lengths: Array) -> tuple[Array, Array]:
        """Each row's squared length under H⁻¹, and how far it moves within the ball whose diameter is Newton's step.

        That is the step for any pull of the own row. Its length under H is at most ``lengths``.
        """
        squares, moves = self._rows.outputs(self._own), self._rows.outputs(self.descent)
        without_own = np.array([factor.curvature.train_norms() for factor in self.factors]) ** 2
        by_fit = np.column_stack([self.own_weights, self._shrinking, self.iterate.pull_spread, lengths, self.own_norms])
        _norms_and_moves(without_own, by_fit, squares, moves)
        return squares, moves

    def step(self) -> Array:
        """The way to the minimum of each objective, with its losses taken as parabolas."""
        iterate = self.iterate
        if not iterate.objective.l1:
            return self.descent
        steps = np.zeros(iterate.parameters.shape)
        for fit, (curvature, columns, _) in enumerate(self.factors):
            own = iterate.rows.new[fit, columns]
            hessian = curvature.cholesky @ curvature.cholesky.T + self.own_weights[fit] * np.outer(own, own)
            start = iterate.parameters[fit, columns]
            steps[fit, columns] = lasso_step(hessian, iterate.gradient[fit, columns], start, iterate.objective.l1)
        return steps


@vectorised
def _norms_and_moves(without_own: Array, by_fit: Array, squares: Array, moves: Array) -> None:
    """``squares`` comes with the rows' products with the own row before that joined H, and ``moves`` with the step."""
    for fit in range(len(moves)):
        weight, shrinking, spread, length, own_norm = by_fit[fit]
        before, square, move, n = without_own[fit % len(without_own)], squares[fit], moves[fit], without_own.shape[1]
        for i in range(n):
            product = square[i]
            square[i] = max(before[i] * (1 + _FORMULA_ROUNDING) - weight * shrinking * product**2, 0.0)
            move[i] = (abs(move[i]) + spread * shrinking * abs(product) + length * np.sqrt(square[i])) / 2
        square[n], move[n] = own_norm**2, (abs(move[n]) + spread * own_norm**2 + length * own_norm) / 2
