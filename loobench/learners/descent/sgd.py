"""Stochastic gradient descent on a convex loss, for linear and kernel models."""

from abc import abstractmethod
from functools import partial
from typing import Any, Literal

import numpy as np

from loobench.core import theorems
from loobench.core.arrays import Array, LastResult, Mask, as_training_data
from loobench.core.bounds import ProductBound
from loobench.core.learner import RangeBounds, Refitter
from loobench.learners.convex.appended import Appended, appended
from loobench.learners.convex.spaces import KernelSpace, Space, WeightSpace
from loobench.learners.descent.any_loss import LaneRefitter, kernel_lanes, linear_lanes
from loobench.learners.descent.base import BatchRefitter, Descent
from loobench.learners.descent.steps import in_batches, kernel_batch, kernel_sgd, linear_batch, linear_sgd
from loobench.learners.linear import Kernel, KernelModel, LinearModel, row_norms, with_constant
from loobench.learners.with_loss import WithLoss
from loobench.numerics.draws import visit_order


class ConvexDescent(WithLoss, Descent):
    """SGD from zero on a model that is linear in its parameters, so that Theorem 3 applies.

    Parameters
    ----------
    bound
        ``paper`` is Theorem 3, and needs a rate of at most 2 / (max_curvature · max‖x‖²). ``any-rate`` equals it
        there, and otherwise grows with each row that is too long.
    """

    isotropic = True

    bound: Literal["paper", "any-rate"] = "paper"

    bound_parameters = ("bound",)

    @abstractmethod
    def norms(self, X: Array) -> Array:
        """Each row's length in the model's space."""

    def _bound(self, X: Array, X_test: Array, replace_one: bool) -> ProductBound:
        train, test, loss = self.norms(X), self.norms(X_test), self.scaled_loss
        if self.bound == "any-rate":
            # A step on a row that is too long can drive two fits apart, but by no more than both steps' length.
            lengths = (2 if replace_one else 1) * test + 2 * train[self.is_too_long(train)].sum()
            return ProductBound(train, test, self.epochs * self.learning_rate * loss.max_pull * lengths)
        return theorems.convex_sgd_bound(
            train,
            test,
            loss.max_curvature * train * train,
            loss.max_pull * test,
            epochs=self.epochs,
            learning_rate=self.learning_rate,
            replace_one=replace_one,
            smoothness_test=loss.max_curvature * test * test,
            advice='Set bound = "any-rate", which holds for any rows, or lower the rate',
        )

    @abstractmethod
    def space(self, X: Array) -> Space:
        """The space in which refits on these rows are quickest."""

    def refitter(self, X: Array, y: Array, seed: int = 0) -> Refitter:
        X, y = as_training_data(X, y)
        if self.is_huber:
            return _HuberRefitter(self, self.space(X), y, seed)
        order = visit_order(seed, self.epochs, len(y) + 1)
        return LaneRefitter(self.space(X), y, order, self.learning_rate, self.scaled_loss)

    def is_too_long(self, norms: Array) -> Mask:
        """Whether a step on a row of each length can move two fits further apart."""
        return self.learning_rate * self.loss.max_curvature * norms**2 > 2

    def range_bounds(self, model: Any, X: Array, y: Array, seed: int = 0) -> RangeBounds:
        return _Ranges(self, X, y, seed)


class _Ranges:
    """Refits at the middle of each range. Theorem 3's argument keeps the range's other refits near that one."""

    def __init__(self, learner: ConvexDescent, X: Array, y: Array, seed: int) -> None:
        self._learner, self._norms = learner, learner.norms(X)
        self._refitter: Any = learner.refitter(X, y, seed)

    def predictions(self, X_new: Array, low: Array, high: Array) -> tuple[Array, Array]:
        learner, loss, own = self._learner, self._learner.scaled_loss, self._learner.norms(X_new)
        centres = self._refitter.predict(X_new, ((low + high) / 2)[:, None])[:, 0]
        gaps = np.minimum(loss.max_curvature * (high - low) / 2, loss.pull_width)
        too_long = self._norms[learner.is_too_long(self._norms)].sum()
        each_epoch = own * np.where(learner.is_too_long(own), loss.pull_width, gaps) + loss.pull_width * too_long
        norms = np.column_stack([np.broadcast_to(self._norms, centres[:, 1:].shape), own])
        radii = norms * (learner.epochs * learner.learning_rate * each_epoch)[:, None]
        return centres - radii, centres + radii


class SGD(ConvexDescent):
    """Linear regression by row-wise SGD from zero, under a convex loss that is by default Huber's.

    Parameters
    ----------
    intercept
        Whether to add a constant feature.
    """

    name = "sgd"

    intercept: bool = False

    def solve(self, X: Array, y: Array, seed: int = 0) -> LinearModel:
        features, order = with_constant(X, self.intercept), visit_order(seed, self.epochs, len(y))
        if self.is_huber:
            return LinearModel(linear_sgd(features, y, order, self.learning_rate, self.epsilon), self.intercept)
        lanes = linear_lanes(features[:-1], y[:-1], features[-1:], y[-1:], order, self.learning_rate, self.scaled_loss)
        return LinearModel(lanes[0], self.intercept)

    def norms(self, X: Array) -> Array:
        return row_norms(X, self.intercept)

    def space(self, X: Array) -> Space:
        # A step costs 2d products over weights, and n over coefficients.
        if len(X) <= min(2 * X.shape[1], 4000):
            return KernelSpace(X, Kernel(kernel="linear", intercept=self.intercept))
        return WeightSpace(X, self.intercept)


class KernelSGD(Kernel, ConvexDescent):
    """Row-wise SGD in a kernel's Hilbert space, under a convex loss that is by default Huber's."""

    name = "kernel-sgd"

    def solve(self, X: Array, y: Array, seed: int = 0) -> KernelModel:
        gram, order = self.gram(X), visit_order(seed, self.epochs, len(y))
        if self.is_huber:
            return KernelModel(self, X.copy(), kernel_sgd(gram, y, order, self.learning_rate, self.epsilon))
        lanes = kernel_lanes(gram[:-1, :-1], y[:-1], gram[-1:], y[-1:], order, self.learning_rate, self.scaled_loss)
        return KernelModel(self, X.copy(), lanes[0])

    def norms(self, X: Array) -> Array:
        return np.sqrt(self.diagonal(X))

    def space(self, X: Array) -> Space:
        return KernelSpace(X, self)


class _HuberRefitter(BatchRefitter):
    def __init__(self, learner: Descent, space: Space, y: Array, seed: int) -> None:
        super().__init__(learner, space.X, y, seed)
        self._space, self._appended = space, LastResult(partial(appended, space))

    def describe(self, X_new: Array) -> Appended:
        return self._appended(X_new)

    def run(self, own: Appended, responses: Array) -> tuple[Array, Array]:
        space, steps = self._space, (self.order, self._learner.learning_rate, self._learner.epsilon)
        if isinstance(space, WeightSpace):
            parameters, seen = in_batches(linear_batch, space.train_features, self.y, own.new, responses, *steps)
        else:
            parameters, seen = in_batches(kernel_batch, space.gram, self.y, own.new, responses, *steps)
        return own.outputs(parameters), seen
