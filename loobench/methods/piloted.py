"""The size of the pilot, for the methods that choose their own model on it."""

from pydantic import NonNegativeInt

from loobench.core.component import Component, Proportion


class Piloted(Component):
    """The parameters of an ``auto`` method.

    Parameters
    ----------
    pilot_fraction
        The share of the rows that choose the model and give no score. By default most of them; by group or by
        class, at most half.
    fewest_scored
        Shrink the pilot, if need be, to leave this many rows. A level alpha needs 1 / alpha − 1, and the
        estimators ask for that themselves.
    """

    pilot_fraction: Proportion | None = None
    fewest_scored: NonNegativeInt = 0

    def pilot_size(self, n: int, planned: int, *, in_parts: bool) -> int:
        if self.pilot_fraction is not None:
            planned = int(self.pilot_fraction * n)
        elif in_parts:
            planned = min(planned, n // 2)
        return min(planned, n - self.fewest_scored) if self.fewest_scored <= n else planned
