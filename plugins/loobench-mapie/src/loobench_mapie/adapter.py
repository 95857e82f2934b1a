"""A loobench learner as the scikit-learn estimator that MAPIE expects."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from loobench import Array, Training


class LearnerRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Fits ``train``'s learner on the rows it is given, together with ``train``'s pilot rows."""

    def __init__(self, train: Training) -> None:
        self.train = train

    def __sklearn_clone__(self) -> Self:
        # The default would copy the learner's meter, and the copy's fits would go uncounted.
        return type(self)(self.train)

    def fit(self, X: Array, y: Array) -> Self:
        train = self.train
        if train.pilot:
            X, y = np.vstack([train.X[: train.pilot], X]), np.append(train.y[: train.pilot], y)
        self.model_, self.n_features_in_ = train.learner.fit(X, y, train.seed), X.shape[1]
        return self

    def predict(self, X: Array) -> Array:
        return self.model_.predict(X)


class LearnerClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """The same for labels, which it takes as their places in ``train.classes``."""

    def __init__(self, train: Training) -> None:
        self.train = train

    def __sklearn_clone__(self) -> Self:
        return type(self)(self.train)

    def fit(self, X: Array, y: ArrayLike) -> Self:
        train = self.train
        X, codes = np.vstack([train.X[: train.pilot], X]), np.append(train.codes[: train.pilot], y).astype(np.intp)
        self.classes_, self.n_features_in_ = np.arange(len(train.classes)), X.shape[1]
        self.model_ = train.learner.fit_classes(X, codes, len(train.classes), train.seed)
        return self

    def predict_proba(self, X: Array) -> Array:
        return self.model_.probabilities(X)

    def predict(self, X: Array) -> Array:
        return self.predict_proba(X).argmax(axis=1)


class FirstColumn(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A model whose predictions were made elsewhere, and are the first column of X."""

    def fit(self, X: Array, y: Array) -> Self:
        self.n_features_in_ = X.shape[1]
        return self

    def predict(self, X: Array) -> Array:
        return X[:, 0]
