"""How ``loobench check`` puts a task's question to a method, and judges the answer."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from loobench.core.arrays import Array, Mask
from loobench.core.dataset import Sample
from loobench.core.errors import Unsupported
from loobench.core.method import Query
from loobench.core.nesting import create
from loobench.core.training import Training


class NotComparable(Unsupported):
    """Two answers cannot be compared, so the checks that compare them are skipped."""


class Question:
    """What the conformance checks need of a task. As it is, it serves any task whose answers hold arrays.

    Parameters
    ----------
    task
        The task, whose ``answers`` and target metric it uses.
    """

    #: What is said of the test rows that a method errs on.
    error = "are missed"
    #: True if answers, as sets of labels do, hide a small effect of the rows' order. The fits are then compared too.
    has_coarse_answers = False
    #: The names of the methods under which the task's scores are checked, beside its baseline.
    further_score_methods: tuple[str, ...] = ()

    def __init__(self, task: Any) -> None:
        self.task = task
        self._metric = create("metric", task.target_metric, {}, task.name)

    def own_checks(self, method: Any, learner: Any) -> dict[str, Callable[[], Any]] | None:
        """Return checks to run in place of those for exchangeable rows. Each gives a status and what it found."""
        return None

    def responses(self, y: Array) -> Array:
        """Make the task's responses from continuous ones of about unit scale, each from its own row's alone."""
        if self.task.response_columns == 1:
            return y
        return np.column_stack([y + np.sin(5 * column * y) for column in range(self.task.response_columns or 3)])

    def untied(self, y: Array, rng: np.random.Generator) -> Array:
        """Move the task's responses a little so that none tie, if the task allows that."""
        return y + 0.1 * (y.std() or 1.0) * rng.standard_normal(y.shape)

    def with_flattering_pilot(self, X: Array, noise: Array, is_pilot: Mask) -> Array:
        """Return responses under which a method that calibrates on the pilot errs on most test rows."""
        return self.responses(np.where(is_pilot, 0.01 * noise, noise))

    def answer(self, method: Any, train: Training, test: Query, level: float) -> Any:
        """Run the method at one level."""
        return self.task.answers(method, train, test, [level])[0]

    def numbers(self, answer: Any, rows: int) -> Array:
        """Return a row of numbers for each of the ``rows`` test rows, so that two answers can be compared."""
        parts = [part.reshape(rows, -1) for part in _arrays_in(answer) if part.shape[:1] == (rows,)]
        if not parts:
            raise NotComparable(
                "its answers hold no array with a row for each test row. To enable this check, have the task's "
                "question() return a Question whose numbers() makes one"
            )
        return np.hstack(parts).astype(np.float64)

    def error_rate(self, answer: Any, sample: Sample, level: float) -> float:
        """Return the share of the sample's test rows that the answer errs on."""
        value = self._metric.compute(self.task.outcome(sample, answer, level, 0))
        return 1 - value if self._metric.better == "higher" else value


def _arrays_in(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple | list) and not all(map(np.isscalar, value)):
        for item in value:
            yield from _arrays_in(item)
    elif isinstance(value, list):
        yield np.array(value)
    elif hasattr(value, "__dict__") or isinstance(value, dict):
        yield from _arrays_in(tuple(getattr(value, "__dict__", value).values()))
