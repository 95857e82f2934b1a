"""Stacking (Wolpert 1992): a weighted sum of base models, which are judged on rows that they have not seen."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, Protocol

import numpy as np
from scipy.optimize import nnls
from sklearn.exceptions import ConvergenceWarning

from loobench.core.arrays import Array, Indices
from loobench.core.threads import at_once
from loobench.core.training import FitProgress


class Predictor(Protocol):
    """A fitted model."""

    def predict(self, rows: Any, /) -> Array: ...


#: A base model, and its predictions for the pilot's leading rows, each as if it were new.
Trained = tuple[Any, Array]
#: By name: what fits each base model.
Jobs = dict[str, Callable[[], Any]]


@dataclass(frozen=True)
class Stack:
    """Base models and their weights."""

    models: Sequence[Any]
    weights: Array
    names: Sequence[str] = ()

    def predict(self, rows: Any) -> Array:
        total: Any = sum(weight * model.predict(rows) for weight, model in zip(self.weights, self.models, strict=True))
        return total


def fit_all(jobs: Jobs, progress: FitProgress) -> list[Any]:
    """Run the jobs on all cores, and report each as it begins. They are nine tenths of a fit's work."""
    begun = count()

    def run(name: str) -> Any:
        progress(0.9 * next(begun) / len(jobs), f"fitting {name}")
        return jobs[name]()

    with warnings.catch_warnings():
        # A rough solution is still a fair base model, since it is judged on rows that it has not seen.
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn suspects a numeric target where most classes have one row.
        warnings.filterwarnings("ignore", "The number of unique classes")
        return at_once([partial(run, name) for name in jobs])


def cross_fit(fit: Callable[[Indices, int], Predictor], rows: Any, folds: Indices) -> tuple[Stack, Array]:
    """Fit without each fold in turn. Return the mean of those models, and each row's prediction from its own.

    ``fit`` takes the places of its rows and the fold's number. Rows of fold −1, which come last, get no prediction.
    """
    outs = [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)]
    models = [fit(np.flatnonzero(folds != fold), fold) for fold in range(len(outs))]
    held_out = np.concatenate([model.predict(rows[out]) for model, out in zip(models, outs, strict=True)])
    return Stack(models, np.full(len(models), 1 / len(models))), held_out[np.argsort(np.concatenate(outs))]


def leading_fold(rows: int, held: int) -> Indices:
    """One fold of the first ``held`` rows, for a pilot so large that cross-fitting is not worth its time."""
    return np.where(np.arange(rows) < held, 0, -1)


def convex_weights(residuals: Array, prior_rows: float) -> Array:
    """Weights, not negative and summing to one, that make the stack's squared residuals small (Breiman 1996).

    Residuals should be of unit size. The weights are drawn towards equality as if by ``prior_rows``.
    """
    models = residuals.shape[1]
    # The loss is homogeneous, so asking for a sum near one and then rescaling is exact.
    system = np.vstack([residuals, prior_rows**0.5 * np.eye(models), np.ones(models)])
    weights, _ = nnls(system, np.append(np.zeros(len(system) - 1), 1.0))
    return weights / weights.sum()
