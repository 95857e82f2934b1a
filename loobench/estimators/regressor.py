"""Conformal intervals as a scikit-learn regressor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from loobench.core.arrays import Array, Groups, as_finite
from loobench.core.errors import InputError
from loobench.core.learner import Learner
from loobench.core.method import Method
from loobench.core.sets import PredictionSets
from loobench.estimators.checking import checked_already
from loobench.estimators.components import Shift
from loobench.estimators.covering import CoveringEstimator, number_per_row, one_per_row
from loobench.estimators.groups import covering_by, groups_of
from loobench.estimators.parameters import Levels, each_level, is_several, stacked
from loobench.estimators.preparation import Prepared
from loobench.estimators.routes import Preparation
from loobench.methods.quantiles import Target, distribution_of, quantiles_of
from loobench.tables.checks.coverage import Coverage, Slices
from loobench.tasks.intervals import Intervals


@dataclass(frozen=True)
class TargetRange:
    least: float = -math.inf
    most: float = math.inf

    @classmethod
    def of(cls, ends: Any) -> "TargetRange":
        try:
            least, most = (None, None) if ends is None else ends
            made = cls(-math.inf if least is None else float(least), math.inf if most is None else float(most))
        except (TypeError, ValueError):
            raise InputError(f"target_range must be a pair of numbers or None, as in (0, None), got {ends!r}") from None
        if not made.least < made.most:
            raise InputError(f"the target's least value, {made.least:g}, must be below its greatest, {made.most:g}")
        return made

    def checked(self, y: Array) -> Array:
        if self != TargetRange() and (outside := (y < self.least) | (y > self.most)).any():
            raise InputError(
                f"the target is declared to lie between {self.least:g} and {self.most:g}, but {outside.sum():,} of "
                f"its values do not, such as {y[outside][0]:g}"
            )
        return y

    def cut(self, sets: PredictionSets) -> PredictionSets:
        """The sets within the range. One that lies wholly outside it becomes the nearer end."""
        if self == TargetRange():
            return sets
        inside = (sets.upper >= self.least) & (sets.lower <= self.most)
        inside[:, 0] |= ~inside.any(axis=1)
        kept_first = np.argsort(~inside, axis=1, kind="stable")
        lower, upper = (np.where(inside, ends.clip(self.least, self.most), np.nan) for ends in (sets.lower, sets.upper))
        return PredictionSets(np.take_along_axis(lower, kept_first, 1), np.take_along_axis(upper, kept_first, 1))


def usual_interval_method(learner: Learner) -> str:
    """The method for a learner, where none is named."""
    if learner.usual_method:
        return learner.usual_method
    return "auto" if learner.missing_bound("leave_one_out") and not learner.fits_nothing else "loo-stab"


class ConformalRegressor(RegressorMixin, CoveringEstimator):  # type: ignore[misc]
    """Prediction intervals that cover a new response with probability 1 − alpha.

    The guarantee assumes that training rows and new rows are exchangeable.

    Parameters
    ----------
    learner : Learner, str or scikit-learn regressor, default=None
        None means ``rlm``, or under ``auto`` that method's own models.
        A fitted model, wrapped in scikit-learn's ``FrozenEstimator``, is not refitted, and all rows calibrate it.
        With ``"given"``, X holds such a model's predictions, or its lower and upper quantiles.
    method : IntervalMethod or str, default=None
        None means ``loo-stab``, or the best that suits a learner without a useful τ. ``"auto"`` takes the learner as
        its mean. Without one it brings its own models, and is the best choice for a table that you know little of.
    alpha : float or list of float, default=0.1
        The share of responses that may be missed.
    prepare : "auto" or bool, default="auto"
        If True, scale, fill, encode and tune on random pilot rows, which then give no calibration score. The
        learner's parameters then apply to the scaled data. If False, X and y are used as they are. ``"auto"`` is
        True for loobench's learners. A scikit-learn estimator then gets your own frame and units, with text
        encoded and gaps filled only if it refuses them.
    random_state : int, RandomState or None, default=None
        Seeds the pilot, the split and the fit.
    by : str or int, default=None
        A column of X, by name or position. Each of its values is then a group, within which the intervals
        cover. For groups that are no column of X, pass ``groups`` to ``fit`` and to the predictions.
    verbose : bool, default=False
        Whether a long fit shows its progress on standard error.
    target_range : (float or None, float or None), default=None
        The least and the greatest value that a response can have, as in ``(0, None)``. Sets and predictions are
        cut to it, which loses no coverage.
    keep : list of str or int, default=()
        Columns to use as they are: never left out as identifiers, and with no spellings or rare levels merged.
    shift : "estimate" or None, default=None
        With ``"estimate"``, each batch of new rows may differ from the training rows in its features. The training
        rows are then weighted by a classifier's odds, which has no proof. Known weights go to ``fit``.
    auto_check : bool, default=True
        Whether each batch of new rows is checked, with a warning if it is unlike the training rows.

    Attributes
    ----------
    guarantee_ : str
        ``exact``, ``probabilistic`` or ``heuristic``; ``guarantee_note_`` says it in words.
    learner_, method_
        What was used, tuned parameters included.
    n_pilot_ : int
        The number of pilot rows.
    choice_ : str
        What ``auto`` chose, in words.
    notes_ : list of str
        The columns that were left out, and the levels that were merged. Each also gets a warning.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> model = ConformalRegressor(random_state=0).fit(X[:400], y[:400])
    >>> model.predict_interval(X[400:]).shape, model.guarantee_
    ((42, 2), 'exact')
    """

    task = Intervals()

    def __init__(
        self,
        learner: Any = None,
        method: Any = None,
        alpha: Levels = 0.1,
        prepare: Preparation = "auto",
        random_state: Any = None,
        by: Any = None,
        verbose: bool = False,
        target_range: tuple[float | None, float | None] | None = None,
        keep: Sequence[Any] = (),
        shift: Shift = None,
        auto_check: bool = True,
    ) -> None:
        self.learner = learner
        self.method = method
        self.alpha = alpha
        self.prepare = prepare
        self.random_state = random_state
        self.by = by
        self.verbose = verbose
        self.target_range = target_range
        self.keep = keep
        self.shift = shift
        self.auto_check = auto_check

    def _usual_method(self, learner: Learner) -> str:
        return usual_interval_method(learner)

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        clusters: ArrayLike | None = None,
        shift_weights: ArrayLike | None = None,
        **fit_params: Any,
    ) -> Self:
        """Do all the work that needs no new row. For ``loo-stab`` that is its only fit.

        Parameters
        ----------
        X, y
            The training rows and their responses.
        groups
            Each row's group, to cover within.
        clusters
            Each row's cluster, such as a patient, to cover a row of a new cluster. It needs ``auto`` or ``split``.
        shift_weights
            Under a covariate shift: the density of new rows over that of training rows, at each row and up to a
            factor. Each prediction then takes the new rows' own.
        fit_params
            Only ``sample_weight``, which is passed to the fit of a scikit-learn estimator under ``split``.
        """
        each_level(self.alpha, "alpha")
        learner, method = self._components()
        with self._whole_or_not_at_all():
            self._by, self._range = self.by, TargetRange.of(self.target_range)
            names = groups_of(X, self._by, groups)
            method = covering_by(method, None if names is None else "group")
            return self._fit(
                X, y, learner, method, names, fit_params | {"clusters": clusters, "shift_weights": shift_weights}
            )

    def _prepared(
        self, X: Any, y: Array, learner: Learner, method: Method, seed: int, clusters: Groups | None
    ) -> tuple[Prepared, Method]:
        data, method = super()._prepared(X, y, learner, method, seed, clusters)
        self._target = Target(y.copy(), data.centre, data.unit, self._range.least, self._range.most)
        return data, method

    def _given(self, frame: pd.DataFrame, y: Array, learner: Learner, method: Method) -> tuple[Prepared, Method]:
        """Two columns are quantiles."""
        data, method = super()._given(frame, y, learner, method)
        is_open = data.X.shape[1] == 2 and "score" not in method.model_fields_set
        return data, method.replace(score="quantile") if is_open else method

    def _responses(self, y: Any, learner: Learner) -> Array:
        return self._range.checked(super()._responses(y, learner))

    def predict(self, X: ArrayLike) -> Array:
        """Return one point prediction per row, in the target's units.

        Parameters
        ----------
        X
            The new rows.
        """
        return super().predict(X).clip(self._range.least, self._range.most)

    def predict_sets(
        self,
        X: ArrayLike,
        alpha: float | None = None,
        groups: ArrayLike | None = None,
        *,
        shift_weights: ArrayLike | None = None,
    ) -> PredictionSets:
        """Return the exact sets at one level; ``sets[i]`` lists row i's intervals.

        Parameters
        ----------
        X
            The new rows.
        alpha
            The level; by default the estimator's own.
        groups
            Their groups, if the fit had ``groups``.
        shift_weights
            Their weights, if the fit had any.
        """
        level = self.alpha if alpha is None else alpha
        if is_several(level):
            raise InputError("predict_sets takes one alpha; predict_interval takes a list")
        with self._query(X, groups, shift_weights) as test:
            method: Any = self.method_
            sets = method.checked_sets(self._train, self._fitted, test, *each_level(level, "alpha"))
        unit, centre = self._data.unit, self._data.centre
        if not method.scales_responses or (unit, centre) != (1, 0):
            sets = (sets if (unit, centre) == (1, 0) else sets.rescaled(unit, centre)).rounded_outwards()
        return self._range.cut(sets)

    def predict_interval(
        self,
        X: ArrayLike,
        alpha: Levels | None = None,
        groups: ArrayLike | None = None,
        *,
        shift_weights: ArrayLike | None = None,
    ) -> Array:
        """Return each set's lower and upper end, with shape (rows, 2); NaN for an empty set.

        For a list of alphas, the shape is (rows, 2, levels), and nothing is fitted again.

        Parameters
        ----------
        X
            The new rows.
        alpha
            The level, or a list of them; by default the estimator's own.
        groups
            Their groups, if the fit had ``groups``.
        shift_weights
            Their weights, if the fit had any.
        """
        levels = self.alpha if alpha is None else alpha
        first, *others = each_level(levels, "alpha")
        hulls = [self.predict_sets(X, first, groups, shift_weights=shift_weights).hull()]
        with checked_already():
            hulls += [self.predict_sets(X, level, groups, shift_weights=shift_weights).hull() for level in others]
        return stacked(hulls, levels)

    def predict_quantiles(
        self,
        X: ArrayLike,
        probabilities: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        shift_weights: ArrayLike | None = None,
    ) -> Array:
        """Return quantiles, with shape (rows, probabilities). They never cross.

        From one half on, the quantile at p is an upper bound with P(y ≤ it) ≥ p. Below that it is a lower bound with
        P(y < it) ≤ p. The method must be ``auto``, ``split``, ``loo-stab`` or ``full-exact``.

        Parameters
        ----------
        X
            The new rows.
        probabilities
            One or several, each strictly between 0 and 1.
        groups
            Their groups, if the fit had ``groups``.
        shift_weights
            Their weights, if the fit had any.
        """
        asked = each_level(np.atleast_1d(probabilities).tolist(), "a quantile's probability")
        with self._query(X, groups, shift_weights) as test:
            return quantiles_of(self.method_, self._train, self._fitted, test, asked, self._target)

    def predict_cdf(
        self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None, *, shift_weights: ArrayLike | None = None
    ) -> Array:
        """Return each row's probability of a response of at most ``y``.

        It agrees with ``predict_quantiles``, whose methods and proof it shares. That proof is of the tails, on average
        over rows: a probability at one threshold is an estimate. ``target_range`` lets it keep the mass at an end.

        Parameters
        ----------
        X
            The new rows.
        y
            One value, or one for each row.
        groups
            Their groups, if the fit had ``groups``.
        shift_weights
            Their weights, if the fit had any.
        """
        with self._query(X, groups, shift_weights) as test:
            asked = replace(test, thresholds=number_per_row(y, "y", len(test.X)))
            return distribution_of(self.method_, self._train, self._fitted, asked, self._target)

    def _coverage(self, X: Any, y: Any, alpha: float, groups: Any, shift_weights: Any) -> Coverage:
        return self.outcome_of(
            self.predict(X), self.predict_sets(X, alpha, groups, shift_weights=shift_weights), y, alpha
        )

    def outcome_of(self, predictions: Array, sets: PredictionSets, y: Any, alpha: float) -> Coverage:
        """How these answers did on rows with the responses ``y``."""
        covered, lengths = sets.contains(as_finite(one_per_row(y, "y", len(sets)), "y", 1)), sets.lengths()
        slices = Slices(predictions=predictions, widths=lengths)
        return Coverage(covered, lengths, slices, alpha, self.calibration_sizes())
