"""Many fits on their way to a minimum: their gradients, and the search along a step.

Each minimises Σ loss(yᵢ − f(xᵢ)) + (penalty / 2)‖θ‖² + l1·‖θ‖₁. Its own row has a range of responses, and counts half
at each end. Nothing reads the objective's value, beside which one huge response would hide all other rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from loobench.core.arrays import Array
from loobench.learners.convex.appended import Appended, Fits, paired_dots
from loobench.learners.convex.lasso import least_subgradient, norm_change
from loobench.learners.convex.spaces import Space, WeightSpace
from loobench.losses.scaled import ScaledLoss

_MOST_TRIED_LENGTHS = 60


@dataclass(frozen=True)
class Objective:
    """What the fits share. The penalties are totals, not means."""

    space: Space
    y: Array
    loss: ScaledLoss
    penalty: float
    l1: float

    @cached_property
    def column_squares(self) -> Array:
        features = cast(WeightSpace, self.space).train_features
        return np.einsum("ij,ij->j", features, features)


@dataclass(frozen=True)
class Iterate:
    """Where the fits stand. ``ends`` has the two responses of each one's own row."""

    objective: Objective
    rows: Appended
    ends: Array
    parameters: Array
    outputs: Array

    @classmethod
    def at(cls, objective: Objective, rows: Appended, ends: Array, parameters: Array) -> Self:
        return cls(objective, rows, ends, parameters, rows.outputs(parameters))

    def __getitem__(self, fits: Fits) -> Self:
        return type(self)(self.objective, self.rows[fits], self.ends[fits], self.parameters[fits], self.outputs[fits])

    @cached_property
    def residuals(self) -> Array:
        """Those of the training rows, and then of the own row at each end."""
        residuals = np.empty((len(self.ends), len(self.objective.y) + 2))
        np.subtract(self.objective.y, self.outputs[:, :-1], out=residuals[:, :-2])
        residuals[:, -2:] = self.ends - self.outputs[:, -1:]
        return residuals

    @cached_property
    def _end_pulls(self) -> Array:
        return self.objective.loss.pulls(self.residuals)

    @cached_property
    def pulls(self) -> Array:
        pulls = self._end_pulls[:, :-1].copy()
        pulls[:, -1] = (pulls[:, -1] + self._end_pulls[:, -1]) / 2
        return pulls

    @property
    def curvatures(self) -> Array:
        return _with_least_of_ends(self.objective.loss.curvatures(self.residuals))

    def least_slopes(self, moves: Array) -> Array:
        """The least secant slope of each row's pull, if its output moves by at most so much."""
        slopes = self.objective.loss.least_slopes(self.residuals)(np.column_stack([moves, moves[:, -1]]))
        return _with_least_of_ends(slopes)

    @cached_property
    def pull_spread(self) -> Array:
        """How far the own row's pull, under any response in its range, can be from that in ``pulls``."""
        return np.abs(self._end_pulls[:, -1] - self._end_pulls[:, -2]) / 2

    @cached_property
    def gradient(self) -> Array:
        """That of all but the l1 term."""
        return self.objective.penalty * self.parameters - self.rows.combination(self.pulls)

    @cached_property
    def subgradient(self) -> Array:
        l1 = self.objective.l1
        return least_subgradient(self.gradient, self.parameters, l1) if l1 else self.gradient

    def l1_excess(self, energy: Array) -> Array:
        """By how much each column's gradient could pass l1, if Σ (change of pull)² / max_curvature is at most that."""
        objective, new = self.objective, self.rows.new
        changes = np.sqrt(objective.loss.max_curvature * energy[:, None] * (objective.column_squares + new**2))
        return np.abs(self.gradient) + self.pull_spread[:, None] * np.abs(new) + changes - objective.l1

    def slope(self, step: Array) -> Array:
        """The objective's slope along a step. The l1 term counts by its chord, which lies above it."""
        if l1 := self.objective.l1:
            return (self.gradient * step + l1 * norm_change(self.parameters, step)).sum(axis=1)
        return self.rows.inner(self.gradient, step)

    def moved(self, step: Array, slope: Array, precision: Array | float) -> Self:
        """Go along each step to its end, or to where the slope is within ``precision`` of 0, as a share of its own."""
        shift, bend = self.rows.outputs(step), self.objective.penalty * self.rows.inner(step, step)
        whole = replace(self, parameters=self.parameters + step, outputs=self.outputs + shift)
        at_end, allowed = slope + bend + paired_dots(self.pulls - whole.pulls, shift), precision * np.abs(slope)
        waiting = np.flatnonzero((at_end > allowed) & (slope < 0))
        if not len(waiting):
            return whole
        lengths, low, high, at_low, at_high = np.ones(len(step)), 0 * slope, 0 * slope + 1, slope.copy(), at_end
        for _ in range(_MOST_TRIED_LENGTHS):
            # False position, kept from the bracket's ends so that it shrinks.
            share = np.clip(at_low[waiting] / (at_low - at_high)[waiting], 0.1, 0.9)
            lengths[waiting] = tried = low[waiting] + share * (high - low)[waiting]
            there = replace(self[waiting], outputs=self.outputs[waiting] + tried[:, None] * shift[waiting])
            found = slope[waiting] + tried * bend[waiting]
            found += paired_dots(self.pulls[waiting] - there.pulls, shift[waiting])
            is_short = found < 0
            low[waiting[is_short]], at_low[waiting[is_short]] = tried[is_short], found[is_short]
            high[waiting[~is_short]], at_high[waiting[~is_short]] = tried[~is_short], found[~is_short]
            if not len(waiting := waiting[np.abs(found) > allowed[waiting]]):
                break
        parameters = self.parameters + lengths[:, None] * step
        return replace(self, parameters=parameters, outputs=self.outputs + lengths[:, None] * shift)


def _with_least_of_ends(values: Array) -> Array:
    """A curvature has one peak, and so has a secant's slope. Over the own row's range, each is least at an end."""
    values[:, -2] = np.minimum(values[:, -2], values[:, -1])
    return values[:, :-1]
