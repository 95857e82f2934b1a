"""Conformal label sets as a scikit-learn classifier."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from loobench.core import limits
from loobench.core.arrays import Array, Mask
from loobench.core.errors import InputError, LoobenchWarning, Unsupported, warn
from loobench.core.learner import Learner
from loobench.core.method import Method
from loobench.core.training import Training
from loobench.core.wording import first_few
from loobench.estimators.components import Shift
from loobench.estimators.covering import CoveringEstimator, one_per_row
from loobench.estimators.given_outputs import GivenColumns
from loobench.estimators.groups import covering_by, groups_of
from loobench.estimators.own_learner import OwnLearner, is_frozen
from loobench.estimators.own_rows import Batch
from loobench.estimators.parameters import Levels, each_level, stacked
from loobench.estimators.preparation import Prepared
from loobench.estimators.routes import Preparation
from loobench.tables.checks.coverage import Coverage, Slices, neglected_classes
from loobench.tables.columns.frames import as_labels
from loobench.tables.columns.spellings import respelt
from loobench.tasks.classification import Classification


class ClassCoverageWarning(LoobenchWarning):
    """Some class will be covered far less often than rows are on average."""


def usual_learner(method: Any) -> str:
    """The learner for a classification method, where none is given."""
    return "ridge" if getattr(method, "name", method) == "full-exact" else "rlm"


def usual_label_method(learner: Learner) -> str:
    """The method for a learner, where none is given."""
    return (not learner.regresses and learner.usual_method) or "split"


class ConformalClassifier(ClassifierMixin, CoveringEstimator):  # type: ignore[misc]
    """Sets of labels that hold a new row's label with probability 1 − alpha.

    The guarantee assumes that training rows and new rows are exchangeable. A label that no training row has is
    in no set.

    Parameters
    ----------
    learner : Learner, str or scikit-learn classifier, default=None
        A regressor is fitted once for each class. None means ``rlm``, or ``ridge`` under ``full-exact``.
        A fitted classifier, wrapped in scikit-learn's ``FrozenEstimator``, is only calibrated. With ``"given"``, X
        holds such a model's probabilities or logits, in a column for each class.
    method : ClassificationMethod or str, default=None
        None means ``auto``, or with a learner ``split``, unless it is a classifier with a method of its own.
        ``"auto"`` takes the learner, or else brings its own models.
    alpha : float or list of float, default=0.1
        The share of labels that may be missed.
    by : str or int, default=None
        A column of X, within each value of which the sets cover. Or ``"class"``, if no column has that name,
        to cover within each class.
    prepare, random_state, verbose, keep, shift, auto_check
        As for ``ConformalRegressor``, whose attributes this estimator has too.

    Attributes
    ----------
    classes_ : ndarray
        The labels, in the order of the columns of ``predict_sets``.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> X, y = load_wine(return_X_y=True)
    >>> model = ConformalClassifier(method="loo-stab", random_state=0).fit(X[::2], y[::2])
    >>> model.predict_sets(X[1::2]).shape, model.guarantee_
    ((89, 3), 'exact')
    """

    task = Classification()

    def __init__(
        self,
        learner: Any = None,
        method: Any = None,
        alpha: Levels = 0.1,
        prepare: Preparation = "auto",
        random_state: Any = None,
        by: Any = None,
        verbose: bool = False,
        keep: Sequence[Any] = (),
        shift: Shift = None,
        auto_check: bool = True,
    ) -> None:
        self.learner = learner
        self.method = method
        self.alpha = alpha
        self.prepare = prepare
        self.random_state = random_state
        self.by = by
        self.verbose = verbose
        self.keep = keep
        self.shift = shift
        self.auto_check = auto_check

    def _chosen(self) -> tuple[Any, Any]:
        if self.learner is None:
            return usual_learner(self.method), self.method or "auto"
        return self.learner, self.method

    def _usual_method(self, learner: Learner) -> str:
        return usual_label_method(learner)

    def _as_in_release_0_3(self) -> None:
        # With a learner, the word "auto" stood for split.
        if self.learner is not None and self.method == "auto":
            self.method = "split"
        super()._as_in_release_0_3()

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        clusters: ArrayLike | None = None,
        shift_weights: ArrayLike | None = None,
        **fit_params: Any,
    ) -> Self:
        """Do all the work that needs no new row.

        Parameters
        ----------
        X, y
            The training rows and their labels.
        groups, clusters, shift_weights, fit_params
            As for ``ConformalRegressor.fit``.
        """
        each_level(self.alpha, "alpha")
        learner, method = self._components()
        by_class = self.by == "class" and "class" not in getattr(X, "columns", ())
        if by_class and groups is not None:
            raise InputError("give `by` or `groups`, not both")
        with self._whole_or_not_at_all():
            self._by = None if by_class else self.by
            names = groups_of(X, self._by, groups)
            wanted = "group" if names is not None else None
            method = covering_by(method, "class" if by_class else wanted)
            self._fit(X, y, learner, method, names, fit_params | {"clusters": clusters, "shift_weights": shift_weights})
        if shortfall := self.class_shortfall():
            advice = 'Only the average is promised. To cover each class, pass by="class"'
            warnings.warn(f"{shortfall}. {advice}.", ClassCoverageWarning, stacklevel=2)
        return self

    def class_shortfall(self) -> str | None:
        """Say which classes will be covered far below the level."""
        method: Any = self.method_
        fitted, alpha = self._fitted, each_level(self.alpha, "alpha")[0]
        if method.covers_by() == "class" or not method.can_exclude_labels(fitted, alpha):
            return None
        if (known := method.known_scores(fitted)) is None:
            return None
        if not (found := neglected_classes(fitted.train.codes[known[0]], known[1], alpha, method.known_hits(fitted))):
            return None
        shares = first_few(f"{share:.0%} of class {self.classes_.tolist()[code]!r}" for code, share in found.items())
        return f"The sets will cover only about {shares}, for a target of {(1 - alpha) * 100:g}%"

    def _responses(self, y: Any, learner: Learner) -> Array:
        labels = column_or_1d(y, warn=True)
        if (missing := pd.isna(labels)).any():
            raise InputError(f"y contains NaN or None, first in row {missing.argmax()}; drop the rows with no label")
        if labels.dtype == object:
            kind = pd.api.types.infer_dtype(labels)
            if kind.startswith("mixed") and kind != "mixed-integer-float":
                raise InputError("y mixes labels of several types, such as text and numbers; convert them to one")
            labels = labels if kind == "string" else np.array(labels.tolist())
        if labels.dtype.kind == "f" and (labels[np.isfinite(labels)] % 1).any():
            raise InputError("Unknown label type: y is continuous, not a set of labels. Use ConformalRegressor")
        self.classes_ = np.unique(labels)
        limits.CLASSES.check(len(self.classes_), "y has")
        limits.PROBABILITIES.check(len(self.classes_) * len(labels), "the rows and classes make")
        check_classification_targets(labels)
        if is_frozen(learner):
            self.classes_ = _with_models_classes(self.classes_, learner)
        if len(self.classes_) == 1 and not learner.fits_nothing:
            raise InputError(
                f"classification needs two or more classes, and y has one class, {labels[:1].tolist()[0]!r}"
            )
        return np.searchsorted(self.classes_, labels).astype(np.float64)

    def _as_given(self, responses: Array) -> np.ndarray:
        return self.classes_[responses.astype(np.intp)]

    def _own_learner(self, learner: Any, training: Batch) -> OwnLearner:
        if training.sample_weights is not None and not learner.classifies:
            raise Unsupported("sample_weight needs a classifier here, and the learner is a regressor")
        return super()._own_learner(learner, training)

    def _given(self, frame: pd.DataFrame, y: Array, learner: Any, method: Method) -> tuple[Prepared, Method]:
        """The outputs may name classes that y lacks."""
        labels = self._as_given(y)
        self._given_columns = GivenColumns.of_classes(frame, self._by, self.classes_)
        self.classes_, outputs = self._given_columns.classes, self._given_columns.outputs(frame)
        codes = np.searchsorted(self.classes_, labels).astype(np.float64)
        return Prepared(outputs, codes, 0, learner.settled_on(outputs)), method

    def _point_model(self, train: Training) -> Any:
        return train.learner.fit_classes(train.features(), train.codes, len(train.classes), train.seed)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the model's estimate of each class's probability. No guarantee speaks of these.

        Parameters
        ----------
        X
            The new rows.
        """
        with self._new_rows(X) as test:
            return self._model.probabilities(test.features())

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return each row's likeliest label.

        Parameters
        ----------
        X
            The new rows.
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_sets(
        self,
        X: ArrayLike,
        alpha: Levels | None = None,
        groups: ArrayLike | None = None,
        *,
        shift_weights: ArrayLike | None = None,
    ) -> Mask:
        """Return whether each row's set holds each of ``classes_``, with shape (rows, classes).

        A set always holds the row's likeliest label. For a list of alphas, the shape is (rows, classes, levels).

        Parameters
        ----------
        X
            The new rows.
        alpha
            The level, or a list of them; by default the estimator's own.
        groups
            Their groups, if the fit had ``groups``.
        shift_weights
            Their weights, if the fit had any.
        """
        levels = self.alpha if alpha is None else alpha
        with self._query(X, groups, shift_weights) as test:
            method: Any = self.method_
            sets = [
                method.checked_labels(self._train, self._fitted, test, each) for each in each_level(levels, "alpha")
            ]
            probabilities = self._model.probabilities(test.features())
        # A label more can only raise the coverage.
        is_likeliest = probabilities.argmax(axis=1)[:, None] == np.arange(len(self.classes_))
        return stacked([each.members | is_likeliest for each in sets], levels)

    def _coverage(self, X: Any, y: Any, alpha: float, groups: Any, shift_weights: Any) -> Coverage:
        members = self.predict_sets(X, alpha, groups, shift_weights=shift_weights)
        return self.outcome_of(self.predict_proba(X), members, y, alpha)

    def outcome_of(self, probabilities: Array, members: Mask, y: Any, alpha: float) -> Coverage:
        """How these answers did on rows with the responses ``y``."""
        names = as_labels(pd.Series(self.classes_))
        labels = respelt(as_labels(one_per_row(y, "y", len(members))), names)
        codes, sizes = pd.Index(names).get_indexer(labels), members.sum(axis=1)
        if (codes < 0).all():
            raise InputError(f"y has none of the fit's classes, such as {names[0]!r}. Its first label is {labels[0]!r}")
        # A label that no training row has is in no set.
        covered = members[np.arange(len(codes)), codes] & (codes >= 0)
        slices = Slices(classes=labels.astype(str), predicted=names[probabilities.argmax(axis=1)], sizes=sizes)
        return Coverage(covered, sizes, slices, alpha, self.calibration_sizes())


def _with_models_classes(classes: np.ndarray, frozen: Any) -> np.ndarray:
    if not frozen.classifies:
        raise InputError("the fitted model is a regressor, and label sets need a classifier")
    known = np.asarray(getattr(frozen.estimator, "classes_", classes))
    if not set(known.tolist()) & set(classes.tolist()):
        raise InputError(f"y has none of the fitted model's labels, such as {known.tolist()[0]!r}")
    if lacking := np.setdiff1d(classes, known).tolist():
        warn(
            f"The fitted model lacks the class {first_few(map(repr, lacking))}, and gives it no probability. If more "
            "than a share alpha of the rows have it, every set must hold every label. Refit the model with that class."
        )
    return np.union1d(classes, known)
