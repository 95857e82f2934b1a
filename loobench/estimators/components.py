"""The learner and the method that an estimator's parameters stand for."""

from typing import Any, Literal, Self

from scipy import sparse

from loobench.core.component import Component
from loobench.core.errors import InputError, LoobenchError, Unsupported
from loobench.core.learner import Learner
from loobench.core.method import Method
from loobench.core.quantile import rows_needed
from loobench.core.task import Task
from loobench.estimators.own_learner import is_frozen
from loobench.estimators.parameters import changed, each_level, nested_parameters
from loobench.estimators.prefit import split_method
from loobench.estimators.routes import Preparation, route_for
from loobench.estimators.saving import Savable
from loobench.estimators.weighting import weighted_method
from loobench.methods.auto.users_model import AroundLearner
from loobench.registry import Kind, create_installed

_OWNERS: tuple[Kind, ...] = ("learner", "method")
Shift = Literal["estimate"] | None


class WithComponents(Savable):
    """An estimator whose parameters name a learner and a method, or hold them."""

    task: Any
    learner: Any
    method: Any
    prepare: Preparation
    shift: Shift

    @property
    def _task(self) -> Task:
        return self.task

    def _chosen(self) -> tuple[Any, Any]:
        """The learner and the method as the user gave them, or the usual ones."""
        return "rlm" if self.learner is None else self.learner, self.method

    def _components(self) -> tuple[Learner, Any]:
        learner, method = self._chosen()
        if isinstance(learner, str):
            learner = create_installed("learner", learner)
        elif not isinstance(learner, Learner):
            learner = create_installed("learner", "sklearn", {"estimator": learner})
        if method is None:
            method = self._usual_method(learner)
        if not isinstance(method, Method):
            method = create_installed("method", str(method), task=self._task.name)
        if method.task != self._task.name:
            raise InputError(f"method {method.name!r} is for {method.task}, not for {self._task.name}")
        if method.needs_test_labels:
            raise InputError(f"method {method.name!r} needs the new rows' responses, so it serves benchmarks only")
        if isinstance(method, AroundLearner) and self.learner is not None and "models" not in method.model_fields_set:
            method = method.replace(models="learner")
        method = self._configured(split_method(method) if is_prefit(learner, method) else method)
        if obstacle := method.obstacle(learner):
            advice = f". Method {self._task.baseline!r} works with any learner" if method.needs_bound else ""
            raise Unsupported(obstacle + advice)
        return learner, method

    def _usual_method(self, learner: Learner) -> str:
        return self._task.baseline

    def _configured(self, method: Any) -> Any:
        """The method, with those of the estimator's own parameters that are the method's business."""
        return method.with_calibration_rows(self._needed_rows())

    def _weighted(self, method: Method, *, has_weights: bool, has_clusters: bool) -> Method:
        return weighted_method(method, self.shift, has_weights=has_weights, has_clusters=has_clusters)

    def _needed_rows(self) -> int:
        """How many calibration rows give a finite answer at every level."""
        return rows_needed(min(each_level(self.alpha, "alpha")))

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
            component = self._components()[_OWNERS.index(owner)] if nested and component is None else component
            if nested and isinstance(component, str):
                component = create_installed(owner, component, task=self._task.name)
            if nested and isinstance(component, Component):
                params[owner] = changed(component, {name: params.pop(key) for key, name in nested.items()})
        return super().set_params(**params)

    def _takes_sparse(self) -> bool:
        # scikit-learn asks for the tags at every call, so the usual case builds no components.
        if not hasattr(self.learner, "get_params"):
            return False
        try:
            return route_for(sparse.csr_matrix((1, 1)), self.prepare, *self._components()) == "own"
        except LoobenchError:
            return False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = bool(self.prepare)
        tags.input_tags.sparse = self._takes_sparse()
        tags.target_tags.required = True
        return tags


def is_prefit(learner: Learner, method: Method) -> bool:
    return method.uses_learner and (learner.fits_nothing or is_frozen(learner))
