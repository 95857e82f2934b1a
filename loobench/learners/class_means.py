"""The nearest class mean, by cosine. With a few rows a class, it has next to nothing to estimate."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat
from scipy.special import softmax

from loobench.core.arrays import Array, Indices, as_features, as_floats
from loobench.core.geometry import coarse_units
from loobench.core.learner import Learner
from loobench.learners.gp.label_path import Influence

# A squared length under this share of the usual one is rounding, and gives no direction.
_NO_LENGTH = 1e-9
# Up to here the rows' inner products are kept, which saves most of the work for each new row.
_MOST_GRAM_ROWS = 3000


def _over_length(values: Array | float, squared_lengths: Array, usual: Array | float = 1.0) -> Array:
    lengths = np.where(squared_lengths > _NO_LENGTH * usual, squared_lengths, np.inf)
    return values / np.sqrt(lengths, out=lengths)


class MeansPath:
    """Rows are centred on the mean of all, and scaled to length 1. Outputs are their cosines to the classes' means.

    A row is left out of its own class's mean. A new row moves the centre, and its label moves one mean. Both follow
    from inner products.
    """

    rounding = 1e-10

    def __init__(self, X: Array, indicators: Array) -> None:
        self._centre, self._indicators = X.mean(axis=0), indicators
        self._centred = X - self._centre
        self._squares = np.square(self._centred).sum(axis=1)
        self._sums = indicators.T @ self._directions(X)

    def _directions(self, X: Array) -> Array:
        centred = as_features(X, len(self._centre)) - self._centre
        return _over_length(centred, np.square(centred).sum(axis=1, keepdims=True), self._squares.mean())

    def outputs(self, X: Array) -> Array:
        return _over_length(self._directions(X) @ self._sums.T, np.square(self._sums).sum(axis=1))

    def left_out(self) -> Array:
        directions = self._directions(self._centred + self._centre)
        products, own = directions @ self._sums.T, np.square(directions).sum(axis=1, keepdims=True)
        squares = np.square(self._sums).sum(axis=1) - self._indicators * (2 * products - own)
        return _over_length(products - self._indicators * own, squares)

    @cached_property
    def _by_class(self) -> list[tuple[Indices, list[Array]]]:
        """Each class's rows, and the factors of their inner products with all rows."""
        X, members = self._centred, [np.flatnonzero(column) for column in self._indicators.T]
        return [(rows, [X[rows] @ X.T] if len(X) <= _MOST_GRAM_ROWS else [X[rows], X.T]) for rows in members]

    def influence(self, X: Array) -> Influence:
        n, indicators = len(self._squares), self._indicators
        shifts = (as_features(X, len(self._centre)) - self._centre) / (n + 1)
        along, shift_squares = shifts @ self._centred.T, np.square(shifts).sum(axis=1, keepdims=True)
        # From the new centre, the new row lies at n times the shift.
        squares, new_square = self._squares - 2 * along + shift_squares, n**2 * shift_squares
        usual = (squares.sum(axis=1, keepdims=True) + new_square) / (n + 1)
        scales, new_scale = _over_length(1.0, squares, usual), _over_length(1.0, new_square, usual)

        # Each direction's inner product with each class's sum of directions, and with the new row's.
        by_class = np.stack([np.linalg.multi_dot([scales[:, rows], *parts]) for rows, parts in self._by_class], axis=1)
        of_rows = np.stack([shift_squares - along, np.full(along.shape, -1.0)], axis=-1)
        products = of_rows @ np.stack([scales @ indicators, (scales * along) @ indicators], axis=1)
        products += by_class.transpose(0, 2, 1)
        products *= scales[..., None]
        with_new = n * (along - shift_squares) * scales * new_scale
        sum_squares, new_products = np.einsum("jic,ic->jc", products, indicators), with_new @ indicators

        own, (members, codes) = scales > 0, np.nonzero(indicators)
        at_own = slice(None), members, codes
        unmatched_squares = np.repeat(sum_squares[:, None], n, axis=1)
        unmatched_squares[at_own] -= 2 * products[at_own] - own
        products[at_own] -= own
        matched_squares = unmatched_squares + (2 * new_products + (new_scale > 0))[:, None]
        matched_squares[at_own] -= 2 * with_new
        matched = _over_length(products + with_new[..., None], matched_squares)
        return Influence(_over_length(new_products, sum_squares), _over_length(products, unmatched_squares), matched)


@dataclass(frozen=True)
class MeansModel:
    path: MeansPath
    units: Array
    temperature: float

    def probabilities(self, X: Array) -> Array:
        return softmax(self.path.outputs(as_features(X, len(self.units)) / self.units) / self.temperature, axis=1)

    def out_of_bag(self) -> Array:
        return softmax(self.path.left_out() / self.temperature, axis=1)


class ClassMeans(Learner):
    """The softmax of a row's cosines to the classes' means, for an encoder's features and a few rows a class.

    Parameters
    ----------
    temperature
        The cosines are divided by it.
    """

    name = "class-means"
    usual_method = "full-exact"
    ignores_row_order: ClassVar[bool] = True

    temperature: PositiveFloat = 1 / 12

    def fit_classes(self, X: Array, codes: Indices, classes: int, seed: int = 0) -> MeansModel:
        units = coarse_units(X.mean(axis=0), X.var(axis=0))
        return MeansModel(
            MeansPath(X / units, as_floats(codes[:, None] == np.arange(classes))), units, self.temperature
        )

    def label_path(self, X: Array, indicators: Array, rows: int) -> MeansPath:
        return MeansPath(X, indicators)
