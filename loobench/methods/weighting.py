"""The parameter ``weighted``: how rows come by their weights, under a covariate shift or in clusters.

``Calibration`` does the rest. docs/proofs.md has the proofs.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from loobench.core.arrays import Array, Indices, as_floats, weight_fault
from loobench.core.errors import InputError, Unsupported, warn
from loobench.core.method import Method, Query
from loobench.core.training import Training
from loobench.learners.density_ratio import FEWEST_ROWS, estimate_ratio

# The old rows that a shift is estimated from, where a method has no others to spare: a share, up to a number.
_PILOT_SHARE, _MOST_PILOT_ROWS = 0.3, 2000
# An effective sample size under both of these is worth a warning: a number of rows, and a share of them.
_FEW_EFFECTIVE_ROWS, _SMALL_EFFECTIVE_SHARE = 20, 0.2
# The share of new rows past all old ones at which capped weights can no longer keep a usual level.
_MOST_UNREACHED = 0.25


def rows_for_shift(n: int) -> int:
    """How many of ``n`` training rows are kept out of the calibration set, to estimate a shift from."""
    return min(int(_PILOT_SHARE * n), _MOST_PILOT_ROWS)


def shift_pilot(method: Method, n: int) -> int:
    """The same if this method estimates one, and otherwise 0."""
    return rows_for_shift(n) if method.row_weighting() == "estimate" else 0


def effective_sample_size(weights: Array) -> float:
    """Return (Σw)²/Σw², the number of equally weighted rows that these are worth (Kish 1965).

    >>> effective_sample_size(np.array([2.0, 2.0, 0.0]))
    2.0
    """
    shares = weights / (weights.max(initial=0.0) or 1.0)
    return float(shares.sum() ** 2 / (shares @ shares)) if shares.any() else 0.0


def _checked(weights: Array, rows: int, whose: str) -> Array:
    if np.shape(weights) != (rows,):
        raise InputError(f"the {rows:,} {whose} rows need one weight each, and got the shape {np.shape(weights)}")
    if fault := weight_fault(weights := as_floats(weights)):
        raise InputError(f"in {whose} row {fault[0] + 1:,}, {fault[1]}")
    return weights


def arranged(method: Method, train: Training) -> Training:
    """The training rows as the method's fit should take them: by cluster, or with a pilot to estimate a shift from."""
    if not (weighted := method.row_weighting()):
        return train
    if weighted == "estimate":
        return train.with_pilot(method.wanted_pilot(len(train.y)))
    if train.clusters is None:
        if train.weights is None:
            raise Unsupported('weighted = true needs rows that carry weights or clusters; try weighted = "estimate"')
        if not (weights := _checked(train.weights, len(train.y), "training")).any():
            raise InputError("the weights of the training rows are all 0, so none is like a new row")
        return replace(train, weights=weights)
    if train.weights is not None:
        raise Unsupported("rows can be weighted for a shift or by cluster, and not for both")
    if "clustered" not in method.can_allow_for:
        raise Unsupported(f"{method.name} cannot cover a new cluster; for intervals and labels, split and auto can")
    by_cluster = replace(train, by_cluster=True)
    # Each cluster weighs 1 in all, as does the test row's (Lee, Barber and Willett 2023).
    return replace(by_cluster, weights=1 / np.bincount(by_cluster.units)[by_cluster.units])


def weighed(method: Method, fitted: Any, test: Query) -> tuple[Any, Query]:
    """The fit and the test rows, both with their weights if the method uses any."""
    if not (weighted := method.row_weighting()):
        return fitted, test if test.weights is None else replace(test, weights=None)
    if fitted.train.by_cluster:
        return fitted, replace(test, weights=np.ones(len(test.X)))
    if weighted == "estimate":
        weights, test_weights = _estimated(fitted.train, fitted.rows, test.X)
        fitted = replace(fitted, train=replace(fitted.train, weights=weights))
    elif test.weights is None:
        raise InputError("the training rows have weights, so the new rows need theirs too")
    else:
        test_weights = _checked(test.weights, len(test.X), "new")
    _warn_of_few(fitted.train.weights[fitted.rows])
    return fitted, replace(test, weights=test_weights)


def _estimated(train: Training, rows: Indices | slice, X_test: Array) -> tuple[Array, Array]:
    """Weights for the training rows, of which only the calibration ``rows`` need one, and for the test rows."""
    X_old = np.delete(train.X, rows, axis=0)
    if min(len(X_old), len(X_test)) < FEWEST_ROWS:
        raise Unsupported(
            f"estimating a shift needs {FEWEST_ROWS} new rows, and as many training rows that do not calibrate; "
            f"there are {len(X_test):,} and {len(X_old):,}"
        )
    ratio, weights = estimate_ratio(X_old, X_test, train.X[rows], train.seed), np.zeros(len(train.y))
    if ratio.unreached > max(_MOST_UNREACHED, FEWEST_ROWS / len(X_old)):
        warn(
            f"The old and the new rows hardly overlap: {ratio.unreached:.0%} of the new rows are unlike any training "
            "row. No weighting can help there, and coverage may be far too low. It takes responses of such rows."
        )
    weights[rows] = ratio.calibration
    return weights, ratio.new


def _warn_of_few(weights: Array) -> None:
    size = effective_sample_size(weights)
    if 0 < size < min(_FEW_EFFECTIVE_ROWS, _SMALL_EFFECTIVE_SHARE * len(weights)):
        warn(
            f"One calibration row holds {weights.max() / weights.sum():.0%} of the weight, and the effective sample "
            f"size is {size:.1f} of {len(weights):,}. The answers rest on very few rows, and will vary much."
        )
