"""Any scikit-learn regressor as a learner."""

from typing import Any, Self

from pydantic import model_validator

from loobench.core.arrays import Array, as_training_data
from loobench.core.learner import Learner, Model
from loobench.learners.estimators import build_estimator, named_modules, seed_parameters


class SklearnLearner(Learner):
    """Any scikit-learn regressor or pipeline. It has no stability bound.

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
        build_estimator(self.estimator, self.params)
        return self

    def fit(self, X: Array, y: Array, seed: int = 0) -> Model:
        estimator = build_estimator(self.estimator, self.params)
        estimator.set_params(**dict.fromkeys(seed_parameters(estimator), seed % 2**32))
        estimator.fit(*as_training_data(X, y))
        return estimator

    def imported_modules(self) -> tuple[str, ...]:
        return tuple(named_modules({"estimator": self.estimator, "params": self.params}))
