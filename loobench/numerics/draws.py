"""Coupled randomness: draws for the first n rows that do not depend on how many rows follow."""

import numpy as np
from numpy.typing import NDArray

from loobench.core.arrays import Indices
from loobench.numerics.jit import strict


@strict.helper
def draw(stream: np.uint64, index: int) -> np.uint64:
    """Element ``index`` of the SplitMix64 sequence (Steele, Lea and Flood 2014) seeded by ``stream``."""
    z = stream + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@strict
def _fill_keys(seed: np.uint64, keys: NDArray[np.uint64]) -> None:
    """Write a random key for each (epoch, row), with the row's number in its low 28 bits."""
    epochs, n = keys.shape
    for epoch in range(epochs):
        stream = draw(draw(seed, 0), epoch)
        for row in range(n):
            keys[epoch, row] = draw(stream, row) >> np.uint64(28) << np.uint64(28) | np.uint64(row)


@strict
def _read_rows(keys: NDArray[np.uint64], seed: np.uint64, order: Indices) -> None:
    """Read rows off sorted keys. The 28 bits given up settle ties, so no row is favoured."""
    for epoch in range(len(keys)):
        for place in range(keys.shape[1]):
            order[epoch, place] = keys[epoch, place] & np.uint64((1 << 28) - 1)
        stream = draw(draw(seed, 0), epoch)
        for place in range(1, keys.shape[1]):
            while place and (keys[epoch, place] ^ keys[epoch, place - 1]) >> np.uint64(28) == 0:
                before, row = order[epoch, place - 1], order[epoch, place]
                if draw(stream, before) < draw(stream, row):
                    break
                order[epoch, place - 1], order[epoch, place] = row, before
                place -= 1


def visit_order(seed: int, epochs: int, n: int) -> Indices:
    """Return the rows that SGD visits: a uniform shuffle for each epoch, end to end.

    Each epoch is sorted by random keys of (seed, epoch, row), so appending a row leaves the order
    of the others alone.
    """
    if n > 1 << 28:
        raise ValueError(f"SGD takes at most {1 << 28} rows, got {n}")
    stream = np.uint64(int(seed) % 2**64)
    keys, order = np.empty((epochs, n), np.uint64), np.empty((epochs, n), np.intp)
    _fill_keys(stream, keys)
    keys.sort(axis=1)
    _read_rows(keys, stream, order)
    return order.ravel()


@strict
def _bags(seed: np.uint64, bags: int, size: int, n: int) -> Indices:
    rows = np.empty((bags, size), dtype=np.intp)
    for bag in range(bags):
        for slot in range(size):
            stream = draw(draw(draw(seed, 1), bag), slot)
            row, jump = 0, 0.0
            while jump < n:
                row = int(jump)
                uniform = float((draw(stream, row) >> np.uint64(11)) + np.uint64(1)) / 2.0**53
                jump = (row + 1) / uniform
            rows[bag, slot] = row
    return rows


def bag_rows(seed: int, bags: int, size: int, n: int) -> Indices:
    """Return ``bags`` × ``size`` rows drawn uniformly with replacement.

    By jump consistent hashing (Lamping and Veach 2014), an appended row takes each slot with
    probability 1/(n + 1), and every other slot stays as it was.
    """
    return _bags(np.uint64(int(seed) % 2**64), bags, size, n)
