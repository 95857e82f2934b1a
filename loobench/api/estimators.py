"""Conformal intervals and screening as scikit-learn estimators."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from loobench.api.base import ConformalEstimator
from loobench.api.groups import covering_by, groups_of, new_groups
from loobench.api.levels import Levels, each_level, is_several, stacked
from loobench.api.ranges import TargetRange
from loobench.api.routes import Preparation
from loobench.core.arrays import Array, Mask, as_finite
from loobench.core.errors import InputError
from loobench.core.learner import Learner
from loobench.core.method import Query
from loobench.core.selection import benjamini_hochberg
from loobench.core.sets import PredictionSets
from loobench.methods.grouped import GroupedMethod


class ConformalRegressor(RegressorMixin, ConformalEstimator):  # type: ignore[misc]
    """Prediction intervals that cover a new response with probability 1 − alpha.

    The guarantee assumes that training rows and new rows are exchangeable.

    Parameters
    ----------
    learner : Learner, str or scikit-learn regressor, default="rlm"
        A fitted model, wrapped in scikit-learn's ``FrozenEstimator``, is not refitted, and all rows calibrate it.
    method : IntervalMethod or str, default="loo-stab"
        ``"auto"`` brings its own model, and is the best choice for a table that you know little of.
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

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> model = ConformalRegressor(random_state=0).fit(X[:400], y[:400])
    >>> model.predict_interval(X[400:]).shape, model.guarantee_
    ((42, 2), 'exact')
    """

    _task = "intervals"

    def __init__(
        self,
        learner: Any = "rlm",
        method: Any = "loo-stab",
        alpha: Levels = 0.1,
        prepare: Preparation = "auto",
        random_state: Any = None,
        by: Any = None,
        verbose: bool = False,
        target_range: tuple[float | None, float | None] | None = None,
    ) -> None:
        self.learner = learner
        self.method = method
        self.alpha = alpha
        self.prepare = prepare
        self.random_state = random_state
        self.by = by
        self.verbose = verbose
        self.target_range = target_range

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Do all the work that needs no new row. For ``loo-stab`` that is its only fit.

        ``sample_weight`` is passed to the fit of a scikit-learn estimator under ``split``.
        """
        each_level(self.alpha, "alpha")
        learner, method = self._components()
        with self._whole_or_not_at_all():
            # A subclass written before `by` and `target_range` may not set them.
            self._by, self._range = getattr(self, "by", None), TargetRange.of(getattr(self, "target_range", None))
            names = groups_of(X, self._by, groups)
            method = covering_by(method, None if names is None else "group", GroupedMethod)
            return self._fit(X, y, learner, method, names, fit_params)

    def _responses(self, y: Any, learner: Learner) -> Array:
        return self._range.checked(super()._responses(y, learner))

    def predict(self, X: ArrayLike) -> Array:
        """Return one point prediction per row, in the target's units."""
        return super().predict(X).clip(self._range.least, self._range.most)

    def predict_sets(self, X: ArrayLike, alpha: float | None = None, groups: ArrayLike | None = None) -> PredictionSets:
        """Return the exact sets at one level; ``sets[i]`` lists row i's intervals."""
        level = self.alpha if alpha is None else alpha
        if is_several(level):
            raise InputError("predict_sets takes one alpha; predict_interval takes a list")
        with self._new_rows(X) as encoded:
            test = Query(encoded, groups=new_groups(X, self._by, groups, self._train, len(encoded)))
            method: Any = self.method_
            sets = method.checked_sets(self._train, self._fitted, test, *each_level(level, "alpha"))
        if not method.scales_responses:
            sets = sets.rescaled(self._data.unit, self._data.centre).rounded_outwards()
        return self._range.cut(sets)

    def predict_interval(self, X: ArrayLike, alpha: Levels | None = None, groups: ArrayLike | None = None) -> Array:
        """Return each set's lower and upper end, with shape (rows, 2); NaN for an empty set.

        For a list of alphas, the shape is (rows, 2, levels), and nothing is fitted again.
        """
        levels = self.alpha if alpha is None else alpha
        # A subclass's predict_sets may take no groups.
        grouped = () if groups is None else (groups,)
        return stacked([self.predict_sets(X, level, *grouped).hull() for level in each_level(levels, "alpha")], levels)


class ConformalSelector(ConformalEstimator):
    """Select the rows whose response exceeds a threshold, at a false discovery rate of q.

    Parameters
    ----------
    learner : Learner, str or scikit-learn regressor, default="rlm"
        As for ``ConformalRegressor``.
    method : ScreeningMethod or str, default="cfbh"
        ``cfbh``, ``pooled-cfbh`` and ``auto``, which chooses between them, have a proof of FDR control.
    q : float or list of float, default=0.1
        The false discovery rate.
    score_name : {"clip", "residual"}, default="clip"
        ``clip`` has more power but needs one threshold for all rows. A method object that sets its
        own ``score`` keeps it.
    prepare, random_state
        As for ``ConformalRegressor``, whose attributes this estimator has too.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> picker = ConformalSelector(random_state=0).fit(X[::2], y[::2])
    >>> picker.select(X[1::2], threshold=0).dtype
    dtype('bool')
    """

    _task = "screening"

    def __init__(
        self,
        learner: Any = "rlm",
        method: Any = "cfbh",
        q: Levels = 0.1,
        score_name: str = "clip",
        prepare: Preparation = "auto",
        random_state: Any = None,
    ) -> None:
        self.learner = learner
        self.method = method
        self.q = q
        self.score_name = score_name
        self.prepare = prepare
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, **fit_params: Any) -> Self:
        """Do all the work that needs no new row. ``sample_weight`` goes to a scikit-learn estimator under ``cfbh``."""
        each_level(self.q, "q")
        if self.score_name not in ("clip", "residual"):
            raise InputError(f"score_name must be 'clip' or 'residual', got {self.score_name!r}")
        with self._whole_or_not_at_all():
            return self._fit(X, y, *self._components(), None, fit_params)

    def _needed_rows(self) -> int:
        return 0

    def _configured(self, method: Any) -> Any:
        return method if "score" in method.model_fields_set else method.replace(score=self.score_name)

    def p_values(self, X: ArrayLike, threshold: ArrayLike = 0) -> Array:
        """Return each row's p-value for "the response is at most ``threshold``" (one value, or one per row)."""
        with self._new_rows(X) as encoded:
            thresholds = as_finite(threshold, "threshold", 1)
            if len(thresholds) not in (1, len(encoded)):
                raise InputError(
                    f"threshold must be one number or one per row, got {len(thresholds)} for {len(encoded)} rows"
                )
            scaled = np.full(len(encoded), (thresholds - self._data.centre) / self._data.unit)
            method: Any = self.method_
            return method.checked_p_values(self._train, self._fitted, Query(encoded, thresholds=scaled))

    def select(self, X: ArrayLike, threshold: ArrayLike = 0, q: Levels | None = None) -> Mask:
        """Return which rows Benjamini–Hochberg selects. This depends on the whole batch.

        For a list of rates, the shape is (rows, levels).
        """
        levels, p_values = self.q if q is None else q, self.p_values(X, threshold)
        return stacked([benjamini_hochberg(p_values, level) for level in each_level(levels, "q")], levels)
