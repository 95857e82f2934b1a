"""Any scikit-learn estimator as a learner."""

from functools import cached_property
from typing import Any, Self

from pydantic import model_validator

from loobench.core.arrays import Array, Indices, as_training_data
from loobench.core.errors import Unsupported
from loobench.core.learner import Learner, Model
from loobench.learners.estimators import FittedClassifier, build_estimator, named_modules, seed_parameters


class SklearnLearner(Learner):
    """Any scikit-learn regressor, classifier or pipeline. It has no stability bound.

    Parameters
    ----------
    estimator
        An import path, a list of steps for a pipeline, or an estimator object.
    params
        Its parameters. A ``random_state`` left unset follows the trial's seed.
    """

    name = "sklearn"

    estimator: Any = "sklearn.linear_model.Ridge"
    params: dict[str, Any] = {}

    @model_validator(mode="after")
    def _estimator_can_be_built(self) -> Self:
        self._built(0)
        return self

    def _built(self, seed: int) -> Any:
        estimator = build_estimator(self.estimator, self.params, may_classify=True)
        estimator.set_params(**dict.fromkeys(seed_parameters(estimator), seed % 2**32))
        return estimator

    @cached_property
    def classifies(self) -> bool:
        from sklearn.base import is_classifier

        return bool(is_classifier(self._built(0)))

    @property
    def regresses(self) -> bool:
        return not self.classifies

    def fit(self, X: Array, y: Array, seed: int = 0) -> Model:
        if self.classifies:
            raise Unsupported("parameter 'estimator' is a classifier, and this task needs a scikit-learn regressor")
        estimator = self._built(seed)
        estimator.fit(*as_training_data(X, y))
        return estimator

    def fit_classes(self, X: Array, codes: Indices, classes: int, seed: int = 0) -> FittedClassifier:
        return FittedClassifier.fit(self._built(seed), X, codes, classes)

    def imported_modules(self) -> tuple[str, ...]:
        return tuple(named_modules({"estimator": self.estimator, "params": self.params}))
