"""Forests whose splits come from the pilot, and in whose leaves every row votes."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier

from loobench.core.arrays import Array, Indices
from loobench.learners.gp.label_path import Influence
from loobench.methods.auto.classification.base_models import Sample
from loobench.methods.auto.stack import Trained
from loobench.numerics.trees import Forest, Trees

# scikit-learn's default, and a cap on the time of a split in a wide table.
_TREES = 100
_MOST_TRIED_COLUMNS = 50
_MOST_ROWS = 100_000
# A tree stores a number for each node and class, so leaves grow with the rows and the classes.
_VALUES_PER_TREE = 100_000
# Added to each class's share of the votes, over the root of the number of classes.
_FLOOR = 0.02


@dataclass(frozen=True)
class Votes:
    """Two rows are as near as the sum of ``weights`` over the leaves they share: one over the leaf's pilot rows.

    The nodes of all trees are numbered in one series, and a tree predicts its leaf's number. ``votes`` is each leaf's
    weight times its rows of each class.
    """

    forest: Forest
    weights: Array
    votes: csr_array
    floor: float

    def predict(self, rows: Array) -> Array:
        return self.log_shares((self.leaves(rows) @ self.votes).toarray())

    def join(self, scored: Sample) -> "JoinedVotes":
        leaves, indicators = self.leaves(scored.rows), scored.indicators()
        weighted = csr_array(leaves.multiply(self.weights).T)
        votes = self.votes.copy()
        votes.resize(len(self.weights), scored.width)
        votes += weighted @ csr_array(indicators)
        from_others = (leaves @ votes).toarray() - (leaves @ self.weights)[:, None] * indicators
        return JoinedVotes(self.forest, self.weights, votes, self.floor, weighted, from_others)

    def leaves(self, rows: Array) -> csr_array:
        """A one for each row and each leaf that it falls in."""
        return _marks(_leaf_numbers(self.forest, rows), len(self.weights))

    def log_shares(self, votes: Array) -> Array:
        """Turn votes, with the classes along the last axis, into logits."""
        return np.log(votes / votes.sum(axis=-1, keepdims=True) + self.floor)


@dataclass(frozen=True)
class JoinedVotes(Votes):
    """The votes of all training rows, and for each calibration row the votes of all the others."""

    weighted_leaves: csr_array
    from_others: Array

    def influence(self, rows: Array) -> Influence:
        leaves = self.leaves(rows)
        nearness = (leaves @ self.weighted_leaves).toarray()[:, :, None]
        totals = self.from_others.sum(axis=1, keepdims=True) + nearness
        unmatched = self.from_others / totals + self.floor
        test = self.log_shares((leaves @ self.votes).toarray())
        return Influence(test, np.log(unmatched), np.log(unmatched + nearness / totals))


def fit_forest(pilot: Sample, held: int, seed: int, *, is_extra: bool) -> Trained:
    """Cut at the best thresholds (Breiman 2001), or at random ones (Geurts, Ernst and Wehenkel 2006)."""
    kind, column_share = (ExtraTreesClassifier, 1 / 2) if is_extra else (RandomForestClassifier, 1 / 3)
    pilot = pilot[:_MOST_ROWS]
    model = kind(
        _TREES,
        criterion="entropy",
        bootstrap=True,
        max_features=min(math.ceil(column_share * pilot.rows.shape[1]), _MOST_TRIED_COLUMNS),
        min_samples_leaf=math.ceil(len(pilot) * pilot.width / _VALUES_PER_TREE),
        random_state=seed,
    ).fit(pilot.rows, pilot.codes)
    trees = [estimator.tree_ for estimator in model.estimators_]
    starts = np.cumsum([0, *(tree.node_count for tree in trees)])
    forest, nodes = Forest(Trees.of(trees, [np.arange(*ends) for ends in pairwise(starts)])), starts[-1]
    numbers = _leaf_numbers(forest, pilot.rows)
    sizes = np.bincount(numbers.ravel(), minlength=nodes)
    weights = 1 / np.maximum(sizes, 1)
    counts = csr_array(_marks(numbers, nodes).T @ _marks(pilot.codes[:, None], pilot.width))
    fitted = Votes(forest, weights, csr_array(counts.multiply(weights[:, None])), _FLOOR / math.sqrt(pilot.width - 1))

    # A pilot row is as good as new to the trees that did not draw it, once its own vote is taken out.
    unseen = np.column_stack([np.bincount(bag, minlength=len(pilot))[:held] == 0 for bag in model.estimators_samples_])
    says = unseen / np.maximum(sizes[numbers[:held]] - 1, 1)
    votes = (_marks(numbers[:held], nodes, says) @ counts).toarray()
    votes -= says.sum(axis=1, keepdims=True) * pilot[:held].indicators()
    votes[~unseen.any(axis=1)] = 1.0
    return fitted, fitted.log_shares(votes)


def _leaf_numbers(forest: Forest, rows: Array) -> Indices:
    return forest.outputs(rows).T.astype(np.intp, order="C")


def _marks(numbers: Indices, nodes: int, values: Array | None = None) -> csr_array:
    """Spread each row's values, ones by default, over the columns that its numbers name."""
    rows, trees = numbers.shape
    entries = np.ones(numbers.size) if values is None else values.ravel()
    return csr_array((entries, numbers.ravel(), trees * np.arange(rows + 1)), shape=(rows, nodes))
