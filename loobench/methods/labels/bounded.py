"""The stable methods for a classifier that bounds its refits under each label."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loobench.core.arrays import Array, Indices, Mask, blocks
from loobench.core.learner import LabelBounds
from loobench.methods.labels.ranking import Peers, ScoredFit, ScoredLabelMethod, tied
from loobench.scores.labels import LAC, Margin

# A pair that is still open after this is kept. So is one whose bounds are this narrow, since it is a tie.
_MOST_STEPS, _TIED_REACH = 60, 1e-7
_BLOCK_VALUES = 1 << 19


def probability_range(probabilities: Array, reaches: Array) -> tuple[Array, Array]:
    """The least and the most that each probability can be, if its odds change by a factor of at most e^reach."""
    # The small terms allow for a probability that was rounded to 0 or to 1.
    factors, rest, own = np.exp(np.minimum(reaches, 690.0)), 1 - probabilities, probabilities + 1e-300
    least, most = probabilities / (probabilities + (rest + 1e-15) * factors), own / (own + rest / factors)
    return np.where(reaches < 690, least, 0.0), np.where(reaches < 690, most, 1.0)


@dataclass(frozen=True)
class BoundedRefits:
    """The test rows of one method and fit."""

    method: ScoredLabelMethod
    fitted: ScoredFit
    X: Array

    @cached_property
    def _bounds(self) -> LabelBounds:
        train = self.fitted.train
        return train.learner.component.label_bounds(self.fitted.model.inner, train.X, train.codes)

    @cached_property
    def _draws(self) -> tuple[Array, Array]:
        train = self.fitted.train
        return self.method.draws(train.X, train.seed), self.method.draws(self.X, train.seed)

    def _score_range(self, probabilities: Array, reaches: Array, draws: Array, codes: Indices) -> tuple[Array, Array]:
        """The least and the most score of each row's label. The rows are the last axis but one."""
        method, own = self.method, (..., np.arange(len(codes)), codes)
        if type(method.score) is LAC:
            least, most = probability_range(probabilities[own], reaches)
            return 1 - most, 1 - least
        least, most = probability_range(probabilities, reaches[..., None])
        if type(method.score) is Margin:
            # It falls with the label's own probability, and rises with each other.
            least[own], most[own] = most[own], least[own]
            return method.own_scores(least, draws, codes), method.own_scores(most, draws, codes)
        moves = (method.score.lipschitz or 0.0) * np.maximum(most - probabilities, probabilities - least).max(axis=-1)
        scores = method.own_scores(probabilities, draws, codes)
        return scores - moves, scores + moves

    def stable_sets(self, peers: list[Peers]) -> tuple[list[Mask], list[Mask]]:
        """Which labels each row keeps under Algorithm 1, and which of those its refit might yet reject."""
        train, model, (train_draws, test_draws) = self.fitted.train, self.fitted.model, self._draws
        at_training, at_test = model.outputs(train.X), model.outputs(self.X)
        kept, undecided = ([np.zeros((len(self.X), len(each.codes)), dtype=bool) for each in peers] for _ in range(2))
        train.learner.counts.bounds += (len(train.y) + 1) * at_test.size
        for pairs, reaches, own_reaches in self._bounds.reaches(self.X):
            lowered, raised = self._score_range(at_training, reaches, train_draws, train.codes)
            for each, members, is_open in zip(peers, kept, undecided, strict=True):
                rows, places = pair = np.nonzero(pairs[:, each.codes])
                codes = each.codes[places]
                least, most = self._score_range(at_test[rows], own_reaches[rows, codes], test_draws[rows], codes)
                members[pair] = each.accepts(raised[each.rows], tied(least), rows)
                is_open[pair] = members[pair] & ~each.accepts(lowered[each.rows], most, rows)
        return kept, undecided

    def certified_sets(self, peers: list[Peers]) -> list[Mask]:
        """Those sets, less each label that its approximate refit proves to be rejected."""
        train, (kept, undecided) = self.fitted.train, self.stable_sets(peers)
        for each, members, is_open in zip(peers, kept, undecided, strict=True):
            rows, places = np.nonzero(is_open)
            for part in blocks(len(rows), 1 + _BLOCK_VALUES // (max(train.X.shape) * len(train.classes))):
                train.progress(part.start / len(rows), "narrowing the sets")
                members[rows[part], places[part]] = self._refined(each, rows[part], each.codes[places[part]])
        return kept

    def _refined(self, peers: Peers, rows: Indices, codes: Indices) -> Mask:
        """Improve each pair's refit until its rank is settled."""
        train, (train_draws, test_draws) = self.fitted.train, self._draws
        refinement, kept = self._bounds.refinement(self.X[rows], codes), np.ones(len(rows), dtype=bool)
        pending, is_open = np.arange(len(rows)), kept.copy()
        for _ in range(_MOST_STEPS):
            probabilities, reaches = refinement.step(is_open)
            pending = pending[is_open]
            at_training = self._score_range(probabilities[:, :-1], reaches[:, :-1], train_draws, train.codes)
            lowered, raised = (scores[:, peers.rows] for scores in at_training)
            asked = rows[pending]
            least, most = self._score_range(probabilities[:, -1], reaches[:, -1], test_draws[asked], codes[pending])
            kept[pending] = peers.accepts(raised, tied(least), asked)
            is_open = kept[pending] & ~peers.accepts(lowered, most, asked) & (reaches.max(axis=1) > _TIED_REACH)
            if not is_open.any():
                break
        return kept
