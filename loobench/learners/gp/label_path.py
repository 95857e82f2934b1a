"""Least squares on the indicators of all classes, and the refit with any one labelled row, in closed form."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, Indices, row_chunks
from loobench.learners.gp.least_squares import LeastSquaresFit


@dataclass(frozen=True)
class Appended:
    """Some new rows: the base fit's outputs, and what a refit with each does to the calibration rows.

    With the label c, calibration row i's leave-one-out outputs are ``shared[j, i]`` plus ``weights[j, i]`` at c.
    """

    outputs: Array
    shared: Array
    weights: Array

    def left_out(self, code: int) -> Array:
        """Their leave-one-out outputs if each new row has this label, with shape (new rows, those, classes)."""
        outputs = self.shared.copy()
        outputs[..., code] += self.weights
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

    def appended(self, X: Array, scored: Indices) -> Iterator[tuple[slice, Appended]]:
        """Yield the refits with a few new rows at a time."""
        indicators, residuals, variances = (
            part[scored] for part in (self._indicators, self._residuals, self._fit.variances)
        )
        for rows in row_chunks(len(X), self._indicators.size):
            influence, leverages = self._influence(X[rows])
            outputs, influence = influence @ self._indicators, influence[:, scored]
            # Row i's residuals become rᵢ − pull·(the new row's indicators − its outputs), over a larger 1 − leverage.
            pulls = influence / (1 + leverages[:, None])
            widened = variances + influence * pulls
            shared = indicators - (residuals + pulls[..., None] * outputs[:, None]) / widened[..., None]
            yield rows, Appended(outputs, shared, pulls / widened)
