"""Theorems 2 to 6 of Lee and Zhang (2025), as functions of their constants.

All assume a score that is 1-Lipschitz in the prediction.
"""

import math
from decimal import ROUND_DOWN, Context

import numpy as np

from loobench.core.arrays import Array
from loobench.core.bounds import ProductBound
from loobench.core.errors import InputError, Unsupported, warn
from loobench.core.quantile import exact_level


def regularized_loss_bound(
    prediction_train: Array,
    prediction_test: Array,
    loss_train: Array,
    loss_test: Array,
    *,
    strong_convexity: float,
    replace_one: bool = False,
    solver_error: Array | float = 0.0,
) -> ProductBound:
    """Theorem 2: the minimiser of a mean convex loss plus a strongly convex penalty.

    Parameters
    ----------
    prediction_train, prediction_test
        Each row's Lipschitz constant of the prediction in the parameters (ν).
    loss_train, loss_test
        Each row's Lipschitz constant of the loss (ρ).
    strong_convexity
        That of the penalty (λ).
    replace_one
        Whether to give the replace-one bound, in place of the leave-one-out one.
    solver_error
        The theorem is about exact minimisers. This is how far from its own a computed fit may lie, in the parameters,
        and is added for each of the two fits compared. A gradient's length over ``strong_convexity`` is such a
        distance.
    """
    if not strong_convexity > 0:
        raise InputError(f"strong_convexity must be greater than 0, got {strong_convexity!r}")
    pull = 2 * loss_test if replace_one else loss_test + loss_train.mean()
    movement = pull * (2 / (strong_convexity * (len(loss_train) + 1)))
    return ProductBound(prediction_train, prediction_test, movement + 2 * solver_error)


def convex_sgd_bound(
    prediction_train: Array,
    prediction_test: Array,
    smoothness_train: Array,
    loss_test: Array,
    *,
    epochs: int,
    learning_rate: float,
    replace_one: bool = False,
    smoothness_test: Array | None = None,
    advice: str = "Lower the rate",
) -> ProductBound:
    """Theorem 3: SGD on a convex, smooth loss. Raises ``Unsupported`` if the steps are too long.

    Only training rows limit the rate: the proof bounds the test row's own step by its length.

    Parameters
    ----------
    prediction_train, prediction_test
        Each row's Lipschitz constant of the prediction in the parameters (ν).
    smoothness_train
        Each training row's Lipschitz constant of the loss's gradient (φ).
    loss_test
        Each test row's Lipschitz constant of the loss (ρ).
    epochs, learning_rate
        The passes over the data, and the step size.
    replace_one
        Whether to give the replace-one bound, in place of the leave-one-out one.
    smoothness_test
        With it, the rate that a refusal names is read from training and test rows alike, so that taking it up leaves
        them exchangeable.
    advice
        What a refusal tells the user to do.
    """
    steepest = float(smoothness_train.max())
    if learning_rate * steepest > 2:
        rows = "these rows"
        if smoothness_test is not None:
            steepest, rows = float(smoothness_test.max(initial=steepest)), "these training and test rows together"
        safe = Context(prec=3, rounding=ROUND_DOWN).create_decimal(2 / steepest)
        raise Unsupported(
            f"the SGD stability bound does not hold at learning_rate = {learning_rate:g}. {advice}: "
            f"the largest safe rate for {rows} is {float(safe):g}"
        )
    steps = epochs * (2 if replace_one else 1)
    return ProductBound(prediction_train, prediction_test, steps * learning_rate * loss_test)


def nonconvex_sgd_bound(
    prediction_train: Array,
    prediction_test: Array,
    smoothness_train: Array,
    loss_test: Array,
    *,
    epochs: int,
    learning_rate: float,
    replace_one: bool = False,
) -> ProductBound:
    """Theorem 4: SGD on a smooth loss. Where the bound overflows it is infinite, with a warning.

    Parameters
    ----------
    prediction_train, prediction_test, smoothness_train, loss_test, epochs, learning_rate, replace_one
        As for ``convex_sgd_bound``.
    """
    log_growth = np.log1p(learning_rate * smoothness_train).sum()
    log_steps = np.logaddexp.reduce(log_growth * np.arange(1, epochs + 1))
    with np.errstate(over="ignore", divide="ignore"):
        scale = np.exp(log_steps + np.log((2 if replace_one else 1) * learning_rate * loss_test))
    if np.isinf(scale).any():
        warn("The nonconvex SGD bound overflows, so the intervals are infinite. Lower learning_rate or epochs.")
    return ProductBound(prediction_train, prediction_test, scale)


def bag_hit_probability(n: int, bag_size: int) -> float:
    """The chance p = 1 − (1 − 1/n)^bag_size that a bag holds a given row.

    Parameters
    ----------
    n
        The number of training rows.
    bag_size
        The rows in a bag, drawn with replacement.

    Examples
    --------
    >>> round(bag_hit_probability(100, 20), 3)
    0.182
    """
    return 1.0 if n == 1 else -math.expm1(bag_size * math.log1p(-1 / n))


def derandomized_bagging_bound(n: int, bag_size: int, width: float) -> float:
    """Theorem 5: τ for infinitely many bags, whose base models' outputs span at most ``width``.

    Parameters
    ----------
    n, bag_size
        As for ``bag_hit_probability``.
    width
        The width of the range of the base models' outputs.
    """
    hit = bag_hit_probability(n, bag_size)
    return math.inf if hit == 1 else width / 2 * math.sqrt(hit / (1 - hit))


def bagging_bound(n: int, bag_size: int, width: float, *, bags: int, delta: float) -> float:
    """Theorem 6: τ for finitely many bags, which holds with probability 1 − delta.

    Parameters
    ----------
    n, bag_size, width
        As for ``derandomized_bagging_bound``.
    bags
        The number of bags, each with one base model.
    delta
        The probability with which the bound may fail.
    """
    exact_level(delta, "delta")
    return derandomized_bagging_bound(n, bag_size, width) + width * math.sqrt(2 / bags * math.log(4 / delta))
