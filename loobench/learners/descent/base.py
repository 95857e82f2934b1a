"""What the learners trained by SGD share: their parameters, and refits run side by side."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from loobench.core.arrays import Array, as_features
from loobench.core.bounds import ProductBound
from loobench.core.learner import Learner
from loobench.numerics.draws import visit_order


class Descent(Learner):
    """Row-wise SGD on the Huber loss.

    Parameters
    ----------
    epochs
        Passes over the data, each in a fresh random order.
    learning_rate
        The step size.
    epsilon
        Huber's threshold, in the response's units.
    """

    rounds_rows_alike = True

    epochs: PositiveInt = 15
    learning_rate: PositiveFloat = 0.001
    epsilon: PositiveFloat = 1.0

    def leave_one_out(self, model: Any, X: Array, y: Array, X_test: Array) -> ProductBound:
        return self._bound(X, X_test, replace_one=False)

    def replace_one(self, X: Array, y: Array, X_test: Array) -> ProductBound:
        return self._bound(X, X_test, replace_one=True)

    @abstractmethod
    def _bound(self, X: Array, X_test: Array, replace_one: bool) -> ProductBound:
        """Either bound. Steps are clipped, so neither depends on the responses."""


class BatchRefitter(ABC):
    """Runs refits in batches, one to a SIMD lane, and runs only once those that would take identical steps."""

    #: Fewer refits than this do not repay a batch's fixed cost, and are run one by one.
    fewest_batched = 6

    def __init__(self, learner: Descent, X: Array, y: Array, seed: int) -> None:
        self.X, self.y, self.seed = X, y, seed
        self._learner = learner
        self.order = visit_order(seed, learner.epochs, len(y) + 1)

    def describe(self, X_new: Array) -> Any:
        """What the refits need to know of their own rows. It is indexed by row."""
        return X_new

    @abstractmethod
    def run(self, own: Any, responses: Array) -> tuple[Array, Array]:
        """Return the predictions (refits, n + 1), and the least and the most seen at the own rows (2, refits)."""

    def predict(self, X_new: Array, responses: Array) -> Array:
        X_new, (rows, count), size = as_features(X_new, self.X.shape[1]), responses.shape, len(self.y) + 1
        if responses.size < self.fewest_batched:
            return self._one_by_one(X_new, responses)
        described, each_row = self.describe(X_new), np.arange(rows)
        if count <= 4:
            return self.run(described[each_row.repeat(count)], responses.ravel())[0].reshape(rows, count, size)

        # A response further than epsilon from every prediction made for its row takes the same
        # clipped steps as an infinite one, so its fit is that fit.
        extremes, seen = self.run(described[np.tile(each_row, 2)], np.repeat([-np.inf, np.inf], rows))
        below = responses - seen[0, :rows, None] <= -self._learner.epsilon
        above = responses - seen[1, rows:, None] >= self._learner.epsilon
        between = ~(below | above)
        source = each_row[:, None] + rows * above
        source[between] = 2 * rows + np.arange(np.count_nonzero(between))
        others = self.run(described[np.nonzero(between)[0]], responses[between])[0] if between.any() else extremes[:0]
        return np.vstack([extremes, others]).take(source, axis=0)

    def _one_by_one(self, X_new: Array, responses: Array) -> Array:
        predictions = np.empty((*responses.shape, len(self.y) + 1))
        for row, column in np.ndindex(responses.shape):
            X = np.vstack([self.X, X_new[row]])
            model = self._learner.fit(X, np.append(self.y, responses[row, column]), self.seed)
            predictions[row, column] = model.predict(X)
        return predictions
