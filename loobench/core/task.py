"""The task contract: what a method is asked, and how its answer is judged."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from loobench.core.arrays import Array, centre_and_unit
from loobench.core.component import Component
from loobench.core.dataset import Dataset, Sample
from loobench.core.errors import Unsupported
from loobench.core.facts import TaskFacts
from loobench.core.learner import Learner
from loobench.core.method import Query
from loobench.core.metric import Metric, Outcome
from loobench.core.question import Question
from loobench.core.training import Training, tuned_on
from loobench.core.wording import counted

# Past these numbers of rows, kernels and then the methods that fit many models would take more than a few minutes.
KERNEL_ROWS, REFIT_ROWS = 1_000, 20_000


@dataclass(frozen=True)
class TableFacts:
    """What ``init`` knows of a user's table. ``goal`` is "above" or "positive" if some rows are looked for."""

    rows: int
    has_classes: bool
    goal: str | None

    def huber_learners(self) -> list[Any]:
        kernels = [{"name": "kernel-rlm", "kernel": "rbf", "l2": 0.003}] if self.rows <= KERNEL_ROWS else []
        return [{"name": "rlm", "sweep": {"l2": [0.01, 0.001]}}, *kernels]


@dataclass(frozen=True)
class Outlines:
    """Answers as closed curves. A run stores them, so that its report needs no plugin.

    Attributes
    ----------
    curves
        Each row's outline, with shape (rows, points, 2).
    truths
        Each row's true response, with shape (rows, 2).
    axes
        The names of the two axes.
    """

    curves: Array
    truths: Array
    axes: tuple[str, str]


class Task(Component):
    """A kind of question that methods answer. Methods, scores and metrics each name the task that they serve.

    Subclasses set the class attributes and implement ``answers_from``, or else ``answers``. A task's parameters, such
    as a horizon, are keys of an experiment.
    """

    component_kind = "task"

    #: The suite key that holds the levels, and how reports write it.
    level_key: ClassVar[str] = "alpha"
    level_symbol: ClassVar[str] = "α"
    #: True if one call of a method serves every level. Otherwise each level is timed in a trial of its own.
    one_trial_for_all_levels: ClassVar[bool] = False
    #: The metric with a target: at least 1 − level if higher is better, and otherwise at most the level.
    target_metric: ClassVar[str]
    #: What sentences call that target, if not by the metric's title.
    target_name: ClassVar[str] = ""
    #: The metric that ranks the methods which meet the target, and the word for the first of them.
    quality_metric: ClassVar[str]
    best_word: ClassVar[str] = "best"
    #: The method whose time the others' are divided by.
    baseline: ClassVar[str] = ""
    #: True if responses are labels, and so name classes.
    has_labels: ClassVar[bool] = False
    #: The number of columns in a response, or None for any above one. With more than one, ``y`` is a matrix.
    response_columns: ClassVar[int | None] = 1
    #: True if the report draws the answers themselves, which are then always kept.
    draws_answers: ClassVar[bool] = False

    def answers(self, method: Any, train: Training, test: Query, levels: Sequence[float]) -> list[Any]:
        """Fit the method, and return one answer per level.

        This is what is timed, but for the checks in ``checked_sets`` and its like.
        """
        return self.answers_from(method, train, method.fit(train), test, levels)

    def answers_from(
        self, method: Any, train: Training, fitted: Any, test: Query, levels: Sequence[float]
    ) -> list[Any]:
        """The same from ``fitted``, the result of the method's ``fit``. Without this, each prediction fits again."""
        return self.answers(method, train, test, levels)

    def in_units(self, answer: Any, centre: Any, unit: Any) -> Any:
        """An answer about (y − centre) / unit, as one about y. Without this, a user's responses are not scaled."""
        return answer

    def labels_in(self, y: Any) -> list[Any]:
        """The distinct labels among a user's responses, as they come. If responses are numbers, there are none."""
        return list(dict.fromkeys(y)) if self.has_labels else []

    def with_labels(self, answer: Any, labels: np.ndarray) -> Any:
        """An answer about the labels 0, 1, …, as one about the user's own ``labels``."""
        return answer

    def outlines(self, outcome: Outcome) -> "Outlines | None":
        """A few test rows' answers as shapes in a plane, for the report to draw."""
        return None

    def training(self, sample: Sample, learner: Learner, seed: int) -> Training:
        """What a method gets of the training rows. This is timed too, since it may tune the learner."""
        labels: dict[str, Any] = {"has_labels": self.has_labels, "class_names": sample.class_names}
        return Training.of(learner, sample.X, sample.y, seed, **labels, **sample.carried())

    def query(self, sample: Sample, method: Any) -> Query:
        """What a method may see of the test rows."""
        carried = sample.carried("test_") | ({} if method.assumption_on("shifted") == "shifted" else {"weights": None})
        return Query(sample.X_test, sample.y_test if method.needs_test_labels else None, **carried)

    def outcome(self, sample: Sample, answer: Any, level: float, seed: int) -> Outcome:
        """What the metrics see."""
        return Outcome(sample.X_test, sample.y_test, level, seed, answer, groups=sample.test_groups)

    def optimum(self, dataset: Dataset, level: float) -> float | None:
        """The value of the metric of quality under the true model, where the dataset knows it."""
        return None

    def question(self) -> Question:
        """How ``loobench check`` examines this task's methods."""
        return Question(self)

    def refuse_other_responses(self, y: Array) -> None:
        """Raise ``Unsupported`` if these responses are not of the task's kind."""
        columns = y.shape[1] if y.ndim > 1 else 1
        if columns != (self.response_columns or max(columns, 2)):
            wanted = counted(self.response_columns, "column") if self.response_columns else "several columns"
            raise Unsupported(f"task {self.name!r} takes a response of {wanted}, and this one has {columns}")

    def target_scale(self, y: Array) -> tuple[Any, Any]:
        """The centre and the unit in which a learner should get a user's responses, read from some of them."""
        return centre_and_unit(y) if y.ndim == 1 else tuple(np.array(list(map(centre_and_unit, y.T))).T)

    def tuned(self, learner: Learner, X: Array, y: Array, n: int) -> Learner:
        """The learner, tuned on these pilot rows for a fit on ``n`` rows of this task's responses."""
        return tuned_on(learner, X, y, n, self.has_labels)

    def starter_experiment(self, table: TableFacts) -> dict[str, Any] | None:
        """The experiment that ``init`` writes for such a table, or None if the task does not suit it."""
        return None

    def facts(self, metrics: Iterable[Metric]) -> TaskFacts:
        """What a run stores of this task and these metrics."""
        by_name = {metric.name: metric.facts() for metric in metrics}
        target = by_name[self.target_metric]
        return TaskFacts(
            name=self.name,
            level_key=self.level_key,
            level_symbol=self.level_symbol,
            one_trial_for_all_levels=self.one_trial_for_all_levels,
            target_metric=target.column,
            target_name=self.target_name or target.noun,
            quality_metric=by_name[self.quality_metric].column,
            best_word=self.best_word,
            baseline=self.baseline,
            metrics={facts.column: facts for facts in by_name.values()},
        )
