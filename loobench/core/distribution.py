"""The contract of methods that give quantiles."""

from abc import abstractmethod
from typing import Any, NamedTuple

from loobench.core.arrays import Array
from loobench.core.method import Method, Query
from loobench.core.training import Training


class QuantileMethod(Method):
    """A method that gives each test row quantiles of its response."""

    task = "quantiles"

    @abstractmethod
    def predict_quantiles(self, train: Training, fitted: Any, test: Query, probabilities: list[float]) -> Array:
        """Return an array (test rows, probabilities). ``fitted`` is the result of ``fit``, and the probabilities rise.

        From one half on, the quantile at p should have P(y ≤ it) ≥ p. Below that it should have P(y < it) ≤ p.
        """


class QuantileAnswer(NamedTuple):
    """The task's answer: quantiles, with shape (rows, probabilities), and those at alpha/2 and 1 − alpha/2."""

    probabilities: tuple[float, ...]
    quantiles: Array
    lower: Array
    upper: Array
