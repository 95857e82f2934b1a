"""The rotation test, which checks coverage exactly, with no sampling error.

Take the N rows that give a method its scores, and one more. Hold each of the N + 1 out in turn, with the
others in its place. If the order of those rows does not matter, a valid method succeeds at least
k = ⌈(1 − alpha)(N + 1)⌉ times, whatever the data. So fewer than k proves a fault.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from loobench.core.arrays import Array, Groups, Indices, as_training_data
from loobench.core.dataset import Sample
from loobench.core.errors import Unsupported
from loobench.core.learner import Learner
from loobench.core.metered import MeteredClassModel, MeteredLearner, MeteredModel
from loobench.core.method import Method, guarantee_of
from loobench.core.quantile import rank_among
from loobench.core.question import Question
from loobench.core.task import Task
from loobench.core.training import Training
from loobench.testing.problems import rotation_problems, task_for
from loobench.testing.results import NOT_CHECKED, Finding

_LEVELS = (0.1, 0.3)
_SHUFFLES = 3
_ROWS_TRIED_ALONE = 8


@dataclass(frozen=True)
class Rotation:
    """The result of a rotation test.

    Attributes
    ----------
    covered
        How many rows were in their sets.
    needed
        How many a valid method covers at least.
    rows
        How many were held out in turn.
    """

    covered: int
    needed: int
    rows: int

    @property
    def passed(self) -> bool:
        return self.covered >= self.needed


def rotate(covers: Callable[[Indices, int], bool], size: int, rotating: Iterable[int], alpha: float) -> Rotation:
    """Rotate the last of ``size`` rows through the places ``rotating``, leaving all other rows where they are.

    Parameters
    ----------
    covers
        ``covers(training_rows, held_out_row)`` runs any procedure, such as a whole path from a file to an interval, and
        says whether it covered.
    size
        The number of rows, the held-out one included.
    rotating
        The places of the rows that give scores.
    alpha
        The miss rate that the procedure promises.
    """
    places, last = [*rotating, size - 1], size - 1
    covered = 0
    for place in places:
        order = np.arange(size)
        order[[place, last]] = last, place
        covered += bool(covers(order[:last], place))
    return Rotation(covered, rank_among(len(places) - 1, alpha), len(places))


def rotation_test(
    method: Method,
    learner: Learner,
    X: ArrayLike,
    y: ArrayLike,
    alpha: float = 0.1,
    *,
    pilot: int = 0,
    seed: int = 0,
    groups: ArrayLike | None = None,
    task: Task | None = None,
) -> Rotation:
    """Hold each calibration row out in turn, and count how many are covered.

    It finds the rows that give scores by watching the method. A screening method succeeds unless a row at or below
    the threshold 0 gets a p-value of alpha or less. Raises ``Unsupported`` if the order of those rows matters, as it
    does to SGD and to bags, since the count then proves nothing.

    Parameters
    ----------
    method, learner
        What is tested.
    X, y
        The rows. The last is the first to be held out.
    alpha
        The level.
    pilot
        The first so many rows stay put, and give no score.
    seed
        Used for every turn.
    groups
        Each row's group. Only those of the last row's group rotate.
    task
        The method's task, with its parameters; by default the installed one.

    Examples
    --------
    >>> from loobench.learners import Ridge
    >>> from loobench.methods import FullExact
    >>> rng = np.random.default_rng(0)
    >>> rotation_test(FullExact(), Ridge(), rng.normal(size=(20, 3)), rng.normal(size=20), alpha=0.1)
    Rotation(covered=18, needed=18, rows=20)
    """
    X, y = as_training_data(np.asarray(X), np.asarray(y), several_responses=True)
    task = task_for(method, task)
    if wanted := learner.wanted_pilot(len(y) - 1):
        pilot = max(pilot, wanted)
        tune = learner.tuned_for_classes if task.has_labels else learner.tuned
        learner = tune(X[:pilot], y[:pilot], len(y) - 1)
    names = np.full(len(y), "all") if groups is None else np.asarray(groups, dtype=str)
    trial = _Trial(task.question(), method, learner, X, y, names, alpha, pilot, seed)
    places = trial.interchangeable_rows()
    return rotate(trial.succeeds, len(y), places[names[places] == names[-1]].tolist(), alpha)


def judge_rotation(method: Method, learner: Learner, task: Task | None = None) -> Finding:
    """Run the rotation test on a few hard problems, and judge it by what the label claims."""
    label, counts, refusal = guarantee_of(method, learner).label, [], ""
    if label != "exact":
        return "skip", f"{method.name} with {learner.name} is {label}, so it claims no count"
    task = task_for(method, task)
    for problem in rotation_problems():
        y = task.question().responses(problem.y)
        for alpha in _LEVELS:
            try:
                found = rotation_test(method, learner, problem.X, y, alpha, task=task)
            except Unsupported as error:
                refusal = str(error)
                break
            if not found.passed:
                return "fail", (
                    f"on {problem.name!r} at level {alpha}, {method.name} with {learner.name} succeeded for "
                    f"{found.covered} of {found.rows} rows held out in turn; any valid method reaches {found.needed}"
                )
            counts.append(found)
    if not counts:
        return "skip", f"{NOT_CHECKED}: {refusal}"
    others = f"; the others were {NOT_CHECKED}: {refusal}" if refusal else ""
    return "pass", f"{method.name} with {learner.name} reaches the count that it must in {len(counts)} cases{others}"


class _WatchedLearner(MeteredLearner):
    """Notes the rows that enter a fit, and the first model."""

    def __init__(self, learner: Learner) -> None:
        super().__init__(learner)
        self.fitted_rows: set[bytes] = set()
        self.first_outputs: list[Callable[[Array], Array]] = []

    def fit(self, X: Any, y: Array, seed: int) -> MeteredModel:
        self.fitted_rows.update(map(bytes, X))
        model = super().fit(X, y, seed)
        self.first_outputs = self.first_outputs or [model.predict]
        return model

    def fit_classes(self, X: Any, codes: Indices, classes: int, seed: int) -> MeteredClassModel:
        self.fitted_rows.update(map(bytes, X))
        model = super().fit_classes(X, codes, classes, seed)
        self.first_outputs = self.first_outputs or [model.outputs]
        return model


@dataclass(frozen=True)
class _WatchedTraining(Training):
    """Notes the rows that a split holds out.

    No one rotation serves splits that hold out different rows. So every later draw holds out the rows of the
    first, and differs from it in the rows that it fits on.
    """

    splits: list[tuple[Indices, Indices]] = field(default_factory=list)

    def split(self, train_fraction: float | Fraction, draw: int = 0) -> tuple[Indices, Indices]:
        kept, held_out = super().split(train_fraction, draw)
        if self.splits and len(held_out) == len(self.splits[0][1]) and set(held_out) != set(self.splits[0][1]):
            kept, held_out = self.splits[0]
            dropped = np.random.default_rng(draw).permutation(kept[self.pilot :])[: (len(kept) - self.pilot) // 4]
            kept = np.setdiff1d(kept, dropped)
        self.splits.append((kept, held_out))
        return kept, held_out


@dataclass(frozen=True)
class _Trial:
    question: Question
    method: Method
    learner: Learner
    X: Array
    y: Array
    groups: Groups
    alpha: float
    pilot: int
    seed: int

    def _training(self, rows: Indices) -> _WatchedTraining:
        parts = _WatchedLearner(self.learner), self.X[rows], self.y[rows], self.seed, self.pilot, self.groups[rows]
        return _WatchedTraining(*parts, has_labels=self.question.task.has_labels)

    def _sample(self, train: Training, rows: Indices) -> Sample:
        return Sample(train.X, train.y, self.X[rows], self.y[rows], groups=train.groups, test_groups=self.groups[rows])

    def _answer(self, train: Training, rows: Indices) -> Any:
        test = self.question.task.query(self._sample(train, rows), self.method)
        return self.question.answer(self.method, train, test, self.alpha)

    def succeeds(self, training_rows: Indices, row: int) -> bool:
        train, rows = self._training(training_rows), np.array([row])
        error = self.question.error_rate(self._answer(train, rows), self._sample(train, rows), self.alpha)
        if 0 < error < 1:
            raise Unsupported("the task's target is no hit or miss for each row, so there is nothing to count")
        return not error > 0

    def _summary(self, train: _WatchedTraining) -> Array:
        rows = np.arange(len(self.y))
        # The rotation asks for one row at a time, and a method that pools them may then act otherwise.
        batches = rows[:_ROWS_TRIED_ALONE, None] if self.method.pools_test_rows else [rows]
        numbers = [self.question.numbers(self._answer(train, batch), len(batch)).ravel() for batch in batches]
        if self.question.task.has_labels and self.method.uses_learner and not len(self._unfitted(train)):
            # Sets of labels are too coarse to show a small effect of the order, so the fit is compared too.
            numbers.append(cast(_WatchedLearner, train.learner).first_outputs[0](self.X).ravel())
        return np.concatenate(numbers)

    def _unfitted(self, train: _WatchedTraining) -> Indices:
        seen = cast(_WatchedLearner, train.learner).fitted_rows
        return np.flatnonzero([bytes(row) not in seen for row in train.X])

    def interchangeable_rows(self) -> Indices:
        """The rows that give scores: those held out by a split or from every fit, or else all past the pilot."""
        # Distinct rows and a level that needs few of them, so that no tie or infinite set hides what order does.
        rng = np.random.default_rng(0)
        X = self.X + 0.1 * (self.X.std() or 1.0) * rng.standard_normal(self.X.shape)
        y = self.question.untied(self.y, rng)
        return replace(self, X=X, y=y, alpha=0.5)._find_interchangeable()

    def _find_interchangeable(self) -> Indices:
        rows = np.arange(len(self.y) - 1)
        train = self._training(rows)
        expected = self._summary(train)
        unfitted = self._unfitted(train)
        candidates = [held_out for _, held_out in train.splits[:1]]
        candidates += [unfitted[unfitted >= self.pilot], rows[self.pilot :]]
        for places in candidates:
            if len(places) > 1 and self._order_is_immaterial(places, expected):
                return places
        raise Unsupported("the result depends on the rows' order, so the count would prove nothing")

    def _order_is_immaterial(self, places: Indices, expected: Array) -> bool:
        tolerance = 1e-6 * (1.0 if self.question.task.has_labels else self.y.std() or 1.0)
        for shuffle in range(_SHUFFLES):
            rows = np.arange(len(self.y) - 1)
            rows[places] = np.random.default_rng(shuffle).permutation(places)
            if not np.allclose(self._summary(self._training(rows)), expected, 1e-6, tolerance, equal_nan=True):
                return False
        return True
