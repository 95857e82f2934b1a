"""Full conformal sets in closed form, whose scales, penalty and temperature are chosen on all n + 1 rows.

A choice that treats the test row and its candidate label like any other row needs no pilot. docs/proofs.md has more.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax

from loobench.core.arrays import Array, Indices, Mask, as_features, as_floats, row_chunks
from loobench.core.geometry import coarse_units
from loobench.core.ties import row_keys
from loobench.learners.gp.label_path import Influence
from loobench.methods.fits import ModelFit
from loobench.methods.labels.ranking import Peers, ScoredLabelMethod, tied
from loobench.scores.labels import LAC

_LARGEST_EXPONENT = 600.0
# Choices whose losses lie this near may have changed places by rounding, so a label that either keeps is kept.
_TIED_LOSS = 1e-7


@dataclass(frozen=True)
class ChosenOnAllRows:
    """Each row of ``choices`` weighs the outputs of the ``learners`` to give logits.

    For each test row and label, the choice with the least leave-one-out log loss over all n + 1 rows is taken.
    """

    X: Array
    codes: Indices
    classes: int
    learners: list[Any]
    choices: Array
    rescales: bool
    description: str = ""

    def describe(self) -> str:
        return self.description

    def is_sound(self) -> bool:
        return len(self.codes) == len(self.X) and bool(((self.codes >= 0) & (self.codes < self.classes)).all())

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self.X.mean(axis=0), self.X.var(axis=0)

    @cached_property
    def _units(self) -> Array:
        return coarse_units(*self._moments) if self.rescales else np.ones(self.X.shape[1])

    def _units_with(self, row: Array) -> Array:
        (means, variances), n = self._moments, len(self.X)
        gap = (row - means) / (n + 1)
        return coarse_units(means + gap, n * (variances / (n + 1) + np.square(gap))) if self.rescales else self._units

    def _paths_in(self, units: Array) -> list[Any]:
        indicators = as_floats(self.codes[:, None] == np.arange(self.classes))
        return [each.label_path(self.X / units, indicators, len(self.X) + 1) for each in self.learners]

    @cached_property
    def _paths(self) -> list[Any]:
        return self._paths_in(self._units)

    @cached_property
    def _own_choice(self) -> tuple[Array, Array]:
        """The choice of the training rows alone, and their leave-one-out logits under it."""
        left_out, own = (
            np.stack([path.left_out() for path in self._paths], axis=-1),
            (np.arange(len(self.X)), self.codes),
        )
        best = max(self.choices, key=lambda weights: log_softmax(left_out @ weights, axis=1)[own].sum())
        return best, left_out @ best

    def left_out(self) -> Array:
        """Each training row's probabilities, from all the others."""
        return softmax(self._own_choice[1], axis=1)

    def probabilities(self, X: Array) -> Array:
        rows = np.where(np.isnan(X := as_features(X, self.X.shape[1])), self._moments[0], X) / self._units
        chosen = zip(self._own_choice[0], self._paths, strict=True)
        return softmax(sum(weight * path.outputs(rows) for weight, path in chosen if weight), axis=1)

    def refits(self, X: Array) -> Iterator[tuple[Indices, list[Influence], float]]:
        """Yield a few test rows, each learner's refits with them, and their rounding. Rows with gaps have none."""
        complete = np.flatnonzero(~np.isnan(X := as_features(X, self.X.shape[1])).any(axis=1))
        keys = np.array([row_keys(self._units_with(X[row])[None])[0] for row in complete])
        for alike in (complete[keys == key] for key in np.unique(keys)):
            units = self._units_with(X[alike[0]])
            paths = self._paths if np.array_equal(units, self._units) else self._paths_in(units)
            for part in row_chunks(len(alike), len(self.X) * self.classes):
                influences = [path.influence(X[alike[part]] / units) for path in paths]
                yield alike[part], influences, max(path.rounding for path in paths)


def kept_on_all_rows(method: ScoredLabelMethod, fitted: ModelFit, X_test: Array, peers: list[Peers]) -> list[Mask]:
    """As ``RankingMethod.kept``. A test row with a gap that no pilot can fill keeps every label."""
    train, model = fitted.train, fitted.model
    train_draws, test_draws = method.draws(train.X, train.seed), method.draws(X_test, train.seed)
    has_gaps = np.isnan(X_test).any(axis=1, keepdims=True)
    kept = [np.repeat(has_gaps, len(each.codes), axis=1) for each in peers]
    for rows, influences, rounding in model.refits(X_test):
        for weights, is_chosen in _chosen(influences, model.choices, model.codes):
            logits = _weighted(influences, weights)
            own = tied(method.scores(softmax(logits.test, axis=1), test_draws[rows]), rounding * weights.sum())
            of_lac = 1 - _own_probabilities(logits, model.codes) if type(method.score) is LAC else None
            for each, members in zip(peers, kept, strict=True):
                if of_lac is not None:
                    scores = of_lac[:, each.rows][..., each.codes]
                else:
                    outputs = (softmax(logits.left_out(code)[:, each.rows], axis=-1) for code in each.codes)
                    draws, codes = train_draws[each.rows], train.codes[each.rows]
                    scores = np.stack([method.own_scores(one, draws, codes) for one in outputs], axis=-1)
                members[rows] |= is_chosen[:, each.codes] & each.accepts_each(scores, own[:, each.codes], rows)
    return kept


def _chosen(influences: list[Influence], choices: Array, codes: Indices) -> Iterator[tuple[Array, Mask]]:
    """The choices that some test row takes under some label, and which those are."""
    if len(choices) == 1:
        yield choices[0], np.ones(influences[0].test.shape, dtype=bool)
        return
    losses = np.empty((len(choices), *influences[0].test.shape))
    for loss, logits in zip(losses, (_weighted(influences, weights) for weights in choices), strict=True):
        loss[:] = -np.log(_own_probabilities(logits, codes)).sum(axis=1) - log_softmax(logits.test, axis=1)
    is_least = losses <= losses.min(axis=0) + _TIED_LOSS * len(codes)
    yield from ((weights, where) for weights, where in zip(choices, is_least, strict=True) if where.any())


def _weighted(influences: list[Influence], weights: Array) -> Influence:
    (weight, first), *others = [(weight, each) for weight, each in zip(weights, influences, strict=True) if weight]
    sums = {name: weight * part for name, part in vars(first).items()}
    for weight, each in others:
        for name, part in vars(each).items():
            sums[name] += weight * part
    return Influence(**sums)


def _own_probabilities(logits: Influence, codes: Indices) -> Array:
    """At [j, i, c]: the probability of training row i's own label, once test row j has joined with the label c."""
    top = logits.unmatched.argmax(axis=-1)[..., None]
    largest = np.take_along_axis(logits.unmatched, top, axis=-1)
    terms, matched = logits.unmatched - largest, logits.matched - largest
    for each in (terms, matched):
        np.exp(each.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT, out=each), out=each)
    own = (slice(None), np.arange(len(codes)), codes)
    own_terms, own_matched = terms[own], matched[own]
    # The sum of all terms but the candidate's. The largest is kept out of the subtraction, where it would cancel.
    np.put_along_axis(terms, top, 0.0, axis=-1)
    rest = terms.sum(axis=-1, keepdims=True)
    totals = np.subtract(rest + 1, terms, out=terms)
    np.put_along_axis(totals, top, rest, axis=-1)
    totals += matched
    at_own = own_matched / totals[own]
    probabilities = np.divide(own_terms[..., None], totals, out=totals)
    probabilities[own] = at_own
    return np.maximum(probabilities, 1e-300, out=probabilities)
