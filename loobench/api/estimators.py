"""Conformal intervals and screening as scikit-learn estimators."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from loobench.api.base import ConformalEstimator
from loobench.api.groups import covering_by, groups_of, new_groups
from loobench.core.arrays import Array, Mask, as_finite
from loobench.core.errors import InputError
from loobench.core.method import Query
from loobench.core.quantile import exact_level
from loobench.core.selection import benjamini_hochberg
from loobench.core.sets import PredictionSets
from loobench.methods.grouped import GroupedMethod


class ConformalRegressor(RegressorMixin, ConformalEstimator):  # type: ignore[misc]
    """Prediction intervals that cover a new response with probability 1 − alpha.

    The guarantee assumes that training rows and new rows are exchangeable.

    Parameters
    ----------
    learner : Learner, str or scikit-learn regressor, default="rlm"
    method : IntervalMethod or str, default="loo-stab"
        ``"auto"`` brings its own model, and is the best choice for a table that you know little of.
    alpha : float, default=0.1
        The share of responses that may be missed.
    prepare : bool, default=True
        Scale, fill, encode and tune on random pilot rows, which then give no calibration score. The
        learner's parameters then apply to the scaled data. If False, X and y are used as they are.
    random_state : int, RandomState or None, default=None
    by : str or int, default=None
        A column of X, by name or position. Each of its values is then a group, within which the intervals
        cover. For groups that are no column of X, pass ``groups`` to ``fit`` and to the predictions.
    verbose : bool, default=False
        Whether a long fit shows its progress on standard error.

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
        alpha: float = 0.1,
        prepare: bool = True,
        random_state: Any = None,
        by: Any = None,
        verbose: bool = False,
    ) -> None:
        self.learner = learner
        self.method = method
        self.alpha = alpha
        self.prepare = prepare
        self.random_state = random_state
        self.by = by
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Do all the work that needs no new row. For ``loo-stab`` that is its only fit."""
        exact_level(self.alpha)
        learner, method = self._components()
        # A subclass written before `by` and `verbose` may not set them.
        self._by = getattr(self, "by", None)
        names = groups_of(X, self._by, groups)
        method = covering_by(method, None if names is None else "group", GroupedMethod)
        return self._fit(X, y, learner, method, names, getattr(self, "verbose", False))

    def predict_sets(self, X: ArrayLike, alpha: float | None = None, groups: ArrayLike | None = None) -> PredictionSets:
        """Return the exact sets; ``sets[i]`` lists row i's intervals."""
        encoded = self._encoded(X)
        names = new_groups(X, self._by, groups, self._train, len(encoded))
        alpha = self.alpha if alpha is None else alpha
        exact_level(alpha)
        method: Any = self.method_
        sets = method.checked_sets(self._train, self._fitted, Query(encoded, groups=names), alpha)
        return sets.rescaled(self._data.unit, self._data.centre).rounded_outwards()

    def predict_interval(self, X: ArrayLike, alpha: float | None = None, groups: ArrayLike | None = None) -> Array:
        """Return each set's lower and upper end, with shape (rows, 2); NaN for an empty set."""
        # A subclass's predict_sets may take no groups.
        return (self.predict_sets(X, alpha) if groups is None else self.predict_sets(X, alpha, groups)).hull()


class ConformalSelector(ConformalEstimator):
    """Select the rows whose response exceeds a threshold, at a false discovery rate of q.

    Parameters
    ----------
    learner : Learner, str or scikit-learn regressor, default="rlm"
    method : ScreeningMethod or str, default="cfbh"
        ``cfbh``, ``pooled-cfbh`` and ``auto``, which chooses between them, have a proof of FDR control.
    q : float, default=0.1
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
        q: float = 0.1,
        score_name: str = "clip",
        prepare: bool = True,
        random_state: Any = None,
    ) -> None:
        self.learner = learner
        self.method = method
        self.q = q
        self.score_name = score_name
        self.prepare = prepare
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Do all the work that needs no new row."""
        exact_level(self.q, "q")
        if self.score_name not in ("clip", "residual"):
            raise InputError(f"score_name must be 'clip' or 'residual', got {self.score_name!r}")
        return self._fit(X, y, *self._components())

    def _configured(self, method: Any) -> Any:
        return method if "score" in method.model_fields_set else method.replace(score=self.score_name)

    def p_values(self, X: ArrayLike, threshold: ArrayLike = 0) -> Array:
        """Return each row's p-value for "the response is at most ``threshold``" (one value, or one a row)."""
        encoded, thresholds = self._encoded(X), as_finite(threshold, "threshold", 1)
        if len(thresholds) not in (1, len(encoded)):
            raise InputError(
                f"threshold must be one number or one a row, got {len(thresholds)} for {len(encoded)} rows"
            )
        scaled = np.full(len(encoded), (thresholds - self._data.centre) / self._data.unit)
        method: Any = self.method_
        return method.checked_p_values(self._train, self._fitted, Query(encoded, thresholds=scaled))

    def select(self, X: ArrayLike, threshold: ArrayLike = 0, q: float | None = None) -> Mask:
        """Return which rows Benjamini–Hochberg selects. This depends on the whole batch."""
        return benjamini_hochberg(self.p_values(X, threshold), self.q if q is None else q)
