"""How far a refit with one more labelled row lies from a logistic regression. docs/proofs.md derives the bounds.

With the label known, so is the refit's gradient at the fit. The objective is the summed loss plus (penalty / 2)‖W‖².
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, qr
from scipy.special import exprel, softmax

from loobench.core.arrays import Array, Indices, Mask, as_floats, row_chunks
from loobench.learners.linear import with_constant

# Past this many weights, a Hessian costs more than it saves, and the penalty's curvature stands in for it.
_MOST_DENSE_WEIGHTS = 700
_RADII = 2.0 ** np.arange(-3, 4)
_MOST_LOWERINGS, _MARGIN = 8, 1.1
# Gradients' norms are rounded up to powers of this, so that many pairs share a bound.
_GROUP_RATIO = 1.1
_ROUNDING = 1e-6
_STEP_LENGTHS = (1e-3, 10.0)


@dataclass(frozen=True)
class _Curvature:
    """A lower bound H on the objective's secant curvature, within ``radius`` of the fit in H's own norm.

    ``inverse`` is H⁻¹, with the axes (column, class, column, class). Without it, H is the penalty's alone.
    """

    inverse: Array | None
    penalty: float
    radius: float

    def leverages(self, X: Array) -> Array:
        """Each row's matrix xᵀH⁻¹x, over pairs of classes."""
        assert self.inverse is not None
        d, classes = self.inverse.shape[:2]
        found = np.empty((len(X), classes, classes))
        for rows in row_chunks(len(X), d * classes**2):
            half = (X[rows] @ self.inverse.reshape(d, -1)).reshape(-1, classes, d, classes)
            found[rows] = np.einsum("iadb,id->iab", half, X[rows])
        return found

    def reaches(self, X: Array) -> Array:
        """How far a move of length 1 can change a difference of two logits, at each row."""
        if self.inverse is None:
            return np.sqrt(2 * np.square(X).sum(axis=1) / self.penalty)
        leverages = self.leverages(X)
        diagonal = np.einsum("iaa->ia", leverages)
        return np.sqrt((diagonal[:, :, None] + diagonal[:, None] - 2 * leverages).max(axis=(1, 2)).clip(0))

    def norms(self, X: Array, probabilities: Array, shared: Array) -> Array:
        """For each row and label c, the norm under H⁻¹ of the gradient x(p − e_c)ᵀ + ``shared``."""
        if self.inverse is None:
            solved, sizes = shared / self.penalty, np.square(X).sum(axis=1, keepdims=True) / self.penalty
            at_probabilities, diagonal = sizes * probabilities, sizes
        else:
            solved, leverages = np.tensordot(self.inverse, shared), self.leverages(X)
            at_probabilities, diagonal = (
                np.einsum("iab,ib->ia", leverages, probabilities),
                np.einsum("iaa->ia", leverages),
            )
        crossed = X @ solved
        common = (probabilities * (at_probabilities + 2 * crossed)).sum(axis=1, keepdims=True) + np.vdot(shared, solved)
        # The last term allows for what cancels in the others.
        return np.sqrt(
            (common - 2 * (at_probabilities + crossed) + diagonal).clip(0) + 1e-12 * (diagonal + abs(common))
        )


class LogisticBounds:
    def __init__(self, X: Array, codes: Indices, weights: Array, penalty: float, intercept: bool) -> None:
        self.penalty, self._intercept, rows = penalty, intercept, with_constant(as_floats(X), intercept)
        # The weights lie in the rows' span. A new row needs one more axis, for what it has outside that.
        self._basis = qr(rows.T, mode="economic")[0] if rows.shape[1] > len(rows) + 1 else None
        self.X = self.rotated(X)
        self.weights = weights if self._basis is None else np.pad(self._basis.T @ weights, [(0, 1), (0, 0)])
        self.indicators = as_floats(codes[:, None] == np.arange(weights.shape[1]))
        self._probabilities = softmax(self.X @ self.weights, axis=1)
        #: The refit's gradient at the fit, but for the appended row's part. It holds the solver's error.
        self.gradient = self.X.T @ (self._probabilities - self.indicators) + penalty * self.weights
        self._is_dense = self.weights.size <= _MOST_DENSE_WEIGHTS
        self._certified: dict[float, _Curvature | None] = {}

    def rotated(self, X: Array) -> Array:
        rows = with_constant(as_floats(X), self._intercept)
        if self._basis is None:
            return rows
        within = rows @ self._basis
        return np.column_stack([within, np.linalg.norm(rows - within @ self._basis.T, axis=1)])

    def _inverse_hessian(self, shares: Array) -> Array:
        """The inverse of the Hessian in which each training row counts for its share."""
        (d, classes), hessian = self.weights.shape, self.penalty * np.eye(self.weights.size)
        for rows in row_chunks(len(self.X), self.weights.size // 8):
            X = self.X[rows] * np.sqrt(shares[rows, None])
            spread = (X[:, :, None] * self._probabilities[rows, None]).reshape(len(X), -1)
            hessian -= spread.T @ spread
            blocks = (X.T @ spread).reshape(d, d, classes).transpose(2, 0, 1)
            hessian.reshape(d, classes, d, classes)[:, np.arange(classes), :, np.arange(classes)] += blocks
        return cho_solve(cho_factor(hessian), np.eye(len(hessian))).reshape(d, classes, d, classes)

    def _certificate(self, radius: float) -> _Curvature | None:
        """Lower the rows' shares until they hold within the radius under their own Hessian."""
        if radius not in self._certified:
            self._certified[radius], shares = None, np.ones(len(self.X))
            for _ in range(_MOST_LOWERINGS):
                curvature = _Curvature(self._inverse_hessian(shares), self.penalty, radius)
                reaches = radius * curvature.reaches(self.X) * (1 + _ROUNDING)
                if (shares <= exprel(-reaches)).all():
                    self._certified[radius] = curvature
                    break
                shares = np.minimum(shares, exprel(-_MARGIN * reaches))
        return self._certified[radius]

    def reaches(self, X_new: Array) -> Iterator[tuple[Mask, Array, Array]]:
        X = self.rotated(X_new)
        probabilities = softmax(X @ self.weights, axis=1)
        remaining = np.ones(probabilities.shape, dtype=bool)
        certificates = filter(None, map(self._certificate, _RADII if self._is_dense else ()))
        while remaining.any():
            curvature = next(certificates, _Curvature(None, self.penalty, np.inf))
            norms = curvature.norms(X, probabilities, self.gradient) * (1 + _ROUNDING) + 1e-9
            served, groups = remaining & ~(norms > curvature.radius), np.ceil(np.log(norms) / np.log(_GROUP_RATIO))
            at_training, at_own = curvature.reaches(self.X), norms * curvature.reaches(X)[:, None]
            for group in np.unique(groups[served]):
                yield served & (groups == group), _GROUP_RATIO**group * at_training, at_own
            remaining &= ~served

    @cached_property
    def _preconditioner(self) -> Array:
        """The inverse of the Hessian at the fit or, where that is too large, of its mean block for a class."""
        if self._is_dense:
            return self._inverse_hessian(np.ones(len(self.X))).reshape(self.weights.size, -1)
        curvatures = (self._probabilities * (1 - self._probabilities)).mean(axis=1, keepdims=True)
        return np.linalg.inv(self.X.T @ (curvatures * self.X) + self.penalty * np.eye(self.X.shape[1]))

    def solved(self, gradients: Array) -> Array:
        """Newton-like directions, for gradients of shape (refits, classes, columns)."""
        if not self._is_dense:
            return (gradients.reshape(-1, self.X.shape[1]) @ self._preconditioner).reshape(gradients.shape)
        flat = gradients.transpose(0, 2, 1).reshape(len(gradients), -1) @ self._preconditioner
        return flat.reshape(len(gradients), *self.weights.shape).transpose(0, 2, 1)

    def refinement(self, X_new: Array, codes: Indices) -> "_Refinement":
        return _Refinement(self, self.rotated(X_new), as_floats(codes[:, None] == np.arange(self.weights.shape[1])))


class _Refinement:
    """Steps under the fit's Hessian, with the step length of Barzilai and Borwein (1988)."""

    def __init__(self, base: LogisticBounds, X: Array, indicators: Array) -> None:
        self._base, self._X, self._indicators = base, X, indicators
        self._weights = np.repeat(base.weights.T[None], len(X), axis=0)
        errors = softmax(X @ base.weights, axis=1) - indicators
        self._gradients = base.gradient.T + errors[:, :, None] * X[:, None]
        self._directions = base.solved(self._gradients)
        # A row of high leverage brings curvature of its own, which that Hessian lacks.
        self._lengths = 1 / (1 + np.einsum("jcd,jcd->j", self._gradients, self._directions) / 4)

    def step(self, kept: Mask) -> tuple[Array, Array]:
        vars(self).update({name: part[kept] for name, part in vars(self).items() if name != "_base"})
        base, X, (refits, classes, d) = self._base, self._X, self._weights.shape
        self._weights -= self._lengths[:, None, None] * self._directions
        logits = (self._weights.reshape(-1, d) @ base.X.T).reshape(refits, classes, -1)
        probabilities = softmax(np.concatenate([logits, self._weights @ X[:, :, None]], axis=2), axis=1)
        errors = (probabilities[..., :-1] - base.indicators.T).reshape(refits * classes, -1)
        gradients = (errors @ base.X).reshape(refits, classes, d) + base.penalty * self._weights
        gradients += (probabilities[..., -1] - self._indicators)[:, :, None] * X[:, None]

        before = np.einsum("jcd,jcd->j", self._gradients, self._directions)
        fall = before - np.einsum("jcd,jcd->j", gradients, self._directions)
        self._lengths = (self._lengths * before / np.maximum(fall, 1e-300)).clip(*_STEP_LENGTHS)
        self._gradients, self._directions = gradients, base.solved(gradients)

        # By strong convexity the refit is within ‖gradient‖ / penalty. A logit has rounding errors of its own.
        distances = np.linalg.norm(gradients, axis=(1, 2)) / base.penalty * (1 + _ROUNDING) + 1e-10
        lengths = np.column_stack([np.tile(np.linalg.norm(base.X, axis=1), (refits, 1)), np.linalg.norm(X, axis=1)])
        return probabilities.transpose(0, 2, 1), np.sqrt(2) * distances[:, None] * lengths
