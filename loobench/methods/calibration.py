"""The steps that several methods share: one fit with its calibration rows, and refits with their τ."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.core.bounds import bound_chunks
from loobench.core.errors import Unsupported
from loobench.core.metered import MeteredModel
from loobench.core.method import Training


@dataclass(frozen=True)
class Calibration:
    """A model, and its predictions for the rows that calibrate it."""

    model: MeteredModel
    y: Array
    predictions: Array

    @property
    def scores(self) -> Array:
        """The absolute residuals."""
        return np.abs(self.y - self.predictions)


def fit_on_all(train: Training) -> Calibration:
    """Fit on every row, and calibrate on the same rows."""
    model = train.learner.fit(train.X, train.y, train.seed)
    return Calibration(model, train.y[train.scored], model.predict(train.X[train.scored]))


def fit_on_part(train: Training, train_fraction: float, draw: int = 0) -> Calibration:
    """Fit on a random share of the rows, pilot rows included, and calibrate on the rest."""
    kept, held_out = train.split(train_fraction, draw)
    if not len(kept):
        raise Unsupported(f"train_fraction = {train_fraction:g} leaves none of the {len(train.y)} rows to fit on")
    model = train.learner.fit(train.X.take(kept, axis=0), train.y[kept], train.seed)
    predictions = model.predict(train.X.take(held_out, axis=0)) if len(held_out) else np.empty(0)
    return Calibration(model, train.y[held_out], predictions)


def guessed_refits(
    train: Training, X_test: Array, guess: float
) -> Iterator[tuple[Indices, Array, Array, Array, Array]]:
    """Refit with each test row and a guessed response, a chunk of test rows at a time.

    Yields the test rows; the predictions and the replace-one τ at the scored rows; then the
    prediction and τ at each test row itself.
    """
    bounds = train.learner.replace_one(train.X, train.y, X_test)
    refitter = train.learner.refitter(train.X, train.y, train.seed)
    for bound in bounds:
        for rows, tau, own_tau in bound_chunks(bound, len(train.y), len(X_test)):
            predictions = refitter.predict(X_test[rows], np.full((len(rows), 1), guess))[:, 0]
            yield rows, predictions[:, train.scored], tau[:, train.scored], predictions[:, -1], own_tau
