"""Everything that is learnt from the pilot, as one fixed function of x."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from loobench.core.arrays import Array
from loobench.recipes.blend import Blend, Progress, fit_blend
from loobench.recipes.columns import Columns, Rows
from loobench.recipes.ladder import Ladders, Shape
from loobench.recipes.processes import Posterior
from loobench.recipes.spread import Spread
from loobench.recipes.support import Support
from loobench.recipes.warp import Warp, fenced


@dataclass(frozen=True)
class Outlook:
    """What the pilot says about some other rows, on the warped scale."""

    means: Array
    spreads: Array
    ladders: Ladders
    posteriors: list[Posterior]


@dataclass(frozen=True)
class PilotModel:
    """The parts, in the order in which they are fitted."""

    columns: Columns
    support: Support
    warp: Warp
    blend: Blend
    spread: Spread
    shape: Shape

    @classmethod
    def fit(cls, X: Array, y: Array, exact: bool, seed: int, progress: Progress) -> Self:
        """Learn from the pilot rows. With ``exact``, the blend holds exact processes, which other rows can update."""
        rng = np.random.default_rng(seed)
        columns, support = Columns.learn(X), Support.learn(y)
        rows, y = Rows.view(columns, X), fenced(y)
        warp, blend, held_out = fit_blend(rows, y, exact, rng, progress)
        progress(0.9, "modelling the errors")
        held = slice(len(held_out.means))
        errors = warp(y[held]) - held_out.means
        spread, spreads = Spread.fit(rows[held], held_out, errors, rng)
        return cls(columns, support, warp, blend, spread, Shape.fit(held_out.means, spreads, errors, warp, support))

    def outlook(self, X: Array) -> Outlook:
        """Apply the model to rows outside the pilot."""
        rows = Rows.view(self.columns, X)
        forecast, posteriors = self.blend.forecast(rows)
        spreads = self.spread(rows, forecast)
        return Outlook(forecast.means, spreads, self.shape.ladders(forecast.means, spreads), posteriors)
