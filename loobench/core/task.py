"""The task contract: what a method is asked, and how its answer is judged."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from loobench.core.component import Component
from loobench.core.dataset import Dataset, Sample
from loobench.core.facts import TaskFacts
from loobench.core.learner import Learner
from loobench.core.method import Query
from loobench.core.metric import Metric, Outcome
from loobench.core.training import Training


class Task(Component):
    """A kind of question that methods answer. Methods, scores and metrics each name the task that they serve.

    Subclasses set the class attributes and implement ``answers``.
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

    @abstractmethod
    def answers(self, method: Any, train: Training, test: Query, levels: Sequence[float]) -> list[Any]:
        """Call the method, check what it gives, and return one answer per level. This is what is timed."""

    def training(self, sample: Sample, learner: Learner, seed: int) -> Training:
        """What a method gets of the training rows. This is timed too, since it may tune the learner."""
        return Training.of(learner, sample.X, sample.y, seed, groups=sample.groups)

    def query(self, sample: Sample, method: Any) -> Query:
        """What a method may see of the test rows."""
        return Query(sample.X_test, sample.y_test if method.needs_test_labels else None, groups=sample.test_groups)

    def outcome(self, sample: Sample, answer: Any, level: float, seed: int) -> Outcome:
        """What the metrics see."""
        return Outcome(sample.X_test, sample.y_test, level, seed, answer, groups=sample.test_groups)

    def optimum(self, dataset: Dataset, level: float) -> float | None:
        """The value of the metric of quality under the true model, where the dataset knows it."""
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
