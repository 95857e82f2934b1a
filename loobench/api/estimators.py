"""Conformal intervals and screening as scikit-learn estimators."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_array, check_random_state, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from loobench.api.preparation import Prepared, pilot_rows, prepare, typed_frame
from loobench.core.arrays import Array, Mask, as_finite, as_floats, as_training_data
from loobench.core.component import Component
from loobench.core.errors import InputError, Unsupported
from loobench.core.learner import Learner
from loobench.core.metered import MeteredLearner
from loobench.core.method import Method, Query
from loobench.core.quantile import exact_level
from loobench.core.selection import benjamini_hochberg
from loobench.core.sets import PredictionSets
from loobench.core.training import Training
from loobench.registry import Kind, create_installed

_OWNERS: tuple[Kind, ...] = ("learner", "method")


def _nested_parameters(prefix: str, component: Component) -> dict[str, Any]:
    parameters = {}
    for name, value in component:
        parameters[f"{prefix}__{name}"] = value
        if isinstance(value, Component):
            parameters |= _nested_parameters(f"{prefix}__{name}", value)
    return parameters


def _changed(component: Component, changes: dict[str, Any]) -> Component:
    """A copy with these changes, of which ``score__floor`` would be one to the component nested as ``score``."""
    component = component.replace(**{name: value for name, value in changes.items() if "__" not in name})
    for name in {key.partition("__")[0] for key in changes if "__" in key}:
        if not isinstance(inner := getattr(component, name, None), Component):
            raise InputError(f"{component.name} has no component as its parameter {name!r}")
        own = {key.partition("__")[2]: value for key, value in changes.items() if key.startswith(f"{name}__")}
        component = component.replace(**{name: _changed(inner, own)})
    return component


def _pilot_of(fitted: Any, train: Training) -> int:
    """A method may have enlarged the pilot, and then keeps the rows as it ordered them."""
    own = getattr(fitted, "train", None)
    return own.pilot if isinstance(own, Training) else train.pilot


class _ConformalEstimator(BaseEstimator):  # type: ignore[misc]
    _task: ClassVar[str]
    learner: Any
    method: Any
    prepare: bool
    random_state: Any

    def _components(self) -> tuple[Learner, Any]:
        learner, method = self.learner, self.method
        if isinstance(learner, str):
            learner = create_installed("learner", learner)
        elif not isinstance(learner, Learner):
            learner = create_installed("learner", "sklearn", {"estimator": learner})
        if not isinstance(method, Method):
            method = create_installed("method", str(method), task=self._task)
        if method.task != self._task:
            raise InputError(f"method {method.name!r} is for {method.task}, not for {self._task}")
        if method.needs_test_labels:
            raise InputError(f"method {method.name!r} needs the new rows' responses, so it serves benchmarks only")
        if obstacle := method.obstacle(learner):
            instead = "split" if self._task == "intervals" else "cfbh"
            advice = f". Method {instead!r} works with any learner" if method.needs_bound else ""
            raise Unsupported(obstacle + advice)
        return learner, method

    def _fit(self, X: Any, y: Any, learner: Learner, method: Method) -> Self:
        if y is None:
            raise InputError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        X = self._validated(X, reset=True)
        y = as_floats(column_or_1d(check_array(y, ensure_2d=False, dtype=np.float64, input_name="y"), warn=True))
        if len(X) != len(y):
            raise InputError(f"X and y must have equal lengths, but X has {len(X)} rows and y has {len(y)}")
        if len(y) < 2:
            raise InputError("conformal prediction needs several rows, got 1 sample")
        given = isinstance(self.random_state, int | np.integer) and 0 <= self.random_state < 2**32
        seed = int(self.random_state if given else check_random_state(self.random_state).randint(2**31))
        if self.prepare:
            # A screening response of zeros and ones keeps its meaning, which full-cfbh relies on.
            pilot = pilot_rows(len(y), seed)
            binary = self._task == "screening" and np.isin(y[pilot], (0.0, 1.0)).all()
            data = prepare(typed_frame(X, pilot=pilot), y, learner, seed, scale_response=not binary)
        else:
            data = Prepared(*as_training_data(X.copy(), y.copy()), 0, learner)
        train = Training(MeteredLearner(data.learner), data.X, data.y, seed, data.pilot)
        fitted = method.fit(train)
        self._model = getattr(fitted, "model", None) or train.learner.fit(train.X, train.y, seed)
        self._data, self._train, self._fitted = data, train, fitted
        self.learner_, self.method_, self.n_pilot_ = data.learner, method, _pilot_of(fitted, train)
        guarantee = method.guarantee_with(data.learner)
        self.guarantee_, self.guarantee_note_ = guarantee.label, guarantee.note
        return self

    def _validated(self, X: Any, *, reset: bool) -> Any:
        prepared = self.prepare if reset else self._data.encoder is not None
        if not prepared:
            return as_floats(validate_data(self, X, reset=reset, dtype=np.float64))
        if isinstance(X, pd.DataFrame) and X.size:
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            X = validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")
            X = pd.DataFrame(X, copy=False)
        return X

    def _encoded(self, X: Any) -> Array:
        check_is_fitted(self, "guarantee_")
        X, encoder = self._validated(X, reset=False), self._data.encoder
        return encoder.transform(typed_frame(X, encoder)) if encoder else X

    def predict(self, X: ArrayLike) -> Array:
        """Return one point prediction a row, in the target's units."""
        encoded = self._encoded(X)
        return self._model.predict(encoded) * self._data.unit + self._data.centre

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters; with ``deep``, also a learner's or method's own, as ``learner__l2``."""
        parameters = super().get_params(deep)
        for owner in _OWNERS:
            if deep and isinstance(component := parameters[owner], Component):
                parameters |= _nested_parameters(owner, component)
        return parameters

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Learners and methods are immutable, so a nested change makes a new one."""
        for owner in _OWNERS:
            component = params.get(owner, getattr(self, owner))
            nested = {key: key.removeprefix(f"{owner}__") for key in params if key.startswith(f"{owner}__")}
            if nested and isinstance(component, str):
                component = create_installed(owner, component, task=self._task)
            if nested and isinstance(component, Component):
                params[owner] = _changed(component, {name: params.pop(key) for key, name in nested.items()})
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = bool(self.prepare)
        tags.target_tags.required = True
        return tags


class ConformalRegressor(RegressorMixin, _ConformalEstimator):  # type: ignore[misc]
    """Prediction intervals that cover a new response with probability 1 − alpha.

    The guarantee assumes that training rows and new rows are exchangeable.

    Parameters
    ----------
    learner : Learner, str or scikit-learn regressor, default="rlm"
    method : IntervalMethod or str, default="loo-stab"
    alpha : float, default=0.1
        The share of responses that may be missed.
    prepare : bool, default=True
        Scale, fill, encode and tune on random pilot rows, which then give no calibration score. The
        learner's parameters then apply to the scaled data. If False, X and y are used as they are.
    random_state : int, RandomState or None, default=None

    Attributes
    ----------
    guarantee_ : str
        ``exact``, ``probabilistic`` or ``heuristic``; ``guarantee_note_`` says it in words.
    learner_, method_
        What was used, tuned parameters included.
    n_pilot_ : int
        The number of pilot rows.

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
    ) -> None:
        self.learner = learner
        self.method = method
        self.alpha = alpha
        self.prepare = prepare
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Do all the work that needs no new row. For ``loo-stab`` that is its only fit."""
        exact_level(self.alpha)
        return self._fit(X, y, *self._components())

    def predict_sets(self, X: ArrayLike, alpha: float | None = None) -> PredictionSets:
        """Return the exact sets; ``sets[i]`` lists row i's intervals."""
        test, alpha = Query(self._encoded(X)), self.alpha if alpha is None else alpha
        exact_level(alpha)
        method: Any = self.method_
        sets = method.checked_sets(self._train, self._fitted, test, alpha)
        return sets.rescaled(self._data.unit, self._data.centre).rounded_outwards()

    def predict_interval(self, X: ArrayLike, alpha: float | None = None) -> Array:
        """Return each set's lower and upper end, with shape (rows, 2); NaN for an empty set."""
        return self.predict_sets(X, alpha).hull()


class ConformalSelector(_ConformalEstimator):
    """Select the rows whose response exceeds a threshold, at a false discovery rate of q.

    Parameters
    ----------
    learner : Learner, str or scikit-learn regressor, default="rlm"
    method : ScreeningMethod or str, default="cfbh"
        Only ``cfbh`` has a proof of FDR control.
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
        learner, method = self._components()
        if "score" not in method.model_fields_set:
            method = method.replace(score=self.score_name)
        return self._fit(X, y, learner, method)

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
        """Return which rows Benjamini–Hochberg selects. Unlike a p-value, this depends on the whole batch."""
        return benjamini_hochberg(self.p_values(X, threshold), self.q if q is None else q)
