"""Stability bounds: how far a refit with test row j can move the prediction at row i."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, Indices, as_floats, row_chunks
from loobench.core.errors import LoobenchError


@dataclass(frozen=True)
class ProductBound:
    """τ(i, j) = ``train[i] * scale[j]``, and ``test[j] * scale[j]`` at test row j itself.

    Attributes
    ----------
    train, test
        How strongly the prediction at each training row, and at each test row, follows the model.
    scale
        How far each test row can move the model, whatever its response.
    rows
        The test rows served, when a learner gives one bound for each group of them.
    """

    train: Array
    test: Array
    scale: Array
    rows: Indices | None = None

    @property
    def where(self) -> Indices | slice:
        """An index of the test rows served."""
        return slice(None) if self.rows is None else self.rows

    def own(self) -> Array:
        """τ at each test row itself."""
        return _product(self.test, self.scale)

    def chunk(self, rows: slice) -> tuple[Array, Array]:
        """τ at the training rows, with shape (len(rows), n), and at these test rows."""
        return _product(self.scale[rows, None], self.train), _product(self.test[rows], self.scale[rows])


@dataclass(frozen=True)
class GeneralBound:
    """A bound of any form, computed for a chunk of test rows at a time.

    Attributes
    ----------
    chunk
        Takes a slice of the test rows. Returns τ at the training rows, with shape (len(rows), n), and τ at those test
        rows themselves, with shape (len(rows),).
    """

    chunk: Callable[[slice], tuple[Array, Array]]


Bound = ProductBound | GeneralBound
Bounds = Bound | Iterable[ProductBound]


def _product(left: Array, right: Array) -> Array:
    """Multiply, reading 0 × ∞ as ∞: an infinite factor means that nothing is known."""
    with np.errstate(invalid="ignore", over="ignore"):
        product = left * right
    return np.fmin(product, np.inf, out=product)


def bound_chunks(bound: Bound, n: int, m: int) -> Iterator[tuple[Indices, Array, Array]]:
    """Yield the test rows, their τ at the training rows, and their own τ, a chunk at a time."""
    served = np.arange(m)[bound.where] if isinstance(bound, ProductBound) else np.arange(m)
    for rows in row_chunks(len(served), n):
        yield served[rows], *bound.chunk(rows)


def checked_bounds(bounds: Bounds, n: int, m: int, owner: str) -> Iterator[Bound]:
    """Yield a learner's bounds, refusing any that is NaN, negative, misshapen or misses a row."""

    def checked(values: Array, shape: tuple[int, ...], part: str) -> Array:
        array = as_floats(values)
        if array.shape != shape:
            raise LoobenchError(f"learner {owner!r} gave a bound whose {part} has shape {array.shape}, not {shape}")
        if array.size and not array.min() >= 0:
            raise LoobenchError(f"learner {owner!r} gave a bound that is NaN or negative")
        return array

    if isinstance(bounds, GeneralBound):

        def chunk(rows: slice) -> tuple[Array, Array]:
            train, own = bounds.chunk(rows)
            size = rows.stop - rows.start
            return checked(train, (size, n), "training part"), checked(own, (size,), "test part")

        yield GeneralBound(chunk)
        return

    times_served = np.zeros(m, dtype=np.int32)
    for group in bounds if isinstance(bounds, Iterable) else [bounds]:
        if not isinstance(group, ProductBound):
            raise LoobenchError(f"learner {owner!r} must give a ProductBound or a GeneralBound as its bound")
        size = m if group.rows is None else len(group.rows)
        times_served[group.where] += 1
        yield ProductBound(
            checked(group.train, (n,), "train"),
            checked(group.test, (size,), "test"),
            checked(group.scale, (size,), "scale"),
            group.rows,
        )
    if (times_served != 1).any():
        raise LoobenchError(f"learner {owner!r} gave bounds that do not serve each test row exactly once")


def _largest(moves: Array) -> Array:
    return moves.max(axis=-1)


def joint_bounds(
    by_output: Iterable[Iterable[Bound]], m: int, combine: Callable[[Array], Array] = _largest
) -> Iterator[Bound]:
    """Bounds on a score of several outputs, such as classes, quantiles or responses, from the bounds of each.

    Parameters
    ----------
    by_output
        For each output, what ``train.learner.leave_one_out`` gives.
    m
        The number of test rows.
    combine
        Takes how far each output can move, along the last axis, and gives how far the score can. It must rise with
        each, and scale with all. By default it is the largest.
    """
    listed = list(map(list, by_output))
    products = [[bound for bound in bounds if isinstance(bound, ProductBound)] for bounds in listed]
    if all(products):
        yield from _joint_products(products, m, combine)
        return

    def chunk(rows: slice) -> tuple[Array, Array]:
        at_training, at_own = zip(*(bound.chunk(rows) for (bound,) in listed), strict=True)
        return combine(np.stack(at_training, axis=-1)), combine(np.stack(at_own, axis=-1))

    yield GeneralBound(chunk)


def _joint_products(
    by_output: list[list[ProductBound]], m: int, combine: Callable[[Array], Array]
) -> Iterator[ProductBound]:
    """At each row, the largest of the outputs' factors stands for all, and their scales are combined.

    Each output may serve a test row from any of its bounds, so rows that use the same ones go together.
    """
    used, test, scales = np.empty((m, len(by_output)), dtype=np.intp), np.zeros(m), np.zeros((m, len(by_output)))
    for output, bounds in enumerate(by_output):
        for place, bound in enumerate(bounds):
            used[bound.where, output], scales[bound.where, output] = place, bound.scale
            test[bound.where] = np.maximum(test[bound.where], bound.test)
    order, scale = np.lexsort(used.T), combine(scales)
    for rows in np.split(order, np.flatnonzero(np.diff(used[order], axis=0).any(axis=1)) + 1):
        train = np.max([bounds[place].train for bounds, place in zip(by_output, used[rows[0]], strict=True)], axis=0)
        yield ProductBound(train, test[rows], scale[rows], rows)
