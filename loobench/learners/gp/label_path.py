"""Least squares on the indicators of all classes, and the refit with any one labelled row, in closed form."""

from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, row_chunks
from loobench.learners.gp.least_squares import LeastSquaresFit


@dataclass(frozen=True)
class Influence:
    """The outputs at test row j, and at training row i from all other rows and test row j.

    The test row's label changes the output of that class alone. So row i's output for class c is
    ``matched[j, i, c]`` if the test row has the label c, and ``unmatched[j, i, c]`` if it has any other.
    """

    test: Array
    unmatched: Array
    matched: Array

    def left_out(self, code: int) -> Array:
        """The training rows' outputs if each test row has this label."""
        outputs = self.unmatched.copy()
        outputs[..., code] = self.matched[..., code]
        return outputs


class LabelPath:
    """One factorisation serves every class. A row's *leave-one-out outputs* are those of the fit on all others."""

    def __init__(self, fit: LeastSquaresFit, indicators: Array) -> None:
        self._fit, self._indicators = fit, indicators
        self._residuals = fit.residuals_of(indicators)
        self.rounding = fit.rounding

    def left_out(self) -> Array:
        """The training rows' leave-one-out outputs."""
        return self._indicators - self._residuals / self._fit.variances[:, None]

    def _influence(self, X: Array) -> tuple[Array, Array]:
        new = self._fit.new_rows(X)
        return self._fit.influence(new.whitened, np.arange(len(self._indicators))), new.leverages

    def outputs(self, X: Array) -> Array:
        """The outputs for new rows, which are also their leave-one-out outputs in any refit."""
        outputs = np.empty((len(X), self._indicators.shape[1]))
        for rows in row_chunks(len(X), len(self._indicators)):
            outputs[rows] = self._influence(X[rows])[0] @ self._indicators
        return outputs

    def influence(self, X: Array) -> Influence:
        """The refits with each of a few new rows."""
        influence, leverages = self._influence(X)
        outputs = influence @ self._indicators
        # Row i's residuals become rᵢ − pull·(the new row's indicators − its outputs), over a larger 1 − leverage.
        pulls = influence / (1 + leverages[:, None])
        widened = (self._fit.variances + influence * pulls)[..., None]
        unmatched = self._indicators - (self._residuals + pulls[..., None] * outputs[:, None]) / widened
        return Influence(outputs, unmatched, unmatched + pulls[..., None] / widened)
