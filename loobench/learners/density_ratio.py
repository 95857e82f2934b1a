"""Estimating a covariate shift: the odds of a classifier of new rows against old ones (Tibshirani and others 2019)."""

from dataclasses import dataclass

import numpy as np

from loobench.core.arrays import Array, Indices, Mask
from loobench.learners.linear import BinaryLogistic

#: Two to a fold, on each side.
FEWEST_ROWS = 10
_FOLDS = 5
# More rows would sharpen the weights little, and cost time in proportion.
_MOST_ROWS, _MOST_VALUES = 10_000, 500_000
# From next to no shift to next to no penalty.
_PENALTIES = (1e4, 1e3, 1e2, 10.0, 1.0, 0.1)
_TOLERANCE = 1e-4
# In standard deviations, so that one wild value cannot decide a weight.
_FARTHEST = 4.0
# Odds are capped at this quantile of the old rows'. Past it too few old rows vouch for them.
_CAP_QUANTILE = 0.99


@dataclass(frozen=True)
class DensityRatio:
    """Weights for the calibration rows and for the new rows, and the share of new rows that no old row is like."""

    calibration: Array
    new: Array
    unreached: float


def estimate_ratio(X_old: Array, X_new: Array, X_calibration: Array, seed: int) -> DensityRatio:
    """Fit logistic regressions of new against old rows, with and without squares, and keep the best by its log loss.

    No new row gets its weight from a model that has seen it. The calibration rows enter no fit.
    """
    rng = np.random.default_rng([seed, 6])
    most = min(_MOST_ROWS, max(_MOST_VALUES // X_old.shape[1], 100 * _FOLDS))
    old, new = rng.permutation(len(X_old))[:most], rng.permutation(len(X_new))[:most]
    X, is_new = np.vstack([X_old[old], X_new[new]]), np.arange(len(old) + len(new)) >= len(old)
    folds = np.append(np.arange(len(old)), np.arange(len(new))) % _FOLDS
    candidates = [each for squares in (False, True) for each in _path(_Features.learn(X, squares), X, is_new, folds)]
    best = min(candidates, key=lambda candidate: candidate.loss)

    old_logits, new_logits = best.held_out[~is_new], best.logits(X_new)
    new_logits[new] = best.held_out[is_new]
    cap = np.quantile(old_logits, _CAP_QUANTILE)
    weights = [np.exp(np.minimum(logits - cap, 0.0)) for logits in (best.logits(X_calibration), new_logits)]
    return DensityRatio(weights[0], weights[1], float(np.mean(new_logits > old_logits.max())))


@dataclass(frozen=True)
class _Features:
    """Standardised columns. Their squares let the model see a change of spread."""

    centres: Array
    scales: Array
    squares: bool

    @classmethod
    def learn(cls, X: Array, squares: bool) -> "_Features":
        return cls(X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf), squares)

    def __call__(self, X: Array) -> Array:
        Z = ((X - self.centres) / self.scales).clip(-_FARTHEST, _FARTHEST)
        return np.hstack([Z, (np.square(Z) - 1) / 2]) if self.squares else Z


@dataclass(frozen=True)
class _Candidate:
    """The mean of the folds' models, and each fitted row's log odds from the model that left it out."""

    features: _Features
    model: BinaryLogistic
    held_out: Array
    loss: float

    def logits(self, X: Array) -> Array:
        return self.model.logits(self.features(X))


def _path(features: _Features, X: Array, is_new: Mask, folds: Indices) -> list[_Candidate]:
    """Cross-fit at ever weaker penalties, until the loss rises."""
    Z, found, models = features(X), list[_Candidate](), dict[int, BinaryLogistic]()
    for penalty in _PENALTIES:
        held_out = np.empty(len(Z))
        for fold in range(_FOLDS):
            out = folds == fold
            models[fold] = BinaryLogistic.fit(Z[~out], 1.0 * is_new[~out], penalty, _TOLERANCE, start=models.get(fold))
            held_out[out] = models[fold].logits(Z[out])
        loss = float(np.logaddexp(0.0, np.where(is_new, -held_out, held_out)).mean())
        if found and loss > found[-1].loss:
            break
        found.append(_Candidate(features, BinaryLogistic.mean_of(list(models.values())), held_out, loss))
    return found
