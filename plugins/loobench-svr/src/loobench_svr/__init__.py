"""Linear support vector regression with its stability bound, as a loobench plugin."""

import warnings
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from loobench import Array, Learner, LoobenchError, Model, ProductBound, hookimpl, theorems

_MOST_PASSES = 1_000_000


class SVR(Learner):
    """scikit-learn's LinearSVR without an intercept, under Theorem 2's bound.

    It minimises the mean of max(0, |y − xᵀθ| − epsilon) plus (l2 / 2)‖θ‖². That loss is convex and
    ‖x‖-Lipschitz in θ, as the prediction is. The theorem is about the exact minimiser, so the solver
    runs to a tight tolerance, and a fit that does not reach it is an error.
    """

    name = "svr"
    guarantee = "exact"
    isotropic = True

    l2: PositiveFloat = 0.1
    epsilon: NonNegativeFloat = 0.1

    def fit(self, X: Array, y: Array, seed: int = 0) -> Model:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.svm import LinearSVR

        # LinearSVR sums its loss, so C must fall with the number of rows to keep the penalty fixed.
        model = LinearSVR(
            C=1 / (self.l2 * len(y)),
            epsilon=self.epsilon,
            fit_intercept=False,
            dual=True,
            tol=1e-10,
            max_iter=_MOST_PASSES,
            random_state=seed % 2**32,
        )
        try:
            with warnings.catch_warnings(action="error", category=ConvergenceWarning):
                return model.fit(X, y)
        except ConvergenceWarning:
            raise LoobenchError("svr did not converge, so its bound would not hold; raise l2 or scale X") from None

    def leave_one_out(self, model: Any, X: Array, y: Array, X_test: Array) -> ProductBound:
        return self._bound(X, X_test, replace_one=False)

    def replace_one(self, X: Array, y: Array, X_test: Array) -> ProductBound:
        return self._bound(X, X_test, replace_one=True)

    def _bound(self, X: Array, X_test: Array, replace_one: bool) -> ProductBound:
        train, test = np.linalg.norm(X, axis=1), np.linalg.norm(X_test, axis=1)
        return theorems.regularized_loss_bound(
            train, test, train, test, strong_convexity=self.l2, replace_one=replace_one
        )


@hookimpl
def loobench_learners() -> list[type[Learner]]:
    return [SVR]
