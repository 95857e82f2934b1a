"""Multinomial logistic regression."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PositiveFloat
from scipy.special import log_softmax, softmax

from loobench.core.arrays import Array, Indices, as_features, as_floats
from loobench.core.errors import LoobenchError
from loobench.core.learner import Learner
from loobench.learners.linear import with_constant
from loobench.learners.logistic.bounds import LogisticBounds

# Penalties on the summed loss, for rows of about unit length. Too small a pilot takes the middle one.
_PENALTIES = (0.01, 0.03, 0.1, 0.3, 1.0)
_FOLDS, _FEWEST_CLASS_ROWS = 3, 6


@dataclass(frozen=True)
class LogisticModel:
    """``weights`` has a column for each class. With an intercept, that is the last row."""

    weights: Array
    intercept: bool

    def logits(self, X: Array) -> Array:
        return with_constant(as_features(X, len(self.weights) - self.intercept), self.intercept) @ self.weights

    def probabilities(self, X: Array) -> Array:
        return softmax(self.logits(X), axis=1)


class Logistic(Learner):
    """Multinomial logistic regression with an L2 penalty.

    Parameters
    ----------
    l2
        The penalty is (l2 / 2)‖W‖², added to the mean log loss.
    intercept
        Whether to add a constant feature, which is penalised like the others.
    """

    name = "logistic"
    guarantee = "exact"
    usual_method = "full-certified"
    isotropic = True
    ignores_row_order: ClassVar[bool] = True

    l2: PositiveFloat = 0.001
    intercept: bool = True

    def fit_classes(self, X: Array, codes: Indices, classes: int, seed: int = 0) -> LogisticModel:
        from scipy.optimize import minimize

        rows, own = with_constant(as_floats(X), self.intercept), (np.arange(len(codes)), codes)
        if not np.isfinite(curvatures := np.square(rows).mean(axis=0) / classes + self.l2).all():
            raise LoobenchError("X must be finite, and small enough to square")
        # The solver works in these units, in which columns of any size are alike.
        units = 1 / np.sqrt(curvatures)[:, None]

        def objective(flat: Array) -> tuple[float, Array]:
            weights = flat.reshape(-1, classes) * units
            logs = log_softmax(rows @ weights, axis=1)
            errors = np.exp(logs)
            errors[own] -= 1
            value = self.l2 / 2 * np.vdot(weights, weights) - logs[own].mean()
            return value, ((rows.T @ errors / len(rows) + self.l2 * weights) * units).ravel()

        options = {"maxiter": 2000, "gtol": 1e-9, "ftol": 0.0}
        found = minimize(objective, np.zeros(rows.shape[1] * classes), jac=True, method="L-BFGS-B", options=options)
        return LogisticModel(found.x.reshape(-1, classes) * units, self.intercept)

    def label_bounds(self, model: Any, X: Array, codes: Indices) -> LogisticBounds:
        return LogisticBounds(X, codes, model.weights, (len(X) + 1) * self.l2, self.intercept)

    def tuned_for_classes(self, X_pilot: Array, y_pilot: Array, n: int) -> Self:
        if "l2" in self.model_fields_set:
            return self
        labels, codes = np.unique(y_pilot, return_inverse=True)
        folds = np.arange(len(codes)) % _FOLDS

        def held_out_loss(penalty: float) -> float:
            loss = 0.0
            for out in (folds == fold for fold in range(_FOLDS)):
                model = self.replace(l2=penalty / (~out).sum()).fit_classes(X_pilot[~out], codes[~out], len(labels))
                loss -= log_softmax(model.logits(X_pilot[out]), axis=1)[np.arange(out.sum()), codes[out]].sum()
            return loss

        can_tell = len(codes) >= _FEWEST_CLASS_ROWS * len(labels)
        return self.replace(l2=(min(_PENALTIES, key=held_out_loss) if can_tell else _PENALTIES[2]) / n)
