"""The checks of a conformal method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from loobench.analysis.intervals import mean_of
from loobench.core.arrays import Array
from loobench.core.dataset import Sample
from loobench.core.errors import InputError
from loobench.core.learner import Learner
from loobench.core.metered import MeteredLearner
from loobench.core.method import IntervalMethod, Method, Query, Training
from loobench.datasets.synthetic import HeavyTailed
from loobench.learners.rlm import RLM
from loobench.testing.results import FALSE_ALARM, Examination, Finding, same, watching
from loobench.testing.rotation import judge_rotation

_LEVEL, _REPEATS = 0.2, 200


def examine_method(method: Method, learner: Learner | None = None) -> Examination:
    """Run every check of a method, with ``learner`` or else ``rlm``, and return the results without raising."""
    subject = _Subject(method, learner or RLM())
    if obstacle := method.obstacle(subject.learner):
        raise InputError(obstacle)
    checks: dict[str, Callable[[], Finding]] = {
        "shapes": subject.shapes,
        "determinism": subject.determinism,
        "unchanged inputs": subject.unchanged_inputs,
        "test batch": subject.test_batch,
        "validity": subject.validity,
        "rotation": partial(judge_rotation, method, subject.learner),
    }
    return Examination.of(f"method {method.name!r}", checks)


class _Subject:
    def __init__(self, method: Any, learner: Learner) -> None:
        self.method, self.learner, self.intervals = method, learner, isinstance(method, IntervalMethod)

    def sample(self, seed: int = 0, m: int = 5) -> Sample:
        # Many features for few rows, so that calibrating on the rows of the fit shows.
        data = HeavyTailed(d=20, degrees_of_freedom=3).checked_sample(40, m, seed)
        if self.intervals:
            return data
        return replace(data, y=(data.y > 0).astype(float), y_test=(data.y_test > 0).astype(float))

    def answer(self, data: Sample, seed: int = 0) -> Any:
        train = Training(MeteredLearner(self.learner), data.X, data.y, seed)
        labels = data.y_test if self.method.needs_test_labels else None
        test = Query(data.X_test, labels, None if self.intervals else np.zeros(len(data.X_test)))
        if self.intervals:
            return self.method.checked_sets(train, self.method.fit(train), test, _LEVEL)
        return self.method.checked_p_values(train, self.method.fit(train), test)

    def numbers(self, data: Sample) -> Array:
        answer = self.answer(data)
        return np.column_stack([answer.hull(), answer.lengths()]) if self.intervals else answer[:, None]

    def shapes(self) -> Finding:
        for m in (1, 5):
            self.answer(self.sample(m=m))
        return "pass", "one well-formed result a test row"

    def determinism(self) -> Finding:
        if same(self.numbers(self.sample()), self.numbers(self.sample())):
            return "pass", "two runs with one seed agree"
        return "fail", "two runs with one seed differ; draw all randomness from train.seed"

    def unchanged_inputs(self) -> Finding:
        data = self.sample()
        return watching({"X": data.X, "y": data.y, "X_test": data.X_test}, {"the method": lambda: self.answer(data)})

    def test_batch(self) -> Finding:
        data = self.sample()
        alone = [replace(self.sample(), X_test=data.X_test[[j]], y_test=data.y_test[[j]]) for j in range(5)]
        if same(self.numbers(data), np.vstack([self.numbers(each) for each in alone]), 1e-6):
            return "pass", "a row's result ignores the rows beside it"
        return "fail", "a row's result depends on the other test rows"

    def validity(self) -> Finding:
        errors = np.empty(_REPEATS)
        for seed in range(_REPEATS):
            data = self.sample(seed, m=20)
            answer = self.answer(data, seed)
            wrong = ~answer.contains(data.y_test) if self.intervals else (answer <= _LEVEL) & (data.y_test <= 0)
            errors[seed] = wrong.mean()
        rate, label = mean_of(errors, 1 - 2 * FALSE_ALARM), self.method.guarantee_with(self.learner).label
        event = "are missed" if self.intervals else "are null and have a p-value at or below it"
        detail = (
            f"at level {_LEVEL}, over {_REPEATS} heavy-tailed samples, {rate.value:.3f} of test rows {event} ({label})"
        )
        return "pass" if rate.low <= _LEVEL else "fail" if label == "exact" else "note", detail
