"""What the estimators share: choosing components, preparing rows, and the one fit."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, check_random_state, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from loobench.api.parameters import changed, nested_parameters
from loobench.api.preparation import Prepared, prepare, typed_frame
from loobench.api.progress import ProgressLines
from loobench.core.arrays import Array, Groups, as_floats, as_training_data
from loobench.core.component import Component
from loobench.core.errors import InputError, Unsupported
from loobench.core.learner import Learner
from loobench.core.method import Method
from loobench.core.quantile import exact_level
from loobench.core.training import Training
from loobench.methods.piloted import Piloted
from loobench.registry import Kind, create_installed

_OWNERS: tuple[Kind, ...] = ("learner", "method")


class ConformalEstimator(BaseEstimator):  # type: ignore[misc]
    _task: ClassVar[str]
    learner: Any
    method: Any
    prepare: bool
    random_state: Any

    def _chosen(self) -> tuple[Any, Any]:
        """The learner and the method as the user gave them."""
        return self.learner, self.method

    def _components(self) -> tuple[Learner, Any]:
        learner, method = self._chosen()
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
        method = self._configured(method)
        if obstacle := method.obstacle(learner):
            instead = create_installed("task", self._task).baseline
            advice = f". Method {instead!r} works with any learner" if method.needs_bound else ""
            raise Unsupported(obstacle + advice)
        return learner, method

    def _configured(self, method: Any) -> Any:
        """The method, with those of the estimator's own parameters that are the method's business."""
        if isinstance(method, Piloted) and "fewest_scored" not in method.model_fields_set:
            return method.replace(fewest_scored=math.ceil(1 / exact_level(self.alpha)) - 1)
        return method

    def _fit(
        self, X: Any, y: Any, learner: Learner, method: Method, groups: Groups | None = None, verbose: bool = False
    ) -> Self:
        X, y = self._training_rows(X, y)
        if groups is not None and len(groups) != len(y):
            raise InputError(f"groups must hold one value a row, got {len(groups)} for {len(y)} rows")
        seed = self._seed()
        if self.prepare:
            data = prepare(X, y, learner, method, seed)
            groups = None if groups is None else groups[data.order]
        else:
            data = Prepared(*as_training_data(X.copy(), y.copy()), 0, learner)
        train = self._training(data, seed, groups)
        fitted = method.fit(replace(train, progress=ProgressLines()) if verbose else train)
        self._model = getattr(fitted, "model", None) or self._point_model(train)
        self._data, self._train, self._fitted = data, train, fitted
        self.learner_, self.method_, self.n_pilot_ = train.learner.component, method, _pilot_of(fitted, train)
        self.choice_ = getattr(fitted, "choice", "")
        guarantee = method.guarantee_with(self.learner_)
        self.guarantee_, self.guarantee_note_ = guarantee.label, guarantee.note
        return self

    def _training(self, data: Prepared, seed: int, groups: Groups | None) -> Training:
        return Training.of(data.learner, data.X, data.y, seed, data.pilot, groups)

    def _point_model(self, train: Training) -> Any:
        """The model for ``predict``, under a method that keeps none."""
        return train.learner.fit(train.X, train.y, train.seed)

    def _responses(self, y: Any) -> Array:
        return as_floats(column_or_1d(check_array(y, ensure_2d=False, dtype=np.float64, input_name="y"), warn=True))

    def _training_rows(self, X: Any, y: Any) -> tuple[Any, Array]:
        if y is None:
            raise InputError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        X = self._validated(X, reset=True)
        y = self._responses(y)
        if len(X) != len(y):
            raise InputError(f"X and y must have equal lengths, but X has {len(X)} rows and y has {len(y)}")
        if len(y) < 2:
            raise InputError("conformal prediction needs several rows, got 1 sample")
        return X, y

    def _seed(self) -> int:
        if isinstance(self.random_state, int | np.integer) and 0 <= self.random_state < 2**32:
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31))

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
                parameters |= nested_parameters(owner, component)
        return parameters

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Learners and methods are immutable, so a nested change makes a new one."""
        for owner in _OWNERS:
            component = params.get(owner, getattr(self, owner))
            nested = {key: key.removeprefix(f"{owner}__") for key in params if key.startswith(f"{owner}__")}
            if nested and isinstance(component, str):
                component = create_installed(owner, component, task=self._task)
            if nested and isinstance(component, Component):
                params[owner] = changed(component, {name: params.pop(key) for key, name in nested.items()})
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = bool(self.prepare)
        tags.target_tags.required = True
        return tags


def _pilot_of(fitted: Any, train: Training) -> int:
    """A method may have enlarged the pilot, and then keeps the rows as it ordered them."""
    own = getattr(fitted, "train", None)
    return own.pilot if isinstance(own, Training) else train.pilot
