"""The columns as the learners see them: those that vary on the pilot, on a common scale."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from loobench.core.arrays import Array, Indices
from loobench.core.geometry import is_embedding

# Ranks to within 0.4%, from enough rows to place them.
_MOST_KNOTS, _MOST_ROWS = 256, 50_000
_RANK_RANGE = 12**0.5  # of a uniform variable with variance 1
# To cross-validate by them: one for each fold.
_FEWEST_CLUSTERS = _FOLDS = 5
# A level is rare under this share of the rows. Fewer rare levels than this cost little, and stay as they are.
_RARE_SHARE, _FEWEST_RARE = 0.02, 48
# A level's effect is shrunk as if it had so many more rows with none. Cross-validation chooses.
_PRIOR_ROWS = (0.3, 1.0, 3.0, 10.0, 30.0)
_MOST_GRAM_COLUMNS = 1000


@dataclass(frozen=True)
class Rows:
    """Some rows in two views. If they have ``clusters``, numbered from 0, a model is judged on clusters new to it.

    ``scaled`` keeps straight lines straight. In ``deskewed``, each value has moved halfway to its rank on the pilot.
    """

    scaled: Array
    deskewed: Array
    clusters: Indices | None = None
    #: The predictions of the user's model, in the response's own units.
    given: Array | None = None

    def __len__(self) -> int:
        return len(self.scaled)

    def __getitem__(self, rows: slice | Indices) -> Self:
        carried: list[Any] = [None if each is None else each[rows] for each in (self.clusters, self.given)]
        return type(self)(self.scaled[rows], self.deskewed[rows], *carried)

    def folds(self, count: int) -> Indices:
        """Each row's fold. Rows come in random order."""
        return (np.arange(len(self)) if self.clusters is None else self.clusters) % count

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.scaled.shape[1])


@dataclass(frozen=True)
class RareLevels:
    """Target encoding (Micci-Barreca 2001) of rare levels, whose many indicators would swamp kernels and trees.

    It replaces the indicators ``rare`` by the sums of their ``effects``, of which the last is a log count.
    """

    rare: Indices
    effects: Array

    @classmethod
    def learn(cls, X: Array, Y: Array, clusters: Indices | None) -> tuple[Self, Array]:
        """Learn from the pilot and its columns of responses. Also encode it, each row from the other folds."""
        typed = X[:_MOST_ROWS]
        counts = np.count_nonzero(typed, axis=0)
        # An indicator's values that are not 0 are all the same.
        is_indicator = np.count_nonzero(typed == typed.max(axis=0, initial=0.0), axis=0) == counts
        rare = np.flatnonzero(is_indicator & (counts < _RARE_SHARE * len(typed)))
        if len(rare) < _FEWEST_RARE:
            return cls(rare[:0], np.empty((0, 0))), X
        levels, others = sparse.csr_matrix(X[:, rare] != 0, dtype=np.float64), np.delete(X, rare, axis=1)
        residuals, folds = _linear_residuals(others, Y), (np.arange(len(X)) if clusters is None else clusters) % _FOLDS

        def held_out(prior_rows: float) -> Array:
            encoded = np.empty((len(X), Y.shape[1] + 1))
            for out in (folds == fold for fold in range(_FOLDS)):
                encoded[out] = levels[out] @ _effects(levels[~out], residuals[~out], prior_rows)
            return encoded

        best = min(_PRIOR_ROWS, key=lambda rows: np.square(held_out(rows)[:, :-1] - residuals).sum())
        return cls(rare, _effects(levels, residuals, best)), np.hstack([others, held_out(best)])

    def __call__(self, X: Array) -> Array:
        if not len(self.rare):
            return X
        return np.hstack([np.delete(X, self.rare, axis=1), sparse.csr_matrix(X[:, self.rare] != 0) @ self.effects])


@dataclass(frozen=True)
class Columns:
    """Prepares the caller's rows. Values are held within ``farthest`` deviations of their mean."""

    levels: RareLevels
    kept: Indices
    centres: Array
    scales: Array
    ranks: dict[int, tuple[Array, Array]]
    farthest: float

    @classmethod
    def learn(
        cls, X: Array, Y: Array, farthest: float, clusters: Indices | None = None, keeps_embeddings: bool = False
    ) -> tuple[Self, Rows]:
        """Learn from the pilot's rows and its columns of responses, and prepare those rows."""
        if clusters is not None:
            names, codes = np.unique(clusters, return_inverse=True)
            clusters = codes if len(names) >= _FEWEST_CLUSTERS else None
        levels, encoded = RareLevels.learn(X, Y, clusters)
        X = encoded[:_MOST_ROWS]
        kept = np.flatnonzero((X[:1] != X).any(axis=0))
        centres, scales, ranks = np.empty(len(kept)), np.empty(len(kept)), {}
        for place, column in enumerate(kept):
            values, counts = np.unique(X[:, column], return_counts=True)
            low, width = values[0], values[-1] - values[0]
            unit = (X[:, column] - low) / width
            centres[place] = low + width * unit.mean()
            if len(values) == 2:
                # Dividing a rare indicator by its small deviation would put its rows far from all others.
                scales[place] = width
                continue
            scales[place] = width * unit.std()
            knots = np.linspace(0, len(values) - 1, min(len(values), _MOST_KNOTS)).round().astype(np.intp)
            shares = (np.cumsum(counts) - counts / 2) / len(X)
            ranks[place] = (values[knots] - centres[place]) / scales[place], _RANK_RANGE * (shares[knots] - 0.5)
        if keeps_embeddings and is_embedding(deviations := scales[list(ranks)]):
            scales[list(ranks)], ranks = np.sqrt(np.mean(np.square(deviations))), {}
        columns = cls(levels, kept, centres, scales, ranks, farthest)
        return columns, columns._views(encoded, clusters)

    def __call__(self, X: Array) -> Rows:
        return self._views(self.levels(X), None)

    def _views(self, X: Array, clusters: Indices | None) -> Rows:
        # Where no column is kept, one of zeros stands in.
        if not len(self.kept):
            return Rows(np.zeros((len(X), 1)), np.zeros((len(X), 1)), clusters)
        scaled = X.take(self.kept, axis=1)
        with np.errstate(over="ignore"):
            scaled -= self.centres
            scaled /= self.scales
        deskewed = np.clip(scaled, -self.farthest, self.farthest, out=scaled).copy()
        for place, (knots, ranks) in self.ranks.items():
            deskewed[:, place] = (scaled[:, place] + np.interp(scaled[:, place], knots, ranks)) / 2
        return Rows(scaled, deskewed, clusters)


def _linear_residuals(X: Array, Y: Array) -> Array:
    """What a ridge regression on the other columns leaves."""
    centred, Y = X - X.mean(axis=0), Y - Y.mean(axis=0)
    centred /= np.abs(centred).max(axis=0, initial=0.0) + np.finfo(np.float64).tiny
    if X.shape[1] > max(len(X), _MOST_GRAM_COLUMNS):
        # The same fit, with a matrix of rows × rows.
        penalties = 0.01 * np.square(centred).sum(axis=0) + 1e-9
        return np.linalg.solve(centred / penalties @ centred.T + np.eye(len(X)), Y)
    gram = centred.T @ centred
    return Y - centred @ np.linalg.solve(gram + np.diag(0.01 * gram.diagonal() + 1e-9), centred.T @ Y)


def _effects(levels: sparse.csr_matrix, residuals: Array, prior_rows: float) -> Array:
    counts = np.asarray(levels.sum(axis=0)).T
    return np.hstack([levels.T @ residuals / (counts + prior_rows), np.log1p(counts)])
