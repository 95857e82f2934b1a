"""Bags of plain regression trees, which compiled code grows in place of scikit-learn."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from loobench.core.arrays import Array, Indices, as_features
from loobench.core.errors import InputError
from loobench.numerics.trees import Limits, Singles, Trees, grow_trees

_UNDERSTOOD = ("max_features", "max_depth", "min_samples_split", "min_samples_leaf")


def is_tree(estimator: Any) -> bool:
    from sklearn.tree import DecisionTreeRegressor

    return type(estimator) is DecisionTreeRegressor


def tree_limits(member: Any, rows: int, columns: int) -> Limits | None:
    """What this member asks of a tree on so many rows and columns.

    None leaves it to scikit-learn: it is no plain tree, or has a seed of its own, or a parameter to complain of.
    """
    if not is_tree(member):
        return None
    given, plain = vars(member), vars(type(member)())
    if any(not _is_same(given[name], value) for name, value in plain.items() if name not in _UNDERSTOOD):
        return None
    features, depth, to_split, in_leaf = (given[name] for name in _UNDERSTOOD)
    counts = _column_count(features, columns), rows if depth is None else depth, to_split, in_leaf
    if not all(type(count) is int and count >= 1 for count in counts) or to_split < 2:
        return None
    tried, depth, to_split, in_leaf = counts
    return Limits(min(tried, columns), min(depth, rows), min(max(to_split, 2 * in_leaf), rows + 1), min(in_leaf, rows))


def _is_same(first: Any, second: Any) -> bool:
    return type(first) is type(second) and bool(first == second)


def _column_count(max_features: Any, columns: int) -> Any:
    if max_features is None:
        return columns
    if isinstance(max_features, float) and 0 < max_features <= 1:
        return max(1, int(max_features * columns))
    if _is_same(max_features, "sqrt"):
        return math.isqrt(columns)
    if _is_same(max_features, "log2"):
        return max(1, int(math.log2(columns)))
    return max_features


def _as_singles(X: Array) -> Singles:
    with np.errstate(over="ignore"):
        return X.astype(np.float32)


@dataclass(frozen=True)
class TreeEnsemble:
    """The mean of compiled trees, whose leaves are clipped already."""

    trees: Trees
    columns: int

    @classmethod
    def fit(
        cls, X: Array, y: Array, rows: Indices, bags: Indices, seed: int, limits: Limits, clip: tuple[float, float]
    ) -> "TreeEnsemble":
        """Grow the trees numbered ``bags``, each on its ``rows``."""
        chosen = rows[bags]
        if chosen.size < len(X):
            # Small bags hold few of a long table's rows, and the others need no converting.
            X, y, chosen = X[chosen.ravel()], y[chosen.ravel()], np.arange(chosen.size).reshape(chosen.shape)
        singles = _as_singles(X)
        if not (np.isfinite(singles).all() and np.isfinite(y).all()):
            raise InputError("trees need finite responses, and features within ±3.4e38; scale the features")
        trees = grow_trees(singles, y, chosen, bags, seed, limits)
        trees.value.clip(*clip, out=trees.value)
        return cls(trees, X.shape[1])

    def outputs(self, X: Array) -> Iterator[Array]:
        """Each tree's predictions."""
        singles = _as_singles(as_features(X, self.columns))
        return (self.trees[tree : tree + 1].total(singles) for tree in range(len(self.trees)))

    def total(self, X: Array) -> Array:
        """Their sum."""
        return self.trees.total(_as_singles(as_features(X, self.columns)))

    def predict(self, X: Array) -> Array:
        return self.total(X) / len(self.trees)
