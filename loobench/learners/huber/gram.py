"""Weighted Gram matrices, a block of rows at a time, so that the data is read once and never copied whole."""

import numpy as np

from loobench.core.arrays import Array, Indices, Mask, as_floats
from loobench.numerics.jit import fused
from loobench.numerics.simd import WIDTH, aligned, load, load_one, load_some, prefetch, spread, store

GRAM_BLOCK = 256
# A tile of 4 × WIDTH sums fills half of a processor's vector registers.
_TILE = 4

Workspace = tuple[Array, Indices, Array]


def gram_workspace(rows: int, columns: int) -> Workspace:
    """Room for a block of rows, for their numbers, and for one tile."""
    size, panels = min(rows, GRAM_BLOCK), -(-columns // WIDTH)
    return aligned(panels * size), np.empty(size, np.intp), np.empty((_TILE, WIDTH))


def weighted_gram(X: Array, weights: Array | Mask) -> Array:
    """Return the lower triangle of Σ weights[i]·xᵢxᵢᵀ, for weights that are not negative."""
    gram = np.zeros((X.shape[1], X.shape[1]))
    add_gram(gram, as_floats(X), as_floats(weights), 1.0, *gram_workspace(*X.shape))
    return gram


@fused
def add_gram(gram: Array, X: Array, weights: Array, sign: float, block: Array, rows: Indices, tile: Array) -> None:
    """Add weights[i]·xᵢxᵢᵀ to the lower triangle of ``gram``, for the weights that have this ``sign``.

    The block holds √|weight|·x in panels of ``WIDTH`` columns, each of which is contiguous.
    """
    n, d = X.shape
    i, room = 0, len(rows)
    while i < n:
        size = 0
        while i < n and size < room:
            # Noting every row and keeping those that count avoids a branch that cannot be predicted.
            rows[size] = i
            size += sign * weights[i] > 0
            i += 1
        for place in range(size):
            root, start = np.sqrt(sign * weights[rows[place]]), rows[place] * d
            for k in range(0, d, WIDTH):
                prefetch(X, start + k)
                store(block, k * room + place * WIDTH, root * load_some(X, start + k, d - k))
        for k in range(0, d, WIDTH):
            for j in range(k, d, _TILE):
                left, right = (j - j % WIDTH) * room + j % WIDTH, k * room
                sum0 = sum1 = sum2 = sum3 = spread(0.0)
                for at in range(0, size * WIDTH, WIDTH):
                    columns = load(block, right + at)
                    sum0 = sum0 + load_one(block, left + at) * columns
                    sum1 = sum1 + load_one(block, left + at + 1) * columns
                    sum2 = sum2 + load_one(block, left + at + 2) * columns
                    sum3 = sum3 + load_one(block, left + at + 3) * columns
                store(tile, 0, sum0)
                store(tile, WIDTH, sum1)
                store(tile, 2 * WIDTH, sum2)
                store(tile, 3 * WIDTH, sum3)
                for row in range(j, min(j + _TILE, d)):
                    for column in range(k, min(k + WIDTH, row + 1)):
                        gram[row, column] += sign * tile[row - j, column - k]
