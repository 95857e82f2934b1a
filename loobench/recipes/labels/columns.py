"""The columns as the learners see them: those that vary on the pilot, on a common scale and with skew tamed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from loobench.core.arrays import Array, Indices

_MOST_KNOTS = 256
# In standard deviations. A row farther out would swamp a kernel matrix in rounding error.
_FARTHEST = 20.0
_RANK_RANGE = 12**0.5  # of a uniform variable with variance 1


@dataclass(frozen=True)
class Columns:
    """A piecewise linear map for each kept column, given by its knots and their images."""

    kept: Indices
    maps: list[tuple[Array, Array]]

    @classmethod
    def learn(cls, X: Array) -> Self:
        """Read the maps from pilot rows, of which there may be none."""
        kept = np.flatnonzero((X[:1] != X).any(axis=0))
        return cls(kept, [_even_out(X[:, column]) for column in kept])

    def __call__(self, X: Array) -> Array:
        """Prepare rows. Where no column is kept, a column of zeros stands in."""
        rows = np.zeros((len(X), max(1, len(self.kept))))
        for place, (column, (knots, images)) in enumerate(zip(self.kept, self.maps, strict=True)):
            rows[:, place] = np.interp(X[:, column], knots, images)
        return rows


def _even_out(column: Array) -> tuple[Array, Array]:
    """Map each value halfway between its standard score and its rank."""
    values, counts = np.unique(column, return_counts=True)
    shares = counts / len(column)
    if len(values) == 2:
        # Dividing a rare indicator by its small deviation would put its rows far from all others.
        return values, np.array([0.0, 1.0]) - shares[1]
    width = values[-1] - values[0]
    unit = (values - values[0]) / width
    unit -= shares @ unit
    deviation = np.sqrt(shares @ np.square(unit))
    ranks = _RANK_RANGE * (np.cumsum(shares) - shares / 2 - 0.5)
    images = (np.clip(unit / deviation, -_FARTHEST, _FARTHEST) + ranks) / 2

    chosen = np.linspace(0, len(values) - 1, min(len(values), _MOST_KNOTS)).round().astype(np.intp)
    # One more knot on each side lets new rows lie beyond the pilot's range, by up to that range again.
    reach = 1 / (2 * deviation)
    return (
        np.concatenate([[values[0] - width], values[chosen], [values[-1] + width]]),
        np.concatenate([[images[0] - min(reach, _FARTHEST)], images[chosen], [images[-1] + min(reach, _FARTHEST)]]),
    )
