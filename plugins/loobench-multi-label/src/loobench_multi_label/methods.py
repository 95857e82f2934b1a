"""Conformal risk control (Angelopoulos, Bates, Fisch, Lei and Schuster 2022) of the share of labels that is missed.

Each label of a calibration row weighs one over the row's labels, and scores minus its output. The weight of the scores
past a limit is then the rows' summed loss, so a weighted conformal quantile is the threshold that is sought.
"""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt

from loobench import Array, Calibration, Learner, LoobenchWarning, Method, Query, Tau, Training, joint_bounds

Mask = NDArray[np.bool_]
# Outputs are of size 1. Two that differ by less than this are tied, and a tie keeps the label.
_ROUNDING = 1e-10
# The score that carries the weight of a row with no label. No limit lies below it, so that row loses nothing.
_NEVER_MISSED = -1e9


@dataclass(frozen=True)
class Fitted:
    """A model for each label, and their outputs at the calibration ``rows``."""

    models: list[Any]
    rows: NDArray[np.intp]
    outputs: Array


def outputs_of(models: list[Any], X: Array) -> Array:
    columns = (each.predict(X) if hasattr(each, "predict") else each.probabilities(X)[:, 1] for each in models)
    return np.column_stack(list(columns)) if len(X) else np.empty((0, len(models)))


def controlled_sets(train: Training, fitted: Fitted, test: Query, alpha: float, tau: Tau | None = None) -> Mask:
    """Keep the labels past the largest threshold at which (the summed loss + 1) / (rows + 1) is at most alpha."""
    labels, m = train.y[fitted.rows] == 1, len(test.X)
    items = np.column_stack([labels, ~labels.any(axis=1)])
    places, columns = np.nonzero(items)
    scores = np.column_stack([-fitted.outputs, np.full(len(labels), _NEVER_MISSED)])[places, columns]
    calibration = Calibration(fitted.rows[places], len(places), scores, 1 / items.sum(axis=1)[places], np.ones(m))
    if not calibration.can_exclude(alpha).all():
        message = f"Every set holds every label: {len(labels)} calibration rows are too few for level {alpha:g}."
        warnings.warn(message, LoobenchWarning, stacklevel=2)
        return np.ones((m, len(fitted.models)), dtype=bool)
    return -outputs_of(fitted.models, test.X) - _ROUNDING <= calibration.limits(alpha, tau)[:, None]


class MultiLabelMethod(Method):
    """A method that gives each test row a set of labels, of which it may have several."""

    task = "multi-label"
    guarantee = "exact"
    guarantee_note = "the mean share of a row's labels that is missed is at most alpha"

    @abstractmethod
    def label_sets(self, train: Training, fitted: Any, test: Query, alpha: float) -> Mask:
        """Return whether each row's set holds each label. ``fitted`` is the result of ``fit``."""


class Split(MultiLabelMethod):
    """Fit a model for each label on part of the rows, and choose one threshold on the rest.

    Parameters
    ----------
    train_fraction
        The share of the rows that are fitted on.
    """

    name = "split"

    train_fraction: float = 0.7

    def obstacle(self, learner: Learner) -> str | None:
        return None

    def fit(self, train: Training) -> Fitted:
        (kept, held_out), learner = train.split(self.train_fraction), train.learner
        X, columns = train.X[kept], train.y[kept].T.copy()
        models: list[Any]
        if learner.component.classifies:
            models = [learner.fit_classes(X, column.astype(np.intp), 2, train.seed) for column in columns]
        else:
            models = [learner.fit(X, column, train.seed) for column in columns]
        return Fitted(models, held_out, outputs_of(models, train.X[held_out]))

    def label_sets(self, train: Training, fitted: Fitted, test: Query, alpha: float) -> Mask:
        return controlled_sets(train, fitted, test, alpha)


class LeaveOneOutStable(MultiLabelMethod):
    """LOO-StabCP: fit on all rows, lower each calibration output by its τ, and raise the test row's by its own."""

    name = "loo-stab"
    needs_bound = "leave_one_out"

    def fit(self, train: Training) -> Fitted:
        models = [train.learner.fit(train.X, column, train.seed) for column in train.y.T.copy()]
        outputs = np.column_stack([model.fitted_values(train.X) for model in models])
        return Fitted(models, train.scored_rows, outputs[train.scored])

    def label_sets(self, train: Training, fitted: Fitted, test: Query, alpha: float) -> Mask:
        pairs, m = zip(fitted.models, train.y.T.copy(), strict=True), len(test.X)
        bounds = (train.learner.leave_one_out(model, train.X, column, test.X) for model, column in pairs)
        return controlled_sets(train, fitted, test, alpha, Tau(joint_bounds(bounds, m), len(train.y), m, 1.0))


class MapieRiskControl(Split):
    """MAPIE's conformal risk control of recall, on the fit and the calibration rows of ``split``.

    Parameters
    ----------
    thresholds
        The size of its grid. That is spread over the outputs at the rows of the fit, where it does the most good.
    """

    name = "mapie-crc"

    thresholds: PositiveInt = 100

    def obstacle(self, learner: Learner) -> str | None:
        return (
            None if find_spec("mapie") else "it needs MAPIE; run `pip install './plugins/loobench-multi-label[suite]'`"
        )

    def label_sets(self, train: Training, fitted: Fitted, test: Query, alpha: float) -> Mask:
        from mapie.risk_control import MultiLabelClassificationController

        def squashed(X: Array) -> Array:
            # It takes outputs between 0 and 1.
            return 1 / (1 + np.exp(-outputs_of(fitted.models, X)))

        shares = np.linspace(0, 1, self.thresholds)[:-1]
        grid = np.unique(np.append(0, np.quantile(squashed(np.delete(train.X, fitted.rows, axis=0)), shares)))
        controller = MultiLabelClassificationController(
            squashed, method="crc", target_level=1 - alpha, predict_params=grid
        )
        # It refuses a row with no label.
        rows = fitted.rows[train.y[fitted.rows].any(axis=1)]
        return controller.calibrate(train.X[rows], train.y[rows].astype(int)).predict(test.X)[:, :, 0]
