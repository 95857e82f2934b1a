"""Boxes and ellipsoids: the sets of residuals whose whitened length is at most a radius."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loobench import Array, InputError

# With more responses, a bound stands in for the largest value over a box's corners.
_MOST_CORNERED = 8
# The share by which correlations shrink at least, so that collinear responses leave an ellipsoid some width.
_LEAST_SHRINKAGE = 1e-3
_ROUNDING = 1e-13
_CURVE_POINTS = 48


@dataclass(frozen=True)
class Shape:
    """A residual r has the length ‖F⁻¹r‖, for a lower triangular ``factor`` F. For a box it is the largest entry."""

    factor: Array
    is_box: bool

    @classmethod
    def of(cls, residuals: Array, responses: Array, *, is_box: bool) -> Self:
        """The scales and correlations of residuals of rows that do not calibrate."""
        rows, q = residuals.shape
        scales = np.sqrt(np.square(residuals).sum(axis=0) / max(rows, 1))
        spreads = responses.std(axis=0) if rows else np.zeros(q)
        # A fit that passes through these rows says nothing of its errors.
        scales = np.where((spreads > 0) & (scales > 1e-6 * spreads), scales, np.where(spreads > 0, spreads, 1.0))
        if is_box or not rows:
            return cls(np.diag(scales), is_box)
        shrinkage, scaled = max(_LEAST_SHRINKAGE, (q / (rows + q)) ** 2), residuals / scales
        correlations = (1 - shrinkage) * scaled.T @ scaled / rows
        np.fill_diagonal(correlations, 1.0)
        return cls(scales[:, None] * np.linalg.cholesky(correlations), is_box)

    @property
    def whitener(self) -> Array:
        scales = np.diag(self.factor)
        return np.linalg.inv(self.factor / scales[:, None]) / scales

    def lengths(self, residuals: Array) -> Array:
        return np.linalg.norm(residuals @ self.whitener.T, np.inf if self.is_box else 2, axis=-1)

    def largest_moves(self, moves: Array) -> Array:
        """How far a length can move, if each residual moves by at most its entry. A norm peaks at a corner."""
        q, is_finite = moves.shape[-1], np.asarray(np.isfinite(moves).all(axis=-1))
        moves = np.where(is_finite[..., None], moves, 0.0)
        if self.is_box:
            largest = self.lengths(moves)
        elif q <= _MOST_CORNERED:
            largest = np.zeros(moves.shape[:-1])
            for signs in product((1, -1), repeat=q - 1):
                np.maximum(largest, self.lengths(moves * (1, *signs)), out=largest)
        else:
            largest = np.sqrt((moves @ np.abs(self.whitener.T @ self.whitener) * moves).sum(axis=-1))
        return np.where(is_finite, largest, np.inf)


@dataclass(frozen=True)
class Regions:
    """One region per test row: the responses whose distance from its centre, under ``shape``, is at most its radius."""

    centres: Array
    radii: Array
    shape: Shape

    def __len__(self) -> int:
        return len(self.radii)

    def contains(self, Y: ArrayLike) -> NDArray[np.bool_]:
        """Whether each row's region holds its responses. A tie is not lost to rounding."""
        if (responses := np.asarray(Y, dtype=float)).shape != self.centres.shape:
            raise InputError(f"Y must have the shape {self.centres.shape}, but has {responses.shape}")
        if (gaps := np.isnan(responses).any(axis=1)).any():
            raise InputError(f"Y has a missing response in row {gaps.argmax()}; leave such rows out")
        errors = _ROUNDING * np.abs(self.centres) @ np.abs(self.shape.whitener).sum(axis=0)
        return self.shape.lengths(responses - self.centres) <= self.radii * (1 + 1e-9) + errors + 1e-10

    def log_volumes(self) -> Array:
        q = self.centres.shape[1]
        of_ball = q * math.log(2) if self.shape.is_box else q / 2 * math.log(math.pi) - math.lgamma(q / 2 + 1)
        with np.errstate(divide="ignore"):
            return of_ball + np.log(np.diag(self.shape.factor)).sum() + q * np.log(self.radii)

    def volumes(self) -> Array:
        """Each region's volume, in the product of the responses' units."""
        return np.exp(self.log_volumes())

    def intervals(self) -> Array:
        """Each response's least and greatest value in each region, with shape (rows, responses, 2)."""
        reaches = self.radii[:, None] * np.linalg.norm(self.shape.factor, axis=1)
        return np.stack([self.centres - reaches, self.centres + reaches], axis=-1)

    def in_units(self, centre: Any, unit: Any) -> "Regions":
        factor = np.reshape(unit, (-1, 1)) * self.shape.factor
        return Regions(self.centres * unit + centre, self.radii, Shape(factor, self.shape.is_box))

    def outlines(self) -> Array:
        """The regions' shadows on the first two responses, with shape (rows, points, 2)."""
        angles = np.linspace(0, 2 * np.pi, _CURVE_POINTS + 1)
        curve = np.column_stack([np.cos(angles), np.sin(angles)])
        if self.shape.is_box:
            curve = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]])
        radii = np.where(np.isfinite(self.radii), self.radii, np.nan)
        # The factor is triangular, so its corner gives the first two responses by themselves.
        return self.centres[:, None, :2] + radii[:, None, None] * (curve @ self.shape.factor[:2, :2].T)
