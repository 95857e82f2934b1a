"""What a base model must offer, and those that learn from the pilot alone: boosted trees and a neural network.

A base model predicts *logits*: for each row and class, a log probability up to a shift of the whole row. Classes are
numbered so that those of the pilot come first. The last column is the *spare* class, which no fitted row has.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.neural_network import MLPClassifier

from loobench.core.arrays import Array, Indices, row_chunks
from loobench.learners.gp.label_path import Influence
from loobench.methods.auto.stack import Predictor, Trained, cross_fit, leading_fold
from loobench.methods.auto.users_model import UsersModel

_FOLDS = 3
# No one model's certainty may rule a class out.
_FLOOR = 1e-4
# Both learners keep some rows back, to know when to stop.
_VALIDATION_SHARE = 0.1
_MOST_VALIDATION_ROWS = 20_000

# These limits keep boosting to minutes on any table.
_FEWEST_CLASS_ROWS = 5
_MOST_BOOSTED_VALUES = 10_000_000  # rows × classes
_BOOSTING_WORK = 2e10  # trees × rows × columns
_MOST_TREES = 3000  # each has a fixed cost, however few its rows
_ROUNDS = (40, 600)
_LEAVES = (8, 96)
_BOOSTING_RATE = 0.08

# A small network with usual settings for Adam, stopped early.
_LAYERS = (128, 64)
_BATCH_ROWS = (64, 512)
_NETWORK_RATE = 3e-3
_NETWORK_PENALTY = 0.01
_MOST_PASS_ROWS = 200_000
_MOST_PASSES = 60
_MOST_SETBACKS = 6


@dataclass(frozen=True)
class Sample:
    """Prepared rows and their classes. ``width`` counts the classes and the spare one."""

    rows: Array
    codes: Indices
    width: int

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, part: slice | Indices) -> "Sample":
        return Sample(self.rows[part], self.codes[part], self.width)

    def indicators(self) -> Array:
        """A row of zeros for each row, with a one at its class."""
        return (self.codes[:, None] == np.arange(self.width)).astype(np.float64)

    def counts(self) -> Indices:
        """The number of rows of each class."""
        return np.bincount(self.codes, minlength=self.width)


@dataclass(frozen=True)
class Frozen:
    """A base model that learns nothing from the calibration rows. Any other has a ``join``, which takes them in."""

    model: Predictor
    at_scored: Array

    @classmethod
    def join(cls, model: Predictor, scored: Sample) -> "Frozen":
        """Predict the calibration rows, once for all test rows."""
        return cls(model, widened(model.predict(scored.rows), scored.width))

    def predict(self, rows: Array) -> Array:
        return widened(self.model.predict(rows), self.at_scored.shape[1])

    def influence(self, rows: Array) -> Influence:
        return Influence(self.predict(rows), self.at_scored[None], self.at_scored[None])


def widened(values: Array, width: int) -> Array:
    """Add columns for the classes that the pilot lacks. Each starts as a copy of the spare class."""
    return values.take(np.arange(width), axis=-1, mode="clip")


@dataclass(frozen=True)
class Frequencies:
    """The classes' shares of the pilot. The stack may weigh them either way, to undo a lean to common classes."""

    log_shares: Array

    def predict(self, rows: Array) -> Array:
        return np.tile(self.log_shares, (len(rows), 1))


@dataclass(frozen=True)
class GivenLogits:
    """The user's model, and its weight in the stack. ``known`` are the labels of the pilot."""

    model: UsersModel
    known: Indices
    weight: float = 1.0

    def of(self, probabilities: Array, width: int) -> Array:
        return self.weight * widened(np.log(np.pad(probabilities[:, self.known], [(0, 0), (0, 1)]) + _FLOOR), width)


@dataclass(frozen=True)
class LogProbabilities:
    """Those of a scikit-learn classifier. Without one, all classes are alike."""

    model: Any
    width: int

    def predict(self, rows: Array) -> Array:
        probabilities = np.zeros((len(rows), self.width))
        for chunk in row_chunks(len(rows), self.width) if self.model is not None else ():
            probabilities[chunk, self.model.classes_] = self.model.predict_proba(rows[chunk])
        return np.log(probabilities + _FLOOR)


def fit_committee(fit_one: Callable[[Sample, int], Any], pilot: Sample, held: int, seed: int) -> Trained:
    """Cross-fit a classifier. Where only the first ``held`` rows need logits, one fit on the rest will do."""
    n = len(pilot)
    sizes = [len(fold) for fold in np.array_split(np.arange(n), _FOLDS)]
    folds = np.repeat(np.arange(_FOLDS), sizes) if held >= n else leading_fold(n, held)
    return cross_fit(
        lambda seen, fold: LogProbabilities(fit_one(pilot[seen], seed + fold), pilot.width), pilot.rows, folds
    )


def fit_booster(sample: Sample, seed: int) -> Any:
    """Histogram boosting within a fixed amount of work, or None where there are not two classes to tell apart."""
    # Every round grows a tree for each class, or one for two classes.
    trees = 1 if sample.width <= 3 else sample.width - 1
    work_per_row = trees * sample.rows.shape[1]
    sample = sample[: int(min(_MOST_BOOSTED_VALUES / trees, _BOOSTING_WORK / (_ROUNDS[0] * work_per_row)))]
    # The validation rows are drawn class by class, which fails on a very rare one.
    common = sample.counts() >= _FEWEST_CLASS_ROWS
    if common.sum() < 2:
        return None
    sample = sample[np.flatnonzero(common[sample.codes])]
    rounds = int(np.clip(min(_BOOSTING_WORK / (len(sample) * work_per_row), _MOST_TREES / trees), *_ROUNDS))
    return HistGradientBoostingClassifier(
        # Few rounds must take longer steps to arrive.
        learning_rate=_BOOSTING_RATE * (_ROUNDS[1] / rounds) ** 0.5,
        max_iter=rounds,
        max_leaf_nodes=int(np.clip(math.sqrt(len(sample)) / 5, *_LEAVES)),
        min_samples_leaf=10,
        l2_regularization=1.0,
        max_features=0.5,
        early_stopping=True,
        validation_fraction=max(_validation_rows(sample), int(common.sum())),
        random_state=seed,
    ).fit(sample.rows, sample.codes)


def fit_network(sample: Sample, seed: int) -> Any:
    """A network whose step is halved after each setback, or None where there are not two classes to tell apart."""
    classes = np.unique(sample.codes)
    if len(classes) < 2:
        return None
    cut = len(sample) - _validation_rows(sample)
    validation, rng = sample[cut:], np.random.default_rng(seed)
    truth = np.arange(len(validation)), np.searchsorted(classes, validation.codes)
    batch = min(cut, int(np.clip(math.sqrt(cut), *_BATCH_ROWS)))
    model = MLPClassifier(
        _LAYERS, alpha=_NETWORK_PENALTY, batch_size=batch, learning_rate_init=_NETWORK_RATE, random_state=seed
    )
    best, least, setbacks = model, math.inf, 0
    for _ in range(_MOST_PASSES):
        part = sample[rng.permutation(cut)[:_MOST_PASS_ROWS]]
        model.partial_fit(part.rows, part.codes, classes=classes)
        loss = -np.log(model.predict_proba(validation.rows)[truth] + _FLOOR).mean()
        if loss < least:
            best, least = copy.deepcopy(model), loss
            continue
        setbacks += 1
        if setbacks == _MOST_SETBACKS:
            break
        # The optimiser reads the step only when it is made, and the model makes a new one if it has none.
        model.learning_rate_init /= 2
        vars(model).pop("_optimizer", None)
    return best


def _validation_rows(sample: Sample) -> int:
    return min(math.ceil(_VALIDATION_SHARE * len(sample)), _MOST_VALIDATION_ROWS)
