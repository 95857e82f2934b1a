"""The contracts of conformal methods, for intervals and for screening."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from loobench.core.arrays import Array, Groups, Indices, Mask, as_floats
from loobench.core.component import Component
from loobench.core.errors import LoobenchError
from loobench.core.guarantee import Guarantee, Label, RowStructure
from loobench.core.learner import BoundKind, Learner
from loobench.core.metered import off_the_clock
from loobench.core.quantile import benjamini_hochberg
from loobench.core.rows import Rows
from loobench.core.score import ScreeningScore
from loobench.core.sets import PredictionSets
from loobench.core.training import Training

#: Whether rows are weighted: by what they carry, or by an estimate of the shift.
Weighted = bool | Literal["estimate"]


@dataclass(frozen=True)
class Query(Rows):
    """The test rows.

    Attributes
    ----------
    X
        Their features.
    y
        Their responses, given only to a method that declares ``needs_test_labels``.
    thresholds
        For screening: the value that each row's response should exceed.
    groups
        Each row's group, if the dataset has groups.
    """

    X: Array
    y: Array | None = None
    thresholds: Array | None = None
    groups: Groups | None = None

    def subset(self, rows: Indices) -> "Query":
        """Some of the test rows."""
        return self._taken(np.arange(len(self.X))[rows])


class Method(Component):
    """What the methods of all tasks share. Each built-in task has a base class of its own."""

    component_kind = "method"

    task: ClassVar[str]
    #: What is proved. Override ``guarantee_with`` if it depends on the learner or on parameters.
    guarantee: ClassVar[Label] = "heuristic"
    guarantee_note: ClassVar[str] = ""
    #: The rows for which that holds. Only a method for ``"shifted"`` rows gets the test rows' weights.
    assumption: ClassVar[RowStructure] = "exchangeable"
    needs_bound: ClassVar[BoundKind | None] = None
    needs_test_labels: ClassVar[bool] = False
    #: False for a method that brings its own model. A suite runs it once, not once per learner.
    uses_learner: ClassVar[bool] = True
    #: True if it scales responses itself, and so gets a user's in their own units, where 0 may mean something.
    scales_responses: ClassVar[bool] = False
    #: True if the test rows may join one fit together, so that a row's answer depends on its batch.
    pools_test_rows: ClassVar[bool] = False
    #: True if it scales columns and tunes its models itself, so that a user's table is only encoded for it.
    scales_columns: ClassVar[bool] = False
    #: What it can cover within each of, ``"group"`` or ``"class"``. If any, a parameter ``by`` chooses.
    can_cover_by: ClassVar[tuple[str, ...]] = ()
    #: The rows that it can allow for, ``"shifted"`` or ``"clustered"``. If any, a parameter ``weighted`` turns that on.
    can_allow_for: ClassVar[tuple[RowStructure, ...]] = ()

    def covers_by(self) -> str | None:
        """What it is set to cover within each of, if anything."""
        return vars(self)["by"] if self.can_cover_by else None

    def row_weighting(self) -> Weighted:
        """Whether it is set to use the rows' weights or clusters, or to ``"estimate"`` weights."""
        return vars(self)["weighted"] if self.can_allow_for else False

    def with_calibration_rows(self, rows: int) -> Self:
        """The same method, set to leave at least so many calibration rows if it chooses their number itself."""
        return self

    def wanted_pilot(self, n: int) -> int:
        """How large a pilot it will take in any case. A user's table is then prepared on all of those rows."""
        return 0

    def chooses_on_all_rows(self, learner: Learner, rows: int, classes: int, columns: int) -> bool:
        """Whether it scales and tunes on all n + 1 rows of such a table. A user's embedding then gets no pilot."""
        return False

    def fit(self, train: Training) -> Any:
        """Do the work that needs no test row, and return what later calls need.

        If the result has a ``model`` attribute, the estimators take point predictions from it.
        """
        return None

    def guarantee_with(self, learner: Learner) -> Guarantee:
        """Say what holds for this method and that learner together."""
        if self.row_weighting() == "estimate":
            return Guarantee("heuristic", "the weights are estimated, so the answers are only as good as those")
        guarantee = Guarantee(self.guarantee, self.guarantee_note)
        return _under_bound(guarantee, learner) if self.needs_bound else guarantee

    def assumption_on(self, rows: RowStructure) -> RowStructure:
        """Its assumption where it is given such rows, which may depend on its parameters."""
        if not (weighted := self.row_weighting()):
            return self.assumption
        return rows if weighted is True and rows in self.can_allow_for else "shifted"

    def arranged_rows(self, train: Training) -> Training:
        """The training rows as its ``fit`` takes them."""
        return train

    def depends_on_batch(self) -> bool:
        """Whether a test row's answer may depend on its batch, with these parameters."""
        return self.pools_test_rows or self.row_weighting() == "estimate"

    def obstacle(self, learner: Learner) -> str | None:
        """Say why this method cannot run with that learner, or return None if it can."""
        if self.uses_learner and not learner.regresses:
            return f"learner {learner.name!r} is a classifier here, and {self.name} needs a regressor"
        return self.missing_bound(learner)

    def missing_bound(self, learner: Learner) -> str | None:
        """Say which bound this method needs and that learner lacks, if any."""
        if self.needs_bound and (missing := learner.missing_bound(self.needs_bound)):
            return f"{missing}, which {self.name} needs"
        return None

    def is_blind_to_columns(self) -> bool:
        """Whether it reads rows through the learner alone, one new row to a fit.

        With an isotropic learner, a table's category levels may then come from all of its rows.
        """
        return self.uses_learner and not self.pools_test_rows


def _under_bound(guarantee: Guarantee, learner: Learner) -> Guarantee:
    """A stable method's guarantee is as good as the learner's bound."""
    bound = learner.bound_guarantee()
    if bound.label == "exact" or guarantee.label != "exact":
        return guarantee
    if bound.label == "probabilistic" and bound.failure_rate:
        return replace(bound, note=f"{guarantee.note} − {bound.failure_rate:g}")
    return replace(bound, note=bound.note or "the learner's bound is not proved to hold always")


def guarantee_of(method: Method, learner: Learner, rows: RowStructure = "exchangeable") -> Guarantee:
    """What holds for a method and a learner on such rows. One that reads the test responses is infeasible."""
    if method.needs_test_labels:
        return Guarantee("infeasible", "it reads the test responses")
    guarantee = method.guarantee_with(learner)
    if guarantee.assumption == "exchangeable":
        guarantee = replace(guarantee, assumption=method.assumption_on(rows))
    return guarantee.on(rows)


class IntervalMethod(Method):
    """A method that gives each test row a prediction set."""

    task = "intervals"

    @abstractmethod
    def predict_sets(self, train: Training, fitted: Any, test: Query, alpha: float) -> PredictionSets:
        """Return sets meant to cover with probability 1 − alpha. ``fitted`` is the result of ``fit``."""

    def checked_sets(self, train: Training, fitted: Any, test: Query, alpha: float) -> PredictionSets:
        """Call ``predict_sets``, refuse a malformed result, and round the ends outwards. Only the call is timed."""
        return self._accepted(train, fitted, test, self.predict_sets(train, fitted, test, alpha))

    @off_the_clock
    def _accepted(self, train: Training, fitted: Any, test: Query, sets: object) -> PredictionSets:
        if not isinstance(sets, PredictionSets) or len(sets) != len(test.X):
            raise LoobenchError(f"method {self.name!r} must return PredictionSets with one set per test row")
        if fault := sets.fault():
            raise LoobenchError(f"method {self.name!r} returned malformed sets: {fault}")
        return self.rounded_sets(train, fitted, sets)

    def rounded_sets(self, train: Training, fitted: Any, sets: PredictionSets) -> PredictionSets:
        return sets.rounded_outwards(train.rounding_floor)


class ScreeningMethod(Method):
    """A method that gives each test row a p-value for "its response is at most the threshold".

    Parameters
    ----------
    score
        ``clip``, ``residual``, or a ``ScreeningScore`` of your own.
    """

    task = "screening"

    #: The two built-in scores stay words, which a method may compare itself.
    score: Literal["clip", "residual"] | ScreeningScore = "clip"

    def obstacle(self, learner: Learner) -> str | None:
        is_classifier = self.uses_learner and learner.predicts_mean_class
        return self.missing_bound(learner) if is_classifier else super().obstacle(learner)

    @abstractmethod
    def p_values(self, train: Training, fitted: Any, test: Query) -> Array:
        """Return one p-value per test row. ``fitted`` is the result of ``fit``."""

    def checked_p_values(self, train: Training, fitted: Any, test: Query) -> Array:
        """Call ``p_values`` and refuse a result of the wrong kind. Only the call is timed."""
        return self._accepted(test, as_floats(self.p_values(train, fitted, test)))

    @off_the_clock
    def _accepted(self, test: Query, values: Array) -> Array:
        if values.shape != (len(test.X),) or not np.all((values >= 0) & (values <= 1)):
            raise LoobenchError(f"method {self.name!r} must return one p-value in [0, 1] a test row")
        return values

    def selections(
        self, train: Training, fitted: Any, test: Query, levels: Sequence[float]
    ) -> tuple[Array, list[Mask]]:
        """The p-values, and the rows selected at each false discovery rate."""
        p_values = self.checked_p_values(train, fitted, test)
        return p_values, [benjamini_hochberg(p_values, q) for q in levels]
