"""Conformal screening as a scikit-learn estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from loobench.core.arrays import Array, Mask, as_finite
from loobench.core.errors import InputError
from loobench.core.quantile import benjamini_hochberg
from loobench.estimators.base import ConformalEstimator
from loobench.estimators.levels import Levels, each_level, stacked
from loobench.estimators.routes import Preparation
from loobench.tasks.screening import Screening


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
    prepare, random_state, keep
        As for ``ConformalRegressor``, whose attributes this estimator has too.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> picker = ConformalSelector(random_state=0).fit(X[::2], y[::2])
    >>> picker.select(X[1::2], threshold=0).dtype
    dtype('bool')
    """

    _task = Screening()

    def __init__(
        self,
        learner: Any = "rlm",
        method: Any = "cfbh",
        q: Levels = 0.1,
        score_name: str = "clip",
        prepare: Preparation = "auto",
        random_state: Any = None,
        keep: Sequence[Any] = (),
    ) -> None:
        self.learner = learner
        self.method = method
        self.q = q
        self.score_name = score_name
        self.prepare = prepare
        self.random_state = random_state
        self.keep = keep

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
        with self._new_rows(X) as test:
            thresholds = as_finite(threshold, "threshold", 1)
            if len(thresholds) not in (1, len(test.X)):
                raise InputError(
                    f"threshold must be one number or one per row, got {len(thresholds)} for {len(test.X)} rows"
                )
            scaled = np.full(len(test.X), (thresholds - self._data.centre) / self._data.unit)
            method: Any = self.method_
            return method.checked_p_values(self._train, self._fitted, replace(test, thresholds=scaled))

    def select(self, X: ArrayLike, threshold: ArrayLike = 0, q: Levels | None = None) -> Mask:
        """Return which rows Benjamini–Hochberg selects. This depends on the whole batch.

        For a list of rates, the shape is (rows, levels).
        """
        levels, p_values = self.q if q is None else q, self.p_values(X, threshold)
        return stacked([benjamini_hochberg(p_values, level) for level in each_level(levels, "q")], levels)
