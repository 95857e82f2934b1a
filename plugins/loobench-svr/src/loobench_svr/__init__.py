"""Linear support vector regression with its stability bound, as a loobench plugin."""

import warnings
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from loobench import Array, Learner, LoobenchError, Model, ProductBound, hookimpl, theorems

_MOST_PASSES = 1_000_000
# A fit may miss the exact minimiser by this share of mean‖x‖ / (l2·n), which lengthens τ by about as much.
_SOLVER_SHARE = 0.02


class SVR(Learner):
    """scikit-learn's LinearSVR without an intercept, under Theorem 2's bound.

    It minimises the mean of max(0, |y − xᵀθ| − epsilon) plus (l2 / 2)‖θ‖². That loss is convex and
    ‖x‖-Lipschitz in θ, as the prediction is. The theorem is about the exact minimiser, so each fit proves
    that it lies within a small distance of it, or is an error. That distance is added to τ.
    """

    name = "svr"
    guarantee = "exact"
    isotropic = True

    l2: PositiveFloat = 0.1
    epsilon: NonNegativeFloat = 0.1

    def fit(self, X: Array, y: Array, seed: int = 0) -> Model:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.svm import LinearSVR

        norms = np.linalg.norm(X, axis=1)
        # The minimiser has ‖θ‖ ≤ mean‖x‖ / l2, so a response beyond the reach of its prediction pulls as hard
        # from just outside it. The solver's tolerance is relative to the responses, so they are brought there.
        reach = 2 * norms * norms.mean() / self.l2 + self.epsilon
        y = np.clip(y, -reach, reach)
        for tolerance in (1e-10, 1e-13):
            # LinearSVR sums its loss, so C must fall with the number of rows to keep the penalty fixed.
            model = LinearSVR(
                C=1 / (self.l2 * len(y)),
                epsilon=self.epsilon,
                fit_intercept=False,
                dual=True,
                tol=tolerance,
                max_iter=_MOST_PASSES,
                random_state=seed % 2**32,
            )
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                model.fit(X, y)
            if self.distance_from_minimiser(model.coef_, X, y) <= self._allowed_error(norms.mean(), len(y)):
                return model
        raise LoobenchError("svr did not converge, so its bound would not hold; raise l2 or scale X")

    def distance_from_minimiser(self, weights: Array, X: Array, y: Array) -> float:
        """An upper limit from the duality gap: strong convexity gives (l2 / 2)·distance² ≤ gap."""
        from scipy.optimize import lsq_linear

        residuals = y - X @ weights
        excess = np.abs(residuals) - self.epsilon
        # Each row's pull is in [−1, 1]. Off the tube's edge it is known; on it, the weights are matched.
        pulls = np.sign(residuals) * (excess > 0)
        edge = np.abs(excess) <= 1e-6 * (self.epsilon + np.abs(y))
        if edge.any():
            rest = self.l2 * len(y) * weights - pulls[~edge] @ X[~edge]
            signs = np.sign(residuals[edge]) if self.epsilon else np.zeros(edge.sum())
            pulls[edge] = lsq_linear(X[edge].T, rest, (-1.0 * (signs <= 0), 1.0 * (signs >= 0)), "bvls", 1e-14).x
        mismatch = weights - pulls @ X / (self.l2 * len(y))
        slack = np.maximum(excess, 0) - pulls * residuals + self.epsilon * np.abs(pulls)
        return float(np.sqrt(mismatch @ mismatch + 2 * max(slack.mean(), 0.0) / self.l2))

    def _allowed_error(self, mean_norm: Any, n: int) -> Any:
        return _SOLVER_SHARE * mean_norm / (self.l2 * n)

    def leave_one_out(self, model: Any, X: Array, y: Array, X_test: Array) -> ProductBound:
        return self._bound(X, X_test, replace_one=False)

    def replace_one(self, X: Array, y: Array, X_test: Array) -> ProductBound:
        return self._bound(X, X_test, replace_one=True)

    def _bound(self, X: Array, X_test: Array, replace_one: bool) -> ProductBound:
        train, test = np.linalg.norm(X, axis=1), np.linalg.norm(X_test, axis=1)
        # This covers the fit without the test row and any fit with it.
        error = self._allowed_error(train.mean() + test / len(X), len(X))
        return theorems.regularized_loss_bound(
            train, test, train, test, strong_convexity=self.l2, replace_one=replace_one, solver_error=error
        )


@hookimpl
def loobench_learners() -> list[type[Learner]]:
    return [SVR]
