"""How the checks put a question to a method of each built-in task, and read its answer."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from loobench.core.arrays import Array, Mask
from loobench.core.errors import InputError
from loobench.core.labels import ClassificationMethod, LabelSets
from loobench.core.method import IntervalMethod, Method, Query, ScreeningMethod
from loobench.core.sets import PredictionSets
from loobench.core.training import Training


class Question(ABC):
    #: What is said of the test rows that a method errs on.
    error = "are missed"
    has_labels = False

    def responses(self, y: Array) -> Array:
        """The task's responses, made from continuous ones of about unit scale."""
        return y

    @abstractmethod
    def with_flattering_pilot(self, X: Array, noise: Array, is_pilot: Mask) -> Array:
        """Responses under which a method that scores the pilot rows errs on most test rows."""

    @abstractmethod
    def answer(self, method: Any, train: Training, test: Query, level: float) -> Any: ...

    @abstractmethod
    def numbers(self, answer: Any) -> Array:
        """The answer as a row of numbers for each test row, so that two can be compared."""

    def errs(self, answer: Any, y: Array, level: float) -> Mask:
        return ~answer.contains(y)


class _Intervals(Question):
    def with_flattering_pilot(self, X: Array, noise: Array, is_pilot: Mask) -> Array:
        return np.where(is_pilot, 0.01 * noise, noise)

    def answer(self, method: IntervalMethod, train: Training, test: Query, level: float) -> PredictionSets:
        return method.checked_sets(train, method.fit(train), test, level)

    def numbers(self, answer: PredictionSets) -> Array:
        return np.column_stack([answer.hull(), answer.lengths()])


class _Screening(Question):
    error = "are null and have a p-value at or below it"

    def responses(self, y: Array) -> Array:
        return (y > 0).astype(np.float64)

    def with_flattering_pilot(self, X: Array, noise: Array, is_pilot: Mask) -> Array:
        return is_pilot.astype(np.float64)

    def answer(self, method: ScreeningMethod, train: Training, test: Query, level: float) -> Array:
        return method.checked_p_values(train, method.fit(train), replace(test, thresholds=np.zeros(len(test.X))))

    def numbers(self, answer: Array) -> Array:
        return answer[:, None]

    def errs(self, answer: Array, y: Array, level: float) -> Mask:
        return (answer <= level) & (y <= 0)


class _Classification(Question):
    has_labels = True

    def responses(self, y: Array) -> Array:
        # Labels that are not 0, 1, 2, since no method may assume that.
        return np.array([-3.0, 4.0, 10.0])[np.digitize(y, [-0.4, 0.4])]

    def with_flattering_pilot(self, X: Array, noise: Array, is_pilot: Mask) -> Array:
        # The pilot's labels follow a feature, and the others' are mostly the opposite.
        return np.where(is_pilot | (noise > 1), X[:, 0] > 0, X[:, 0] <= 0).astype(np.float64)

    def answer(self, method: ClassificationMethod, train: Training, test: Query, level: float) -> LabelSets:
        return method.checked_labels(train, method.fit(train), test, level)

    def numbers(self, answer: LabelSets) -> Array:
        return answer.members.astype(np.float64)


def question_for(method: Method) -> Question:
    if isinstance(method, IntervalMethod):
        return _Intervals()
    if isinstance(method, ScreeningMethod):
        return _Screening()
    if isinstance(method, ClassificationMethod):
        return _Classification()
    raise InputError(f"method {method.name!r} is for task {method.task!r}, for which loobench has no checks")
