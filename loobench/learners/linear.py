"""Models that are linear in their parameters: one weight a feature, or one coefficient a row under a kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from loobench.core.arrays import Array, as_features, row_chunks
from loobench.core.component import Component
from loobench.core.errors import Unsupported
from loobench.numerics.rowwise import row_dots, row_products, squared_norms

NOT_FINITE = "X and y must be finite, and small enough to square"


def with_constant(X: Array, intercept: bool) -> Array:
    """Append a feature of ones if asked. An intercept fitted this way is penalised, so the proofs hold."""
    return np.column_stack([X, np.ones(len(X))]) if intercept else X


def row_norms(X: Array, intercept: bool = False) -> Array:
    """Each row's length, counting the constant feature if there is one."""
    squares = squared_norms(X)
    if intercept:
        squares += 1.0
    return np.sqrt(squares, out=squares)


@dataclass(frozen=True)
class LinearModel:
    """``X @ weights``; with an intercept, that is the last weight."""

    weights: Array
    intercept: bool = False

    def predict(self, X: Array) -> Array:
        columns = len(self.weights) - self.intercept
        predictions = row_dots(as_features(X, columns), self.weights[:columns])
        return predictions + self.weights[-1] if self.intercept else predictions


@dataclass(frozen=True)
class BinaryLogistic:
    """A logistic regression."""

    slopes: Array
    intercept: float

    @classmethod
    def fit(cls, X: Array, y: Array, penalty: float, tolerance: float, start: "BinaryLogistic | None" = None) -> Self:
        """Minimise the sum of the log losses, plus ``penalty`` times half the squared slopes.

        It stops once no entry of the mean gradient is above ``tolerance``, or after 100 steps.
        """
        from scipy.optimize import minimize
        from scipy.special import expit

        def loss(parameters: Array) -> tuple[float, Array]:
            slopes, logits = parameters[:-1], X @ parameters[:-1] + parameters[-1]
            value = (np.logaddexp(0.0, logits) - y * logits).sum() + penalty * slopes @ slopes / 2
            errors = expit(logits) - y
            return value / len(y), np.append(errors @ X + penalty * slopes, errors.sum()) / len(y)

        first = np.zeros(X.shape[1] + 1) if start is None else np.append(start.slopes, start.intercept)
        options = {"maxiter": 100, "maxls": 50, "gtol": tolerance, "ftol": 0.0}
        found = minimize(loss, first, jac=True, method="L-BFGS-B", options=options).x
        return cls(found[:-1], float(found[-1]))

    @classmethod
    def mean_of(cls, models: Sequence["BinaryLogistic"]) -> Self:
        slopes = np.mean([each.slopes for each in models], axis=0)
        return cls(slopes, sum(each.intercept for each in models) / len(models))

    def logits(self, X: Array) -> Array:
        return X @ self.slopes + self.intercept

    def predict(self, X: Array) -> Array:
        from scipy.special import expit

        return expit(self.logits(X))


def require_room(rows: int, memory_limit: float) -> None:
    """Refuse a kernel matrix of more than ``memory_limit`` GiB."""
    needed = 8 * rows**2 / 2**30
    if needed > memory_limit:
        raise Unsupported(
            f"the kernel matrix of {rows:,} rows needs {needed:,.3g} GiB, more than memory_limit = {memory_limit:g} GiB"
        )


class Kernel(Component):
    """The parameters that choose a kernel.

    Parameters
    ----------
    kernel
        ``rbf`` is exp(−‖x − x′‖² / (2·bandwidth²)), ``poly`` is (xᵀx′ + offset)^degree and ``linear`` is xᵀx′.
    bandwidth
        The length scale of ``rbf``.
    degree, offset
        The power and the constant of ``poly``.
    intercept
        Whether to add 1 to the kernel.
    memory_limit
        Caps the kernel matrix, in GiB. Solvers hold up to four arrays of that size.
    """

    kernel: Literal["rbf", "poly", "linear"] = "rbf"
    bandwidth: PositiveFloat = 1.0
    degree: PositiveInt = 2
    offset: NonNegativeFloat = 1.0
    intercept: bool = False
    memory_limit: PositiveFloat = 2.0

    def _from_products(self, values: Array) -> Array:
        if self.kernel == "rbf":
            values *= -0.5 / self.bandwidth**2
            np.exp(values, out=values)
        elif self.kernel == "poly":
            values += self.offset
            values **= self.degree
        if self.intercept:
            values += 1.0
        return values

    def between(self, A: Array, B: Array) -> Array:
        """The kernel of each row of A with each row of B."""
        return self._from_products(row_products(as_features(A, B.shape[1]), B.T, distances=self.kernel == "rbf"))

    def __call__(self, A: Array, B: Array) -> Array:
        return self.between(A, B)

    def diagonal(self, X: Array) -> Array:
        """k(x, x) for each row."""
        return self._from_products(np.zeros(len(X)) if self.kernel == "rbf" else squared_norms(X))

    def gram(self, X: Array) -> Array:
        """The kernel matrix, refused before it is allocated if it would pass ``memory_limit``."""
        require_room(len(X), self.memory_limit)
        return self.between(X, X)


@dataclass(frozen=True)
class KernelModel:
    """Σ coefficients[i] · k(rows[i], x)."""

    kernel: Kernel
    rows: Array
    coefficients: Array

    def predict(self, X: Array) -> Array:
        predictions = np.empty(len(X))
        for chunk in row_chunks(len(X), len(self.rows)):
            predictions[chunk] = row_dots(self.kernel.between(X[chunk], self.rows), self.coefficients)
        return predictions
