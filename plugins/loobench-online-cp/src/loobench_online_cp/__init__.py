"""Full conformal ridge regression from online-cp, as a loobench plugin."""

from typing import Any

import numpy as np
from pydantic import PositiveFloat

from loobench import IntervalMethod, PredictionSets, Query, Training, hookimpl


class OnlineRidge(IntervalMethod):
    """online-cp's full conformal ridge regression, which calibrates each tail at alpha / 2."""

    name = "online-cp-ridge"
    guarantee = "exact"
    guarantee_note = "coverage is at least 1 − alpha"
    uses_learner = False

    penalty: PositiveFloat = 0.1
    studentised: bool = True

    def fit(self, train: Training) -> Any:
        from online_cp import ConformalRidgeRegressor

        # It scores every row that it is given, so it cannot be given the pilot.
        regressor = ConformalRidgeRegressor(a=self.penalty, studentised=self.studentised, warnings=False)
        regressor.learn_initial_training_set(train.X[train.scored], train.y[train.scored])
        return regressor

    def predict_sets(self, train: Training, fitted: Any, test: Query, alpha: float) -> PredictionSets:
        found = [fitted.predict(x, epsilon=alpha).intervals for x in test.X]
        ends = [(pieces[0][0], pieces[-1][1]) if pieces else (np.inf, -np.inf) for pieces in found]
        lower, upper = np.reshape(ends, (-1, 2)).T
        return PredictionSets.between(lower, upper)


@hookimpl
def loobench_methods() -> list[type[IntervalMethod]]:
    return [OnlineRidge]
