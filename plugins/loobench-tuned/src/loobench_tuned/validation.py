"""What is to be fitted, how a candidate is judged, and how several are stacked."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from loobench import Array

FOLDS = 5


@dataclass(frozen=True)
class Problem:
    """A mean, the quantiles at ``levels``, or the probabilities of the codes below ``classes``."""

    X: Array
    y: Any
    seed: int
    classes: int = 0
    levels: tuple[float, ...] = ()

    @property
    def is_trivial(self) -> bool:
        """Whether there are too few rows to validate on, or nothing to learn from."""
        return len(self.y) < 2 * FOLDS or not np.ptp(self.y) or not np.ptp(self.X, axis=0).any()

    @property
    def random_state(self) -> int:
        return self.seed % 2**31

    @cached_property
    def targets(self) -> Array:
        """The responses, or an indicator for each class."""
        return np.eye(self.classes)[self.y.astype(int)] if self.classes else self.y

    @cached_property
    def folds(self) -> list[tuple[Any, Any]]:
        """The rows to fit on and those held out. Each class is spread evenly over the folds."""
        order = np.random.default_rng(self.seed).permutation(len(self.y))
        if self.classes:
            order = order[np.argsort(self.y[order], kind="stable")]
        held_out = (np.sort(order[start::FOLDS]) for start in range(FOLDS))
        return [(np.delete(np.arange(len(order)), rows), rows) for rows in held_out]

    def loss(self, predictions: Array) -> float:
        """The pinball loss for quantiles, and otherwise the squared error, which for classes is Brier's score."""
        if not self.levels:
            return float(np.mean((predictions - self.targets) ** 2))
        gaps = self.y[:, None] - predictions
        return float(np.mean(gaps * (np.array(self.levels) - (gaps < 0))))


@dataclass(frozen=True)
class Validated:
    """A fitted model, and each row's prediction by a fit without it."""

    predict: Callable[[Array], Array]
    held_out: Array
    trees: list[Any] = field(default_factory=list)


def best(problem: Problem, candidates: Iterable[Validated]) -> Validated:
    return min(candidates, key=lambda candidate: problem.loss(candidate.held_out))


def constant(problem: Problem) -> Validated:
    value = np.quantile(problem.y, problem.levels) if problem.levels else problem.targets.mean(axis=0)

    def predict(X: Array) -> Array:
        return np.full((len(X), *np.shape(value)), value)

    return Validated(predict, predict(problem.X))


def stacked(problem: Problem, models: list[Validated]) -> Validated:
    """The weights, non-negative and adding up to 1, with the least held-out squared error (Breiman 1996)."""
    from scipy.optimize import nnls

    errors = np.column_stack([(model.held_out - problem.targets).ravel() for model in models])
    # With weights that add up to 1 the stack's error is their mix of the errors. The last row rules out all zeros.
    rows = np.vstack([errors / (np.linalg.norm(errors) or 1.0), np.ones(len(models))])
    weights = nnls(rows, np.append(np.zeros(len(errors)), 1.0))[0]
    used = [(weight / weights.sum(), model) for weight, model in zip(weights, models, strict=True) if weight]
    return Validated(
        lambda X: np.sum([weight * model.predict(X) for weight, model in used], axis=0),
        np.sum([weight * model.held_out for weight, model in used], axis=0),
    )
