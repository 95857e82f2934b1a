"""Penalised linear models, on the columns and on the features of a Gaussian kernel."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.preprocessing import StandardScaler

from loobench import Array
from loobench_tuned.validation import Problem, Validated, best

PENALTIES = np.logspace(-7, 5, 25)
KERNEL_PENALTIES = np.logspace(-5, 2, 8)
INVERSE_PENALTIES = np.logspace(-3, 3, 7)
#: A kernel's gamma, times the mean squared distance between rows.
WIDTHS = (0.05, 0.3, 1.5)
_LANDMARKS = 250


def linear(problem: Problem, standardise: bool = True) -> Validated:
    scaler = StandardScaler().fit(problem.X)
    if not standardise:
        scaler.scale_[:] = np.sqrt(scaler.var_.mean()) or 1.0
    scaled = scaler.transform
    return _logistic(problem, scaled) if problem.classes else _ridge(problem, scaled)


def kernel(problem: Problem) -> Validated:
    """Kernel ridge regression by Nyström's approximation. For classes, it is fitted to their indicators."""
    distance = pdist(problem.X[:: -(-len(problem.X) // _LANDMARKS)], "sqeuclidean").mean() or 1.0
    size, seed = min(_LANDMARKS, len(problem.X)), problem.random_state
    maps = (Nystroem(gamma=width / distance, n_components=size, random_state=seed).fit(problem.X) for width in WIDTHS)
    return best(problem, (_ridge(problem, each.transform, KERNEL_PENALTIES) for each in maps))


def _ridge(problem: Problem, features: Callable[[Array], Array], penalties: Array = PENALTIES) -> Validated:
    """The penalty with the least leave-one-out error."""
    rows = features(problem.X)
    model = RidgeCV(penalties, store_cv_results=True).fit(rows, problem.targets)
    # These are squared leave-one-out residuals, which have the signs of the fit's own.
    sizes = np.sqrt(model.cv_results_[..., np.abs(penalties - model.alpha_).argmin()])
    held_out = problem.targets - np.sign(problem.targets - model.predict(rows)) * sizes

    def finished(values: Array) -> Array:
        if not problem.classes:
            return values
        positive = values.clip(1e-9)
        return positive / positive.sum(axis=1, keepdims=True)

    return Validated(lambda X: finished(model.predict(features(X))), finished(held_out))


def _logistic(problem: Problem, features: Callable[[Array], Array]) -> Validated:
    """Weaken the penalty, each fit starting from the last, until the held-out loss rises."""
    rows, y = features(problem.X), problem.y
    models = [LogisticRegression(warm_start=True, max_iter=200, tol=1e-3) for _ in problem.folds]
    tried: list[tuple[float, float, Array]] = []
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for inverse in INVERSE_PENALTIES:
            held_out = np.zeros(problem.targets.shape)
            for model, (kept, tested) in zip(models, problem.folds, strict=True):
                seen = np.unique(y[kept])
                model.set_params(C=inverse)
                found = model.fit(rows[kept], y[kept]).predict_proba(rows[tested]) if len(seen) > 1 else 1.0
                held_out[np.ix_(tested, seen)] = found
            tried.append((problem.loss(held_out), inverse, held_out))
            if len(tried) > 2 and tried[-1][0] > tried[-2][0]:
                break
        _, inverse, held_out = min(tried, key=lambda each: each[0])
        final = LogisticRegression(C=inverse, max_iter=500).fit(rows, y)
    return Validated(lambda X: final.predict_proba(features(X)), held_out)
