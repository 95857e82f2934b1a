"""Regularized loss minimization."""

from abc import abstractmethod
from contextlib import suppress
from typing import Any, Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from loobench.core import theorems
from loobench.core.arrays import Array, LastResult, as_floats, as_training_data
from loobench.core.bounds import Bounds, ProductBound
from loobench.core.errors import Unsupported
from loobench.core.learner import Model, RangeBounds, Refitter
from loobench.learners.convex import newton
from loobench.learners.convex.curvature import curvature_bounds, gradient_bound, pairwise_bound
from loobench.learners.convex.huber.path import HuberPath
from loobench.learners.convex.huber.refits import refit_predictions
from loobench.learners.convex.iterates import Objective
from loobench.learners.convex.lasso import least_subgradient
from loobench.learners.convex.ranges import Refits
from loobench.learners.convex.spaces import KernelSpace, Space, WeightSpace, tune_penalty
from loobench.learners.linear import Kernel
from loobench.learners.with_loss import WithLoss, solved

# With more rows τ adds little, and a product, which needs no matrix of them, is far quicker. Huber's loss always takes
# the product, so that its fast path stays one.
_MOST_PAIRED_ROWS = 1000


class Minimiser(WithLoss):
    """Minimises the mean loss plus (l2 / 2)‖f‖².

    Parameters
    ----------
    l2
        The penalty is (l2 / 2)‖θ‖², added to the mean loss. The paper uses 2.
    bound
        ``paper`` is Theorem 2; ``gradient`` and ``curvature`` are sharper, and also exact.
    """

    isotropic = True
    ignores_row_order = True

    l2: PositiveFloat = 0.01
    bound: Literal["paper", "gradient", "curvature"] = "curvature"

    bound_parameters = ("bound",)

    @abstractmethod
    def space(self, X: Array) -> Space:
        """The space in which a fit on these rows lives."""

    @property
    def _l1(self) -> float:
        return 0.0

    @property
    def _is_plain_huber(self) -> bool:
        return self.is_huber and not self._l1

    def _objective(self, X: Array, y: Array, rows: int) -> Objective:
        X, y = as_training_data(X, y)
        return Objective(self.space(X), y, self.scaled_loss, rows * self.l2, rows * self._l1)

    def solve(self, X: Array, y: Array, seed: int = 0) -> Model:
        if self._is_plain_huber:
            return self.space(X).solve_huber(y, self.epsilon, len(y) * self.l2)
        return newton.solve(self._objective(X, y, len(y)))

    def leave_one_out(self, model: Any, X: Array, y: Array, X_test: Array) -> Bounds:
        X, y = as_training_data(X, y)
        space, loss, model = self.space(X), self.scaled_loss, solved(model)
        if self.bound == "paper":
            return self._paper_bound(space, X_test, replace_one=False)
        penalty = (len(y) + 1) * self.l2
        # Taken at the model as it is, so the bounds absorb the solver's error.
        fit = space.at_fit(model, y, loss, penalty)
        if self._l1:
            fit = fit._replace(gradient=least_subgradient(fit.gradient, model.weights, (len(y) + 1) * self._l1))
        # A Hessian over so many columns is dear, and along most of them it is the penalty alone.
        if self.bound == "gradient" or (self._l1 and _is_wide(X)):
            return gradient_bound(space, fit, X_test, loss, penalty)
        if not (self.is_huber or self._l1) and len(y) <= _MOST_PAIRED_ROWS:
            with suppress(np.linalg.LinAlgError):
                return pairwise_bound(space, fit, X_test, loss, penalty)
        return curvature_bounds(space, fit, X_test, loss, penalty)

    def replace_one(self, X: Array, y: Array, X_test: Array) -> Bounds:
        space = self.space(as_floats(X))
        if self.bound == "paper":
            return self._paper_bound(space, X_test, replace_one=True)
        test = space.norms(X_test)
        return ProductBound(space.norms(X), test, test * (self.scaled_loss.pull_width / ((len(X) + 1) * self.l2)))

    def _paper_bound(self, space: Space, X_test: Array, replace_one: bool) -> ProductBound:
        train, test, pull = space.norms(space.X), space.norms(X_test), self.scaled_loss.max_pull
        return theorems.regularized_loss_bound(
            train, test, pull * train, pull * test, strong_convexity=self.l2, replace_one=replace_one
        )

    def range_bounds(self, model: Any, X: Array, y: Array, seed: int = 0) -> RangeBounds:
        return Refits(self._objective(X, y, len(y) + 1), solved(model))

    def missing_path(self) -> str | None:
        if not self._is_plain_huber:
            cause = "l1" if self.is_huber else f"the loss {self.loss.name!r}"
            return f"with {cause}, which full-certified takes, learner {self.name!r} has no exact path"
        return super().missing_path()

    def exact_path(self, X: Array, y: Array) -> HuberPath:
        if not self._is_plain_huber:
            raise Unsupported(self.missing_path())
        X, y = as_training_data(X, y)
        return HuberPath(self.space(X), y, self.epsilon, self.l2)

    def refitter(self, X: Array, y: Array, seed: int = 0) -> Refitter | None:
        if not self._is_plain_huber:
            objective = self._objective(X, y, len(y) + 1)
            return Refits(objective, newton.solve(objective))
        try:
            return _HuberRefitter(self, *as_training_data(X, y))
        except np.linalg.LinAlgError:
            return None

    def tuned(self, X_pilot: Array, y_pilot: Array, n: int) -> Self:
        chosen = tune_penalty(self.space(X_pilot), y_pilot, n)
        return self.replace(**{name: value for name, value in chosen.items() if name not in self.model_fields_set})


def _is_wide(X: Array) -> bool:
    return bool(X.shape[1] > max(2 * len(X), 200))


class _HuberRefitter:
    """Solves each refit as a correction to one base fit, and from scratch where that fails."""

    def __init__(self, learner: Minimiser, X: Array, y: Array) -> None:
        self._learner, self._X, self._y = learner, X, y
        space: Any = learner.space(X)
        penalty = (len(y) + 1) * learner.l2
        base = space.solve_huber(y, learner.epsilon, penalty)
        fitted = space.fitted(base)
        curvature = space.curvature(as_floats(np.abs(y - fitted) <= learner.epsilon), penalty)
        self._influence, self._factored = curvature.influence(), space.factored
        self._appended, self._predicted = LastResult(curvature.appended), LastResult(base.predict)
        self._fitted, self._targets = np.append(fitted, 0.0), np.append(y, 0.0)

    def predict(self, X_new: Array, responses: Array) -> Array:
        predictions, solved = refit_predictions(
            self._influence,
            self._factored,
            self._appended(X_new),
            self._fitted,
            self._targets,
            self._predicted(X_new),
            as_floats(responses),
            self._learner.epsilon,
        )
        for row, column in np.argwhere(~solved):
            X = np.vstack([self._X, X_new[row]])
            predictions[row, column] = self._learner.fit(X, np.append(self._y, responses[row, column])).predict(X)
        return predictions


class RLM(Minimiser):
    """Linear regression under a convex loss, by default Huber's, with a ridge or elastic-net penalty.

    Parameters
    ----------
    intercept
        Whether to add a constant feature, which is penalised like the others.
    l1
        Adds l1·‖θ‖₁ to the mean loss, which sets the weights of weak columns to 0.

    Examples
    --------
    >>> model = RLM(l2=1.0).fit(np.array([[1.0], [-1.0]]), np.array([1.0, -1.0]))
    >>> model.predict(np.array([[2.0]])).round(6).tolist()
    [1.0]
    """

    name = "rlm"

    intercept: bool = False
    l1: NonNegativeFloat = 0.0

    @property
    def _l1(self) -> float:
        return self.l1

    def space(self, X: Array) -> Space:
        if _is_wide(X) and not self.l1:
            # With far more features than rows, one coefficient per row is the smaller problem.
            return KernelSpace(X, Kernel(kernel="linear", intercept=self.intercept))
        return WeightSpace(X, self.intercept)


class KernelRLM(Kernel, Minimiser):
    """Regression in a kernel's Hilbert space, under a convex loss that is by default Huber's."""

    name = "kernel-rlm"

    def space(self, X: Array) -> Space:
        return KernelSpace(X, self)
