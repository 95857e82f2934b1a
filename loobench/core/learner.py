"""The learner contract."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Literal, Protocol, Self

import numpy as np

from loobench.core.arrays import Array, Indices, Mask
from loobench.core.bounds import Bounds
from loobench.core.component import Component
from loobench.core.errors import LoobenchError, Unsupported
from loobench.core.guarantee import Guarantee, Label

BoundKind = Literal["leave_one_out", "replace_one"]


class Model(Protocol):
    """What a fit returns."""

    def predict(self, X: Array) -> Array:
        """Return one prediction for each row of ``X``."""


class QuantileModel(Model, Protocol):
    """The model of a learner that offers ``"quantiles"``."""

    def quantiles(self, X: Array, levels: Sequence[float]) -> Array:
        """Return each row's estimated quantiles of the response, with shape (levels, rows)."""


class LeverageModel(Model, Protocol):
    """The model of a learner that offers ``"leverages"``."""

    def leverages(self, X: Array) -> Array:
        """Return the variance of each row's prediction over that of the noise. It is below 1 for a fitted row."""


class OutOfBagModel(Model, Protocol):
    """A model that predicts its training rows in another way than new rows with the same features."""

    def out_of_bag(self) -> Array:
        """Return the training rows' own predictions. Their scores, and the learner's bounds, speak of these."""


class ClassModel(Protocol):
    """What ``fit_classes`` returns."""

    def probabilities(self, X: Array) -> Array:
        """Return each row's probability of each class, with shape (rows, classes)."""


class ExactPath(Model, Protocol):
    """One fit, from which the fit with any one row appended follows exactly."""

    def pieces(
        self,
        X_test: Array,
        scored: Indices,
        rank: int,
        train_spreads: Array | None,
        test_spreads: Array | None,
        slack: float,
    ) -> tuple[Array, Array]:
        """Return the ends of each test row's full conformal set, as ``PredictionSets`` holds them.

        A response is kept if, in the fit with it appended, fewer than ``rank`` of the calibration rows, ``scored``,
        have a smaller |residual| / spread than it has. Spreads of None are 1. The test row's residual counts as
        ``slack`` smaller than it is, so that rounding breaks no tie against it.
        """


class StudentizedPath(ExactPath, Protocol):
    """The exact path of a learner that offers ``"leverages"``."""

    def studentized_pieces(self, X_test: Array, scored: Indices, rank: int, slack: float) -> tuple[Array, Array]:
        """As ``pieces``, where a spread is √(1 − leverage) in the fit with the test row."""


class Refitter(Protocol):
    """Fits on fixed training rows plus one appended row, many at a time."""

    def predict(self, X_new: Array, responses: Array) -> Array:
        """Fit once for each row of ``X_new`` (r, d) with each of its ``responses`` (r, g).

        Returns shape (r, g, n + 1): each fit's predictions at the training rows, then at its own row.
        """


class RangeBounds(Protocol):
    """Bounds on the fits with one appended row, whose response is only known to lie in a range."""

    def predictions(self, X_new: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Take each row of ``X_new`` (r, d) with every response from its ``low`` to its ``high``, which are finite.

        Returns the least and the most that those fits can predict, each with shape (r, n + 1): at the training rows,
        then at the appended row. They should close in on the refit's predictions as the range shrinks.
        """


class LabelBounds(Protocol):
    """Bounds on a classifier's fits with one appended row and label.

    A *reach* bounds how far the difference of any two of a row's logits lies from its value in the refit.
    """

    def reaches(self, X_new: Array) -> Iterator[tuple[Mask, Array, Array]]:
        """Yield groups of pairs of row and label, as a mask of shape (r, classes). Each pair is in one group.

        With it come the fit's reach at the training rows (n,), and at each new row under each label (r, classes).
        """

    def refinement(self, X_new: Array, codes: Indices) -> "Refinement":
        """Start to refit with each row of ``X_new`` under its label."""


class Refinement(Protocol):
    """Approximate refits, which come nearer with each step."""

    def step(self, kept: Mask) -> tuple[Array, Array]:
        """Drop the refits that are not ``kept``, and improve the others.

        Returns their probabilities (r, n + 1, classes) and reaches (r, n + 1), with the appended row last.
        """


class Learner(Component):
    """A learning algorithm, with its stability bounds if it has any.

    Only ``fit`` is required, or for a classifier ``fit_classes``. A bound compares fits under one seed, so a
    randomised learner must draw the same numbers for the first n rows whether or not another row follows them.
    """

    component_kind = "learner"

    #: What its models have beside ``predict``: ``"quantiles"``, ``"leverages"``, or a name that a plugin asks for.
    offers: ClassVar[tuple[str, ...]] = ()
    #: What is proved about the bounds. Override ``bound_guarantee`` if it depends on parameters.
    guarantee: ClassVar[Label] = "heuristic"
    #: True if predictions depend on rows through inner products or distances alone, so that
    #: neither the order of the columns nor a column of zeros matters.
    isotropic: ClassVar[bool] = False
    #: True if a row's prediction has the same bits in any batch. Otherwise the harness looks for
    #: equal rows and gives them one prediction, so that they tie.
    rounds_rows_alike: ClassVar[bool] = False
    #: True if the order of the rows has no effect on a fit, beyond rounding. Jackknife+ has a proof only then.
    ignores_row_order: ClassVar[bool] = False
    #: True if its model does not depend on the training rows, which may then all calibrate.
    fits_nothing: ClassVar[bool] = False
    #: The method that it is made for, which an estimator or a command takes where none is named.
    usual_method: ClassVar[str | None] = None
    #: The parameters that change its bounds and never its fit. A suite runs a method with no bound once for them all.
    bound_parameters: ClassVar[tuple[str, ...]] = ()

    def fit(self, X: Array, y: Array, seed: int) -> Model:
        """Fit a model, leaving ``X`` and ``y`` unchanged. All randomness comes from ``seed``."""
        raise Unsupported(f"learner {self.name!r} has no fit, and so only classifies")

    def fit_classes(self, X: Array, codes: Indices, classes: int, seed: int) -> ClassModel:
        """Fit a classifier to ``codes`` below ``classes``, of which some may not occur.

        A learner without this has ``fit`` called once for each class, on its indicator. Bounds speak of those fits.
        """
        raise Unsupported(f"learner {self.name!r} has no classifier of its own")

    @property
    def regresses(self) -> bool:
        """False for a learner that can only classify."""
        return type(self).fit is not Learner.fit

    @property
    def classifies(self) -> bool:
        """Whether it has a ``fit_classes``."""
        return type(self).fit_classes is not Learner.fit_classes

    def leave_one_out(self, model: Any, X: Array, y: Array, X_test: Array) -> Bounds:
        """Bound the change from ``model``, fitted on (X, y), to a fit with one test row appended."""
        raise Unsupported(self.missing_bound("leave_one_out"))

    def replace_one(self, X: Array, y: Array, X_test: Array) -> Bounds:
        """Bound the change between two fits that append one test row with different responses."""
        raise Unsupported(self.missing_bound("replace_one"))

    def range_bounds(self, model: Any, X: Array, y: Array, seed: int) -> RangeBounds:
        """Bound the refits of ``model`` over ranges of responses, with which ``full-certified`` narrows its sets."""
        raise Unsupported(f"learner {self.name!r} bounds no range of responses")

    @property
    def bounds_ranges(self) -> bool:
        """Whether it has ``range_bounds``."""
        return self._implements("range_bounds")

    def label_bounds(self, model: Any, X: Array, codes: Indices) -> LabelBounds:
        """Bound the refits of a classifier, for ``loo-stab`` and ``full-certified``."""
        raise Unsupported(f"learner {self.name!r} bounds no refit of a classifier")

    @property
    def bounds_labels(self) -> bool:
        """Whether it has ``label_bounds``."""
        return self._implements("label_bounds")

    def quantile_fit(self, model: Any, level: float) -> tuple["Learner", Model]:
        """If each of ``model``'s quantiles is a fit of its own: that one's learner, with its bounds, and its model."""
        raise Unsupported(f"the bounds of learner {self.name!r} do not cover quantiles")

    @property
    def bounds_quantiles(self) -> bool:
        """Whether it has a ``quantile_fit``."""
        return "quantiles" in self.offers and self._implements("quantile_fit")

    def refitter(self, X: Array, y: Array, seed: int) -> Refitter | None:
        """Offer batched refits, which must equal single ones. Without them, methods call ``fit``."""
        return None

    def exact_path(self, X: Array, y: Array) -> ExactPath:
        """Fit once in a way that gives full conformal sets exactly, for ``full-exact``."""
        raise Unsupported(self.missing_path())

    def missing_path(self) -> str | None:
        """Say why this learner has no exact path, or return None if it has one."""
        return None if self._implements("exact_path") else f"learner {self.name!r} has no exact path"

    def _implements(self, member: str) -> bool:
        # What a parent derives from its own fit does not hold for a subclass that fits in another way.
        for cls in type(self).__mro__:
            if member in vars(cls) and cls is not Learner:
                return True
            if ("fit_classes" if member == "label_bounds" else "fit") in vars(cls):
                break
        return False

    @property
    def predicts_mean_class(self) -> bool:
        """Whether it is a classifier whose ``fit`` predicts the mean of numbered classes, which serves screening."""
        return False

    def wanted_pilot(self, n: int) -> int:
        """How many of ``n`` rows the harness must set aside for ``tuned``, in a suite too. 0 if it needs none."""
        return 0

    def tuned(self, X_pilot: Array, y_pilot: Array, n: int) -> Self:
        """Choose parameters left at their defaults from scaled pilot rows, for a fit on ``n`` rows."""
        return self

    def tuned_for_classes(self, X_pilot: Array, y_pilot: Array, n: int) -> Self:
        """As ``tuned``, where the responses are labels. By default the commonest one's indicator stands for all."""
        labels, counts = np.unique(y_pilot, return_counts=True)
        return self.tuned(X_pilot, (y_pilot == labels[counts.argmax()]).astype(np.float64), n)

    def bound_guarantee(self) -> Guarantee:
        """Say what is proved about this learner's bounds."""
        return Guarantee(self.guarantee)

    def missing_bound(self, kind: BoundKind) -> str | None:
        """Say why this learner has no bound of this kind, or return None if it has one."""
        if getattr(type(self), kind) is not getattr(Learner, kind):
            return None
        return f"learner {self.name!r} has no {kind.replace('_', '-')} stability bound"


class NoLearner(Learner):
    """What a method that brings its own model gets in a learner's place."""

    name = "none"

    def fit(self, X: Array, y: Array, seed: int) -> Model:
        raise LoobenchError("a method that declares uses_learner = False must not call the learner")
