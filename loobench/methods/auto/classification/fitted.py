"""Fitting the stack to a table, and the two ways to score the calibration rows and a test row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import softmax

from loobench.core.arrays import CHUNK_VALUES, Array, Indices, Mask, as_features, as_floats, blocks, row_chunks
from loobench.core.errors import InputError
from loobench.core.rows import Features, as_columns
from loobench.core.threads import sharing_cores
from loobench.core.training import FitProgress
from loobench.core.wording import listed
from loobench.methods.auto.classification.base_models import Frozen, GivenLogits, Sample
from loobench.methods.auto.classification.scores import Scoring, moved_odds, own_odds
from loobench.methods.auto.classification.stacking import fit_stack
from loobench.methods.auto.columns import Columns
from loobench.methods.auto.planning import LABELS
from loobench.methods.auto.stack import Stack
from loobench.methods.auto.users_model import UsersModel

# In standard deviations. A row farther out would swamp a kernel matrix in rounding error.
_FARTHEST = 20.0
# A rare level gets an effect on each of so many classes.
_MOST_ENCODED_CLASSES = 5
# Enough test rows to repay a model's fixed cost for each call, and few enough for their kernel values to stay small.
_FULL_BLOCK_ROWS, _SPLIT_BLOCK_ROWS = (16, 256), 8192
# With many classes, a block has fewer rows.
_MOST_BLOCK_VALUES = 1 << 21


@dataclass(frozen=True)
class Fitted:
    """A fitted model. ``places`` gives each label's column of the logits, which may be the spare one.

    Under split conformal prediction the pilot's stack has given the calibration rows their ``scores``. Under full
    conformal prediction there are none yet: each row is scored by a fit to all the others, the test row among them.
    """

    columns: Columns
    stack: Stack
    scoring: Scoring
    #: The calibration rows' columns of the logits.
    codes: Indices
    scores: Array | None
    places: Indices
    used: Indices
    features: int
    pilot: int
    #: For the pilot's leading rows, each as if it were new: its score, and whether its own label is on top.
    pilot_scores: Array
    pilot_hits: Mask
    #: The user's model, and what it adds to the stack's logits at the calibration rows.
    given: GivenLogits | None = None
    given_at_scored: Array | float = 0.0

    def is_sound(self) -> bool:
        """Whether compiled code can follow the codes, which may come from a file."""
        return bool(((self.codes >= 0) & (self.codes < len(self.scoring.counts))).all())

    def probabilities(self, X: Features) -> Array:
        """Estimate each label's probability. A label that no training row has gets zero."""
        out = np.zeros((len(X), len(self.places)))
        for block, rows, given in self._blocks(X, _SPLIT_BLOCK_ROWS, len(self.places)):
            out[block, self.used] = softmax((self.stack.predict(rows) + given)[:, self.places[self.used]], axis=1)
        return out

    def scored_with(self, X: Features) -> Iterator[tuple[slice, Array, Array, Indices]]:
        """Yield some rows, their score in each column, the calibration rows' scores, and each row's top label.

        Under full conformal prediction the calibration rows' have the shape (test rows, those rows, the test label).
        """
        most, values = _SPLIT_BLOCK_ROWS, len(self.scoring.counts)
        if self.scores is None:
            values *= len(self.codes)
            most = int(np.clip(CHUNK_VALUES // values, *_FULL_BLOCK_ROWS))
        for block, rows, given in self._blocks(X, most, values):
            logits, scores = self._refitted(rows) if self.scores is None else (self.stack.predict(rows), self.scores)
            logits = logits + given
            top_labels = self.used[logits[:, self.places[self.used]].argmax(axis=1)]
            yield block, self.scoring.tie_limits(logits), scores, top_labels

    def _refitted(self, rows: Array) -> tuple[Array, Array]:
        """The test rows' logits, and the calibration rows' scores once each has joined the fit."""
        width = len(self.scoring.counts)
        test, (unmatched, matched) = np.zeros((len(rows), width)), np.zeros((2, len(rows), len(self.codes), width))
        if self.given:
            unmatched[:] = matched[:] = self.given_at_scored
        for weight, model in zip(self.stack.weights, self.stack.models, strict=True):
            influence = model.influence(rows)
            test += weight * influence.test
            unmatched += weight * influence.unmatched
            matched += weight * influence.matched
        return test, self.scoring(moved_odds(unmatched, matched, self.codes), self.codes[:, None])

    def _blocks(self, X: Features, most_rows: int, values_per_row: int) -> Iterator[tuple[slice, Array, Array | float]]:
        """Yield some rows, their columns, and what the user's model adds to their logits."""
        rows = self.columns(as_features(as_columns(X), self.features)).deskewed
        given = self.given.of(self.given.model.outputs(X), len(self.scoring.counts)) if self.given else None
        for part in blocks(len(X), min(most_rows, 1 + _MOST_BLOCK_VALUES // values_per_row)):
            yield part, rows[part], 0.0 if given is None else given[part]

    def describe(self) -> str:
        """Say in plain words what was fitted."""
        names = [*(["the learner"] if self.given and self.given.weight else []), *self.stack.names]
        model = f"A stack of {listed(names)}, chosen" if names else "The labels' frequencies, counted"
        use = "split conformal prediction"
        if self.scores is None:
            use = "full conformal prediction, in which they also join the fit"
        return f"{model} on {self.pilot:,} of the rows. The other {len(self.codes):,} calibrate the sets by {use}."


def fit(
    X: Array,
    codes: Indices,
    classes: int,
    pilot: int,
    seed: int,
    progress: FitProgress,
    clusters: Indices | None = None,
    aim: Literal["even", "short"] = "even",
    users_model: UsersModel | None = None,
) -> Fitted:
    """Fit to rows in random order, whose labels are ``codes`` below ``classes``. The first ``pilot`` give no score.

    With a ``users_model``, the last columns hold its probabilities.
    """
    X, probabilities = np.hsplit(X, [-classes]) if users_model else (X, X)
    X, codes = as_floats(X), np.asarray(codes, dtype=np.intp)
    if not 0 <= pilot < len(X):
        raise InputError(f"pilot must be from 0 to {len(X) - 1}, to leave a row to score, but is {pilot}")

    # The learners see a numbering that depends on the pilot alone, so an unused code cannot affect them.
    known, clusters_of_pilot = np.unique(codes[:pilot]), None if clusters is None else clusters[:pilot]
    commonest = np.argsort(-np.bincount(codes[:pilot]), kind="stable")[: min(_MOST_ENCODED_CLASSES, len(known))]
    indicators = as_floats(codes[:pilot, None] == commonest)
    columns, rows = Columns.learn(X[:pilot], indicators, _FARTHEST, clusters_of_pilot, keeps_embeddings=True)
    sample = Sample(rows.deskewed, _places(known, classes)[codes[:pilot]], len(known) + 1)
    given = GivenLogits(users_model, known) if users_model else None
    if is_full := LABELS.is_full(len(X)) and clusters is None:
        known = np.append(known, np.setdiff1d(codes, known))
    places, scores = _places(known, classes), None
    scored = Sample(columns(X[pilot:]).deskewed, places[codes[pilot:]], len(known) + 1)
    scoring = Scoring(aim, np.bincount(sample.codes, minlength=scored.width))
    with sharing_cores(len(X)):
        at_pilot = given.of(probabilities[:pilot], sample.width) if given else None
        is_alone = bool(users_model and users_model.is_alone)
        stack, logits, weight = fit_stack(sample, seed, progress, rows.clusters, at_pilot, is_alone)
        given = replace(given, weight=weight) if given else None
        at_scored = given.of(probabilities[pilot:], scored.width) if given else np.zeros((len(scored), 1))
        progress(0.95, "scoring the other rows")
        if is_full:
            stack = joined(stack, scored)
        else:
            parts = ((scored[chunk], at_scored[chunk]) for chunk in row_chunks(len(scored), scored.width))
            odds = np.concatenate([own_odds(stack.predict(part.rows) + added, part.codes) for part, added in parts])
            scores = scoring(odds, scored.codes)
    progress(1.0, "done")
    truth = sample.codes[: len(logits)]
    of_pilot = scoring(own_odds(logits, truth), truth), logits.argmax(axis=1) == truth
    fitted = Fitted(
        columns, stack, scoring, scored.codes, scores, places, np.unique(codes), X.shape[1], pilot, *of_pilot
    )
    return replace(fitted, given=given, given_at_scored=at_scored) if given else fitted


def joined(stack: Stack, scored: Sample) -> Stack:
    """Let the base models take in the calibration rows. Each then treats those and a test row alike."""
    models = [each.join(scored) if hasattr(each, "join") else Frozen.join(each, scored) for each in stack.models]
    return replace(stack, models=models)


def _places(known: Indices, classes: int) -> Indices:
    """Number the known labels in their order, and give all others the spare column after them."""
    places = np.full(classes, len(known), dtype=np.intp)
    places[known] = np.arange(len(known))
    return places
