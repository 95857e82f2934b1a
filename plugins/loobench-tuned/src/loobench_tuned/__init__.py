"""Learners that choose their hyperparameters inside each fit, and so never from a calibration row."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from loobench import Array, Learner, canonical_order, hookimpl
from loobench_tuned.validation import Problem, Validated, constant


class _Tuned(Learner):
    """Each imports its libraries on first use, so that listing plugins stays quick."""

    @abstractmethod
    def _search(self, problem: Problem) -> Validated:
        """Tune and fit."""

    def _solved(self, problem: Problem) -> Validated:
        return constant(problem) if problem.is_trivial else self._search(problem)

    def fit(self, X: Array, y: Array, seed: int = 0) -> "_Regressor":
        # Folds go by position, so the order that the rows came in must not matter.
        order = canonical_order(X, y)
        return _Regressor(self, X[order], y[order], seed)

    def fit_classes(self, X: Array, codes: Any, classes: int, seed: int = 0) -> "_Classifier":
        order = canonical_order(X, codes.astype(np.float64))
        seen, renumbered = np.unique(codes[order], return_inverse=True)
        return _Classifier(self._solved(Problem(X[order], renumbered, seed, classes=len(seen))), seen, classes)


class _Regressor:
    """Tunes for the mean, or for some quantiles, when they are first asked for."""

    def __init__(self, learner: _Tuned, X: Array, y: Array, seed: int) -> None:
        self._learner, self._rows = learner, (X, y, seed)
        self._by_levels: dict[tuple[float, ...], Validated] = {}

    @cached_property
    def _mean(self) -> Validated:
        return self._learner._solved(Problem(*self._rows))

    @property
    def estimators_(self) -> list[Any]:
        """A forest's trees, from whose disagreement crepes estimates a row's difficulty."""
        if not self._mean.trees:
            raise AttributeError("estimators_")
        return self._mean.trees

    def predict(self, X: Array) -> Array:
        return self._mean.predict(X)

    def quantiles(self, X: Array, levels: Sequence[float]) -> Array:
        if (key := tuple(levels)) not in self._by_levels:
            self._by_levels[key] = self._learner._solved(Problem(*self._rows, levels=key))
        return self._by_levels[key].predict(X).T


@dataclass(frozen=True)
class _Classifier:
    model: Validated
    seen: Any
    classes: int

    def probabilities(self, X: Array) -> Array:
        probabilities = np.zeros((len(X), self.classes))
        probabilities[:, self.seen] = self.model.predict(X)
        return probabilities


class TunedLinear(_Tuned):
    """Ridge or logistic regression on standardised columns, with the penalty from a wide grid.

    Parameters
    ----------
    standardise
        With False the columns are only centred, and get one scale for all, as suits an embedding.
    """

    name = "tuned-linear"

    standardise: bool = True

    def _search(self, problem: Problem) -> Validated:
        from loobench_tuned.linear import linear

        return linear(problem, self.standardise)


class TunedBoosting(_Tuned):
    """LightGBM, with its trees' size and number chosen by cross-validation. It offers quantiles."""

    name = "tuned-boosting"
    offers = ("quantiles",)

    def _search(self, problem: Problem) -> Validated:
        from loobench_tuned.boosting import boosting

        return boosting(problem)


class TunedForest(_Tuned):
    """A random forest tuned out of bag. Its quantiles are a quantile regression forest's (Meinshausen 2006)."""

    name = "tuned-forest"
    offers = ("quantiles",)

    def _search(self, problem: Problem) -> Validated:
        from loobench_tuned.forests import forest

        return forest(problem)


class Stack(_Tuned):
    """A linear model, a kernel model, extra trees and boosting, weighted by their held-out predictions."""

    name = "tuned-stack"

    def _search(self, problem: Problem) -> Validated:
        from loobench_tuned.boosting import boosting
        from loobench_tuned.forests import extra_trees
        from loobench_tuned.linear import kernel, linear
        from loobench_tuned.validation import stacked

        return stacked(problem, [search(problem) for search in (linear, kernel, extra_trees, boosting)])


@hookimpl
def loobench_learners() -> list[type[Learner]]:
    return [TunedLinear, TunedBoosting, TunedForest, Stack]
