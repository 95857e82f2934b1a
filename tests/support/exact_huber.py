"""Full conformal Huber regression by plain refits, in enough digits to settle ties and ill-conditioned fits."""

from decimal import Decimal, localcontext

import numpy as np

_DIGITS = 70
_TIE = Decimal("1e-40")
_decimal = np.vectorize(Decimal, otypes=[object])


def _precise(values):
    return _decimal(np.asarray(values, dtype=float))


def _solve(matrix, right):
    """Gaussian elimination, for a positive definite matrix."""
    rows, solution = np.column_stack([matrix, right]), np.zeros(len(right), dtype=object)
    for i in range(len(rows)):
        rows[i, i:] /= rows[i, i]
        rows[i + 1 :, i:] -= np.outer(rows[i + 1 :, i], rows[i, i:])
    for i in reversed(range(len(rows))):
        solution[i] = rows[i, -1] - rows[i, :-1] @ solution
    return solution


def _kernel_matrix(learner, X):
    products, kernel = X @ X.T, getattr(learner, "kernel", "linear")
    if kernel == "rbf":
        squares = products.diagonal()
        products = np.exp((2 * products - squares - squares[:, None]) / (2 * Decimal(learner.bandwidth) ** 2))
    elif kernel == "poly":
        products = (products + Decimal(learner.offset)) ** learner.degree
    return products + int(learner.intercept)


class Refits:
    """The fits with the row ``x`` appended, for any response. Only the learner's parameters are used."""

    def __init__(self, learner, X, y, x):
        rows = _precise(np.vstack([X, x]))
        self._y, self._zones = y, np.zeros(len(rows), dtype=int)
        self._epsilon, self._penalty = Decimal(learner.epsilon), Decimal(len(rows) * learner.l2)
        if learner.name == "rlm" and rows.shape[1] < len(rows):
            self._gram, self._features = None, np.hstack([rows, np.ones((len(rows), int(learner.intercept)), int)])
        else:
            with localcontext(prec=_DIGITS):
                self._gram = _kernel_matrix(learner, rows)

    def _residuals_in_zones(self, y):
        """The best fit's residuals if each row lies below (−1), in (0) or above (1) the quadratic zone."""
        inside, pulls = self._zones == 0, self._zones.astype(object) * self._epsilon
        if self._gram is None:
            X = self._features
            hessian = X[inside].T @ X[inside] + self._penalty * np.eye(X.shape[1], dtype=object)
            return y - X @ _solve(hessian, np.where(inside, y, pulls) @ X)
        coefficients, rows = pulls / self._penalty, self._gram[inside]
        shifted = rows[:, inside] + self._penalty * np.eye(inside.sum(), dtype=object)
        coefficients[inside] = _solve(shifted, y[inside] - rows @ coefficients)
        return y - self._gram @ coefficients

    def _residuals(self, response):
        """Correct the first row that is in the wrong zone, until none is."""
        y, zones, epsilon = _precise(np.append(self._y, response)), self._zones, self._epsilon
        while True:
            residuals = self._residuals_in_zones(y)
            wrong = np.where(zones == 0, np.abs(residuals) - epsilon, epsilon - zones * residuals) > _TIE
            if not wrong.any():
                return residuals
            row = wrong.argmax()
            zones[row] = 0 if zones[row] else np.sign(residuals[row])

    def accepts(self, response, scored, rank, train_spreads=1.0, test_spread=1.0, slack=0.0):
        """Whether fewer than ``rank`` calibration rows have a smaller score than the appended row."""
        with localcontext(prec=_DIGITS):
            sizes = np.abs(self._residuals(response))
            own = (sizes[-1] - Decimal(slack)) / Decimal(test_spread)
            return np.count_nonzero(sizes[scored] / _precise(train_spreads) < own - _TIE) < rank
