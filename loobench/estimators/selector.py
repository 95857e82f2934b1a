"""Conformal screening as a scikit-learn estimator."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import column_or_1d
from sklearn.utils.validation import check_is_fitted

from loobench.core.arrays import Array, Mask, as_finite, as_floats
from loobench.core.errors import InputError, Unsupported
from loobench.core.learner import Learner
from loobench.core.method import Method, Query
from loobench.core.training import Training
from loobench.core.wording import listed
from loobench.diagnostics.findings import CheckResult
from loobench.estimators.base import ConformalEstimator
from loobench.estimators.checking import checked_already
from loobench.estimators.components import Shift
from loobench.estimators.covering import further_slices, number_per_row, one_per_row
from loobench.estimators.parameters import Levels, each_level, stacked
from loobench.estimators.routes import Preparation, is_text
from loobench.methods.pooled import AutoScreen, own_model
from loobench.tables.checks.coverage import Discoveries, Slices
from loobench.tasks.screening import Screening


class ConformalSelector(ConformalEstimator):
    """Select the rows whose response exceeds a threshold, at a false discovery rate of q.

    Parameters
    ----------
    learner : Learner, str or scikit-learn estimator, default=None
        As for ``ConformalRegressor``. A classifier, fitted or not, serves too, for a response of 0 and 1 or of two
        labels, of which the later in alphabetical order is looked for. None means ``rlm``, but ``auto`` then brings
        its own.
    method : ScreeningMethod or str, default="cfbh"
        ``cfbh``, ``pooled-cfbh`` and ``auto``, which chooses between them, have a proof of FDR control.
    q : float or list of float, default=0.1
        The false discovery rate.
    score_name : {"clip", "residual"}, default="clip"
        ``clip`` has more power but needs one threshold for all rows. A method object that sets its
        own ``score`` keeps it.
    prepare, random_state, keep, shift, auto_check
        As for ``ConformalRegressor``, whose attributes this estimator has too.

    Attributes
    ----------
    threshold_ : float or None
        The threshold that applies where none is given. It is None unless the responses had two values.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> picker = ConformalSelector(random_state=0).fit(X[::2], y[::2])
    >>> picker.select(X[1::2]).dtype
    dtype('bool')
    """

    task = Screening()
    #: If the fit's responses were two labels: those that stand for 0 and for 1.
    _labels: tuple[str, ...] = ()

    def __init__(
        self,
        learner: Any = None,
        method: Any = "cfbh",
        q: Levels = 0.1,
        score_name: str = "clip",
        prepare: Preparation = "auto",
        random_state: Any = None,
        keep: Sequence[Any] = (),
        shift: Shift = None,
        auto_check: bool = True,
    ) -> None:
        self.learner = learner
        self.method = method
        self.q = q
        self.score_name = score_name
        self.prepare = prepare
        self.random_state = random_state
        self.keep = keep
        self.shift = shift
        self.auto_check = auto_check

    def fit(self, X: ArrayLike, y: ArrayLike, *, shift_weights: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Do all the work that needs no new row.

        Parameters
        ----------
        X, y
            The training rows and their responses.
        shift_weights
            As for ``ConformalRegressor.fit``.
        fit_params
            Only ``sample_weight``, which is passed to the fit of a scikit-learn estimator under ``cfbh``.
        """
        each_level(self.q, "q")
        if self.score_name not in ("clip", "residual"):
            raise InputError(f"score_name must be 'clip' or 'residual', got {self.score_name!r}")
        with self._whole_or_not_at_all():
            return self._fit(X, y, *self._components(), None, fit_params | {"shift_weights": shift_weights})

    def _weighted(self, method: Method, *, has_weights: bool, has_clusters: bool) -> Method:
        if has_clusters:
            raise Unsupported(
                "screening has no guarantee for clusters, since the rows of a new cluster tend to be selected "
                "together. Screen one row of each cluster, in training too"
            )
        return super()._weighted(method, has_weights=has_weights, has_clusters=False)

    def _needed_rows(self) -> int:
        return 0

    def _configured(self, method: Any) -> Any:
        if isinstance(method, AutoScreen) and "own_model" not in method.model_fields_set:
            method = method.replace(own_model=self.learner is None)
        return method if "score" in method.model_fields_set else method.replace(score=self.score_name)

    def _responses(self, y: Any, learner: Learner) -> Array:
        self._labels = ()
        is_labels = learner.predicts_mean_class and is_text(y)
        responses = self._label_indicators(y, learner) if is_labels else super()._responses(y, learner)
        self.threshold_ = _threshold_between(np.unique(responses))
        return responses

    def _label_indicators(self, y: Any, learner: Learner) -> Array:
        labels = column_or_1d(y, warn=True)
        classes = set(labels) | set(getattr(learner.estimator, "classes_", ()))  # type: ignore[attr-defined]
        if len(classes) != 2 or not all(isinstance(each, str) for each in classes):
            raise InputError("y must be numbers, or two labels. Give 1 for the rows that are looked for, and else 0")
        self._labels = tuple(sorted(map(str, classes)))
        return as_floats(labels == self._labels[1])

    def _as_numbers(self, y: pd.Series) -> Array:
        """New rows' responses, read as those of the fit were."""
        if not (self._labels and is_text(y)):
            return as_finite(y, "y", 1)
        if len(others := y[~y.isin(self._labels)]):
            raise InputError(f"y has the label {others.iloc[0]!r}, and the fit had {listed(map(repr, self._labels))}")
        return as_floats(y == self._labels[1])

    def _recipe(self) -> dict[str, Any]:
        recipe = super()._recipe()
        return recipe | ({"y": np.array(self._labels)[recipe["y"].astype(np.intp)]} if self._labels else {})

    def _point_model(self, train: Training) -> Any:
        if getattr(self._components()[1], "own_model", False):
            order = np.random.default_rng(train.seed).permutation(len(train.y))
            return train.metered(own_model()).fit(train.X[order], train.y[order], train.seed)
        return super()._point_model(train)

    def _threshold(self, threshold: Any) -> Any:
        check_is_fitted(self, "guarantee_")
        if threshold is None and self.threshold_ is None:
            raise InputError("give a threshold: the value that a response should exceed for its row to be selected")
        return self.threshold_ if threshold is None else threshold

    def share_above(self, threshold: float | None) -> float:
        """The share of the training rows that are of the kind looked for."""
        return float(np.mean(self._train.y > (self._threshold(threshold) - self._data.centre) / self._data.unit))

    @contextmanager
    def _screened(self, X: Any, threshold: Any, shift_weights: Any) -> Iterator[Query]:
        with self._query(X, None, shift_weights) as test:
            thresholds = number_per_row(self._threshold(threshold), "threshold", len(test.X))
            yield replace(test, thresholds=(thresholds - self._data.centre) / self._data.unit)

    def p_values(
        self, X: ArrayLike, threshold: ArrayLike | None = None, *, shift_weights: ArrayLike | None = None
    ) -> Array:
        """Return each row's p-value for "the response is at most ``threshold``".

        Parameters
        ----------
        X
            The new rows.
        threshold
            The value that a response should exceed: one for all rows, or one per row. It may be left out only if
            the fit's responses had two values, of which the greater is then looked for.
        shift_weights
            Their weights, if the fit had any.
        """
        with self._screened(X, threshold, shift_weights) as test:
            method: Any = self.method_
            return method.checked_p_values(self._train, self._fitted, test)

    def select(
        self,
        X: ArrayLike,
        threshold: ArrayLike | None = None,
        q: Levels | None = None,
        *,
        shift_weights: ArrayLike | None = None,
    ) -> Mask:
        """Return which rows Benjamini–Hochberg selects, or its weighted form. This depends on the whole batch.

        For a list of rates, the shape is (rows, levels).

        Parameters
        ----------
        X
            The new rows.
        threshold
            The value that a response should exceed: one for all rows, or one per row. It may be left out only if
            the fit's responses had two values, of which the greater is then looked for.
        q
            The false discovery rate, or a list of them; by default the estimator's own.
        shift_weights
            Their weights, if the fit had any.
        """
        levels = self.q if q is None else q
        return stacked(self.selections(X, threshold, each_level(levels, "q"), shift_weights)[1], levels)

    def selections(self, X: Any, threshold: Any, rates: list[float], shift_weights: Any) -> tuple[Array, list[Mask]]:
        """The p-values, and the selection at each rate."""
        with self._screened(X, threshold, shift_weights) as test:
            method: Any = self.method_
            return method.selections(self._train, self._fitted, test, rates)

    def check(self, X: ArrayLike) -> CheckResult:
        """Test whether new rows are like the training rows, as ``ConformalRegressor.check`` does.

        Parameters
        ----------
        X
            The new rows.
        """
        return self._checked(X, None, None, None)

    def evaluate(
        self,
        X: ArrayLike,
        y: ArrayLike,
        threshold: ArrayLike | None = None,
        *,
        q: float | None = None,
        groups: ArrayLike | None = None,
        times: ArrayLike | None = None,
        shift_weights: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Select among rows that the fit has not seen, and count the errors.

        The slices are as in ``ConformalRegressor.evaluate``. The columns are ``slice``, ``rows``, ``selected``,
        ``fdp`` with its 95% interval from ``low`` to ``high``, and ``power``.

        Parameters
        ----------
        X, y
            The rows and their responses.
        threshold
            The value that a response should exceed: one for all rows, or one per row. It may be left out only if
            the fit's responses had two values, of which the greater is then looked for.
        q
            The false discovery rate; by default the estimator's own, or the first of them.
        groups, times
            Further slices: each group, and five stretches of time.
        shift_weights
            The rows' weights, if the fit had any.
        """
        with checked_already():
            rate = each_level(self.q if q is None else q, "q")[0]
            selected = self.select(X, threshold, rate, shift_weights=shift_weights)
        found = self.outcome_of(self.predict(X), selected, y, threshold, rate)
        self._refuse_seen_rows(X, y)
        return found.sliced(*further_slices(groups, times, len(selected))).table()

    def outcome_of(self, predictions: Array, selected: Mask, y: Any, threshold: Any, rate: float) -> Discoveries:
        """How these answers did on rows with the responses ``y``."""
        responses = self._as_numbers(one_per_row(y, "y", len(selected)))
        wanted = responses > np.asarray(self._threshold(threshold), dtype=float)
        return Discoveries(selected, wanted, Slices(predictions=predictions), rate)


def _threshold_between(values: Array) -> float | None:
    """What parts the two values of a response: 0 if that will do, as for 0 and 1, or else the lesser."""
    if np.isin(values, (0, 1)).all():
        return 0.0
    if len(values) != 2:
        return None
    return 0.0 if values[0] <= 0 < values[1] else float(values[0])
