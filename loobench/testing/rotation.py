"""The rotation test, which checks coverage exactly, with no sampling error.

Take a method's N calibration rows, and one more. Hold each of the N + 1 out in turn, with the
others in its place. If the order of those rows does not matter, a valid method succeeds at least
k = ⌈(1 − alpha)(N + 1)⌉ times, whatever the data. So fewer than k proves a fault.

With weights, the rows that succeed must hold 1 − alpha of the weight. With clusters, whole ones are held out in turn,
and the shares of their rows that succeed must add up to 1 − alpha of their number. So must the shares that succeed,
where a row can fail in part, as one with several labels can.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from loobench.core.arrays import Array, Indices, as_floats, as_training_data
from loobench.core.dataset import Sample
from loobench.core.errors import Unsupported
from loobench.core.guarantee import RowStructure
from loobench.core.learner import Learner
from loobench.core.metered import MeteredClassModel, MeteredLearner, MeteredModel
from loobench.core.method import Method, guarantee_of
from loobench.core.quantile import rank_among
from loobench.core.question import Question
from loobench.core.task import Task
from loobench.core.training import Training
from loobench.testing.problems import (
    Problem,
    clustered_problems,
    rotation_problems,
    shifted_problems,
    task_for,
    tied_problems,
)
from loobench.testing.results import NOT_CHECKED, Finding, depends_on_seed, stepping

_LEVELS = (0.1, 0.3)
# Most calibration rows then lie near the quantile, so a few that are favoured move the count.
_LEVEL_FOR_TIES = 0.5
_HELD_OUT = {
    "exchangeable": "rows held out in turn",
    "shifted": "rows held out in turn, counted by weight",
    "clustered": "clusters held out in turn",
}
_SHUFFLES = 3
_ROWS_TRIED_ALONE = 8
_ROUNDING = 1e-9
_ORDER_MATTERS = "the result depends on the rows' order, so the count would prove nothing"


@dataclass(frozen=True)
class Rotation:
    """The result of a rotation test.

    Attributes
    ----------
    covered
        How many rows were in their sets; or their weight, where rows or clusters weigh 1 on average.
    needed
        How many a valid method covers at least.
    rows
        How many were held out in turn.
    """

    covered: float
    needed: float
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
        The places of the calibration rows.
    alpha
        The miss rate that the procedure promises.
    """
    successes = [bool(covers(others, place)) for others, place in _turns(size, rotating)]
    return Rotation(sum(successes), rank_among(len(successes) - 1, alpha), len(successes))


def _turns(size: int, rotating: Iterable[int]) -> Iterator[tuple[Indices, int]]:
    for place in stepping([*rotating, size - 1], "turn"):
        order = np.arange(size)
        order[[place, size - 1]] = size - 1, place
        yield order[:-1], place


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
    weights: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
) -> Rotation:
    """Hold each calibration row out in turn, and count how many are covered.

    It finds the calibration rows by watching the method. A screening method succeeds unless a row at or below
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
        The first so many rows stay in place, and do not calibrate.
    seed
        Used for every turn.
    groups
        Each row's group. Only those of the last row's group rotate.
    task
        The method's task, with its parameters; by default the installed one.
    weights
        Each row's weight, for the test under a covariate shift.
    clusters
        Each row's cluster, for the test by cluster. ``pilot`` then counts clusters, in order of appearance.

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
    units = np.arange(len(y)) if clusters is None else pd.factorize(np.asarray(clusters))[0]
    unit_rows = [np.flatnonzero(units == unit) for unit in range(units.max() + 1)]
    wanted = learner.wanted_pilot(len(unit_rows) - 1)
    pilot_rows = np.flatnonzero(units < max(pilot, wanted))
    if wanted:
        learner = task.tuned(learner, X[pilot_rows], y[pilot_rows], len(y) - 1)
    carried: dict[str, Any] = {"groups": np.full(len(y), "all") if groups is None else np.asarray(groups, dtype=str)}
    if clusters is not None:
        carried["clusters"] = units.astype(str)
    elif weights is not None or method.assumption_on("shifted") == "shifted":
        carried["weights"] = np.ones(len(y)) if weights is None else as_floats(weights)
    trial = _Trial(task.question(), method, learner, X, y, carried, unit_rows, alpha, len(pilot_rows), seed)
    places, names = trial.interchangeable_units(), carried["groups"][[rows[0] for rows in unit_rows]]
    rotating = places[names[places] == names[-1]].tolist()
    shares = [trial.share_covered(*turn) for turn in _turns(len(unit_rows), rotating)]
    if weights is None and clusters is None and set(shares) <= {0, 1}:
        return Rotation(shares.count(1), rank_among(len(shares) - 1, alpha), len(shares))
    share = np.average(
        shares, weights=None if clusters is not None or weights is None else carried["weights"][[*rotating, -1]]
    )
    return Rotation(float(share) * len(shares), (1 - alpha) * len(shares) * (1 - _ROUNDING), len(shares))


def judge_rotation(
    method: Method, learner: Learner, task: Task | None = None, rows: RowStructure = "exchangeable"
) -> Finding:
    """Run the rotation test for such rows on a few hard problems, and judge it by what the label claims."""
    label, counts, refusal = guarantee_of(method, learner, rows).label, [], ""
    if label != "exact":
        return "skip", f"{method.name} with {learner.name} is {label}, so it claims no count"
    task = task_for(method, task)
    for problem, alpha, carried in _cases(rows):
        try:
            y = task.question().responses(problem.y)
            found = rotation_test(method, learner, problem.X, y, alpha, task=task, **carried)
        except Unsupported as error:
            refusal = str(error)
            continue
        if not found.passed:
            return "fail", (
                f"on {problem.name!r} at level {alpha}, {method.name} with {learner.name} succeeded for "
                f"{found.covered:.4g} of {found.rows} {_HELD_OUT[rows]}; any valid method reaches {found.needed:.4g}"
            )
        counts.append(found)
    if not counts:
        return "skip", f"{NOT_CHECKED}: {refusal}"
    others = f"; the others were {NOT_CHECKED}: {refusal}" if refusal else ""
    return "pass", f"{method.name} with {learner.name} reaches the count that it must in {len(counts)} cases{others}"


def _cases(rows: RowStructure) -> Iterator[tuple[Problem, float, dict[str, Any]]]:
    """Problems, each with a level and what its rows carry."""
    if rows == "exchangeable":
        yield from ((problem, alpha, {}) for problem in rotation_problems() for alpha in _LEVELS)
        yield from ((problem, _LEVEL_FOR_TIES, {}) for problem in tied_problems(n=40))
        return
    for problem, carried in shifted_problems() if rows == "shifted" else clustered_problems():
        yield problem, _LEVELS[-1], {"weights" if rows == "shifted" else "clusters": carried}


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
    carried: dict[str, np.ndarray]
    #: The rows of each unit that is held out as one: a cluster, or else a single row.
    unit_rows: list[Indices]
    alpha: float
    pilot: int
    seed: int

    def _training(self, units: Indices) -> _WatchedTraining:
        rows = np.concatenate([self.unit_rows[unit] for unit in units])
        carried: dict[str, Any] = {name: values[rows] for name, values in self.carried.items()}
        parts = _WatchedLearner(self.learner), self.X[rows], self.y[rows], self.seed, self.pilot
        return _WatchedTraining(*parts, has_labels=self.question.task.has_labels, **carried)

    def _sample(self, train: Training, rows: Indices) -> Sample:
        carried: dict[str, Any] = {name: getattr(train, name) for name in self.carried}
        carried |= {f"test_{name}": values[rows] for name, values in self.carried.items()}
        return Sample(train.X, train.y, self.X[rows], self.y[rows], **carried)

    def _answer(self, train: Training, rows: Indices) -> Any:
        test = self.question.task.query(self._sample(train, rows), self.method)
        return self.question.answer(self.method, train, test, self.alpha)

    def share_covered(self, training_units: Indices, unit: int) -> float:
        train, rows = self._training(training_units), self.unit_rows[unit]
        error = self.question.error_rate(self._answer(train, rows), self._sample(train, rows), self.alpha)
        return 1 - error if error > 0 else 1.0

    def _summary(self, train: _WatchedTraining) -> Array:
        rows = np.arange(len(self.y))
        # The rotation asks for one row at a time, and a method that pools them may then act otherwise.
        batches = rows[:_ROWS_TRIED_ALONE, None] if self.method.pools_test_rows else [rows]
        numbers = [self.question.numbers(self._answer(train, batch), len(batch)).ravel() for batch in batches]
        if self.question.has_coarse_answers and self.method.uses_learner and not len(self._unfitted(train)):
            numbers.append(cast(_WatchedLearner, train.learner).first_outputs[0](self.X).ravel())
        return np.concatenate(numbers)

    def _unfitted(self, train: _WatchedTraining) -> Indices:
        seen = cast(_WatchedLearner, train.learner).fitted_rows
        return np.flatnonzero([bytes(row) not in seen for row in train.X])

    def interchangeable_units(self) -> Indices:
        """The calibration units: those held out by a split or from every fit, or else all past the pilot."""
        # Distinct rows and a level that needs few of them, so that no tie or infinite set hides what order does.
        rng = np.random.default_rng(0)
        X = self.X + 0.1 * (self.X.std() or 1.0) * rng.standard_normal(self.X.shape)
        y = self.question.untied(self.y, rng)
        places = replace(self, X=X, y=y, alpha=0.5).find_interchangeable()
        # Ties that are settled at random favour no row, though under one seed they go by the rows' places.
        if self._draws_lots() and not self._order_is_immaterial(places):
            raise Unsupported(_ORDER_MATTERS)
        return places

    def _draws_lots(self) -> bool:
        """Whether rows tie, and the learner's fit on them depends on its seed."""
        if not self.method.uses_learner or not self.learner.regresses or self.y.ndim > 1:
            return False
        return len(np.unique(self.X, axis=0)) < len(self.X) and depends_on_seed(self.learner, self.X, self.y)

    def find_interchangeable(self) -> Indices:
        """The same, on these very rows."""
        units = np.arange(len(self.unit_rows) - 1)
        train, unit_of_row = self._training(units), np.repeat(units, [len(rows) for rows in self.unit_rows[:-1]])
        self._summary(train)
        unfitted = self._unfitted(train)
        candidates = [held_out for _, held_out in train.splits[:1]]
        candidates += [unfitted[unfitted >= self.pilot], np.arange(self.pilot, len(train.y))]
        for rows in candidates:
            places = np.setdiff1d(units, np.delete(unit_of_row, rows))
            if len(places) > 1 and self._order_is_immaterial(places):
                return places
        raise Unsupported(_ORDER_MATTERS)

    def _order_is_immaterial(self, places: Indices) -> bool:
        expected = self._summary(self._training(np.arange(len(self.unit_rows) - 1)))
        tolerance = 1e-6 * np.max(self.question.task.target_scale(self.y)[1])
        for shuffle in range(_SHUFFLES):
            units = np.arange(len(self.unit_rows) - 1)
            units[places] = np.random.default_rng(shuffle).permutation(places)
            if not np.allclose(self._summary(self._training(units)), expected, 1e-6, tolerance, equal_nan=True):
                return False
        return True
