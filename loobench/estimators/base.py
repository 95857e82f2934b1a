"""What the estimators share: preparing rows, the one fit, and the way of new rows to it."""

import copy
import warnings
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.validation import check_is_fitted

from loobench.core import VERSION
from loobench.core.arrays import Array, Groups, as_floats, as_training_data
from loobench.core.errors import InputError, LoobenchWarning, warn
from loobench.core.learner import Learner, NoLearner
from loobench.core.method import Method, Query, guarantee_of
from loobench.core.training import Training
from loobench.diagnostics.findings import CheckResult, ExchangeabilityWarning
from loobench.estimators.checking import RowCheck, is_checked_already
from loobench.estimators.components import WithComponents, is_prefit
from loobench.estimators.given_outputs import GivenColumns
from loobench.estimators.groups import new_groups
from loobench.estimators.own_columns import Unread
from loobench.estimators.own_learner import OwnLearner, is_frozen, is_users_estimator
from loobench.estimators.own_rows import Batch, predicting_for
from loobench.estimators.parameters import seed_of
from loobench.estimators.prefit import PrefitTraining, warn_of_misuse
from loobench.estimators.preparation import Prepared, Preparer, shift_encoder
from loobench.estimators.progress import ProgressLines
from loobench.estimators.routes import (
    is_built_in,
    refuse_several_targets,
    route_for,
    sample_weight_in,
    validated,
)
from loobench.estimators.training_rows import TrainingRows, as_frame, checked_clusters, checked_shift_weights, numbered
from loobench.estimators.weighting import calibration_sizes, size_under_estimate
from loobench.methods.auto.users_model import AroundLearner
from loobench.registry import create_installed
from loobench.tables.checks.coverage import Outcome
from loobench.tables.checks.structure import copied_rows
from loobench.tables.columns.column_types import Note
from loobench.tables.columns.frames import in_order, position_of

_VERSION = "_loobench_version"

Weighting = Literal["clusters", "known", "estimated"] | None


class PreprocessingWarning(LoobenchWarning):
    """A column was left out, or some of its levels were merged."""


@dataclass(frozen=True)
class FitFacts:
    """What a workflow tells its user of a fit. Columns are known by their position."""

    rows: int
    weighting: Weighting
    group_column: int | None
    #: What was done to the columns that are used.
    encoding_notes: list[Note]
    #: The text columns whose spellings are not merged.
    spellings_apart: list[int]


class ConformalEstimator(WithComponents):
    """Beside scikit-learn's interface, the members without an underscore are all that a workflow may use."""

    _by: Any = None
    #: During the refit of a saved model: which columns its first fit left out, which are now empty.
    _column_record: dict[str, Any] | None = None
    verbose: bool = False
    auto_check: bool
    keep: Any
    random_state: Any

    @contextmanager
    def _whole_or_not_at_all(self) -> Iterator[None]:
        """Keep the state from before a fit that raises, so that an old model never answers under new names."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), _VERSION: VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop(_VERSION, "an early release")) != VERSION:
            warn(
                f"This {type(self).__name__} was pickled by loobench {version}, and this is {VERSION}. A pickle "
                "holds for one version only, so it may fail or give wrong answers. Fit it again."
            )
        super().__setstate__(state)

    def _fit(
        self, X: Any, y: Any, learner: Learner, method: Method, groups: Groups | None, fit_params: dict[str, Any]
    ) -> Self:
        clusters, weights = fit_params.pop("clusters", None), fit_params.pop("shift_weights", None)
        method = self._weighted(method, has_weights=weights is not None, has_clusters=clusters is not None)
        sample_weight = sample_weight_in(fit_params, learner, method)
        self._route, seed = route_for(X, self.prepare, learner, method), seed_of(self.random_state)
        features, responses = self._checked_rows(X, y, learner)
        rows = TrainingRows.of(X, features, self._as_given(responses), groups, clusters, weights, sample_weight)
        self._unread = self._unread_of(features, learner)
        features = self._unread.blanked(features)
        data, method = self._prepared(features, responses, learner, method, seed, rows.clusters)
        train = self._training(data, rows, features, method, seed)
        fitted = method.fit(replace(train, progress=ProgressLines()) if self.verbose else train)
        self._model = getattr(fitted, "model", None) or self._point_model(train)
        self._data, self._train, self._fitted, self.method_ = data, train, fitted, method
        self._rows: TrainingRows | None = rows
        # The check is made at its first use, and kept in this list, so that a prediction sets no attribute.
        self._row_checks: list[RowCheck] = []
        self._describe_fit(data.learner)
        return self

    def _checked_rows(self, X: Any, y: Any, learner: Learner) -> tuple[Any, Array]:
        if y is None:
            raise InputError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        if self._task.response_columns == 1:
            refuse_several_targets(y)
        X, y = validated(self, self._route, X, reset=True), self._responses(y, learner)
        if len(X) != len(y):
            raise InputError(f"X and y must have equal lengths, but X has {len(X)} rows and y has {len(y)}")
        if len(y) < 2:
            raise InputError("conformal prediction needs several rows, got 1 sample")
        return X, y

    def _responses(self, y: Any, learner: Learner) -> Array:
        """The target as numbers."""
        return as_floats(column_or_1d(check_array(y, ensure_2d=False, dtype=np.float64, input_name="y"), warn=True))

    def _as_given(self, responses: Array) -> np.ndarray:
        """The way back from ``_responses``."""
        return responses.copy()

    def _unread_of(self, X: Any, learner: Any) -> Unread:
        """What neither the user's own estimator reads, nor the groups, nor an estimate of a shift."""
        if self._route != "own" or X.container == "sparse":
            return Unread()
        used = set(range(X.rows.shape[1])) - set(shift_encoder(X.rows).types.left_out) if self.shift else set()
        if (group_column := self._group_column()) is not None:
            used.add(group_column)
        return Unread.by(learner.new_estimator(0), X, tuple(used))

    def _prepared(
        self, X: Any, y: Array, learner: Learner, method: Method, seed: int, clusters: Groups | None
    ) -> tuple[Prepared, Method]:
        """The rows as arrays, by their route."""
        if self._route == "prepared":
            return self._preparer(learner, method, seed, clusters, y).prepare(X, y), method
        if self._route == "given":
            return self._given(X, y, learner, method)
        if self._route == "own" and method.scales_columns and is_built_in(method):
            # The learner gets the user's rows, and the method reads them too, encoded as for its own models.
            data = self._preparer(NoLearner(), method.replace(models="own"), seed, clusters, None).prepare(X.rows, y)
            return replace(data, learner=learner, preprocessor=None, encoder=data.preprocessor), method
        if self._route == "own" and self.shift and X.container != "sparse" and is_built_in(method):
            encoder = shift_encoder(X.rows)
            return Prepared(encoder.transform(X.rows), y.copy(), 0, learner, encoder=encoder), method
        return Prepared(*as_training_data(np.array(X), y.copy(), several_responses=True), 0, learner), method

    def _training(self, data: Prepared, rows: TrainingRows, X: Any, method: Method, seed: int) -> Training:
        """What the method gets: the arrays with all that their rows carry, and the learner."""
        order = np.arange(len(data.y)) if data.order is None else data.order
        per_row = {"groups": rows.groups, "clusters": numbered(rows.clusters), "weights": rows.shift_weights}
        carried: dict[str, Any] = {name: None if part is None else part[order] for name, part in per_row.items()}
        learner = data.learner
        if self._route == "own" or rows.sample_weight is not None:
            own = X if self._route == "own" else Batch.of(data.X)
            own = own if rows.sample_weight is None else replace(own, sample_weights=rows.sample_weight[order])
            learner = self._own_learner(learner, own)
            indices = order if self._route == "own" else np.arange(len(order))
            carried |= {"source": own, "indices": indices} if is_built_in(method) else {}
        carried |= {"has_labels": self._task.has_labels, "class_names": tuple(map(str, getattr(self, "classes_", ())))}
        train = Training.of(learner, data.X, data.y, seed, data.pilot, **carried)
        if not is_prefit(data.learner, method):
            return train
        known = getattr(data.learner.estimator, "classes_", ()) if is_frozen(data.learner) else train.class_names  # type: ignore[attr-defined]
        return PrefitTraining.like(train, method, known)

    def _describe_fit(self, learner: Learner) -> None:
        """Set the public attributes, and warn of what the user should know."""
        train = self._train
        self.learner_ = learner if is_users_estimator(learner) else train.learner.component
        self.n_pilot_, self.choice_ = _pilot_of(self._fitted, train), getattr(self._fitted, "choice", "")
        guarantee = guarantee_of(self.method_, self.learner_, "exchangeable" if train.clusters is None else "clustered")
        self.guarantee_, self.guarantee_note_ = guarantee.label, guarantee.note
        self.notes_ = [note.worded("keep=[{!r}]") for note in self._notes()]
        for note in self.notes_:
            warnings.warn(f"Preprocessing {note}.", PreprocessingWarning, stacklevel=4)
        if isinstance(train, PrefitTraining):
            self.guarantee_note_ += ", if the model was fitted on other rows"
            warn_of_misuse(learner, train, self._model)

    def _notes(self) -> list[Note]:
        """What was done to the columns, those that are left out first."""
        if self._route == "given":
            return [Note(text, None) for text in self._given_columns.notes]
        return self._data.preprocessor.notes if self._data.preprocessor else []

    def _given(self, frame: pd.DataFrame, y: Array, learner: Learner, method: Method) -> tuple[Prepared, Method]:
        """Take a model's outputs as they are."""
        self._given_columns = GivenColumns.of_numbers(frame, self._by)
        return Prepared(self._given_columns.outputs(frame), y.copy(), 0, learner), method

    def _preparer(self, learner: Learner, method: Method, seed: int, clusters: Groups | None, y: Any) -> Preparer:
        keep = [self.keep] if isinstance(self.keep, str | int) else self.keep
        record, classes = self._column_record, 0 if y is None else len(self._task.labels_in(y))
        return Preparer(self._task, learner, method, seed, self._needed_rows(), keep, clusters, record, classes)

    def left_out_columns(
        self, frame: pd.DataFrame, y: Any, clusters: Groups | None, has_weights: bool
    ) -> dict[Any, Note]:
        """The columns that a fit would not use, which a command then need not read from its new rows."""
        learner, method = self._components()
        method = self._weighted(method, has_weights=has_weights, has_clusters=clusters is not None)
        if route_for(frame, self.prepare, learner, method) != "prepared":
            empty = frame.columns[frame.isna().all()]
            return {name: Note(f"left out {name!r}: it has no values", name) for name in empty}
        types = self._preparer(learner, method, seed_of(self.random_state), clusters, y).column_types(frame)
        return {note.column: note for note in types.left_out.values()}

    def check_clusters(self, *, has_weights: bool = False) -> None:
        """Raise ``Unsupported``, with the reason, if ``fit`` would not take ``clusters``."""
        self._weighted(self._components()[1], has_weights=has_weights, has_clusters=True)

    def _own_learner(self, learner: Any, training: Batch) -> OwnLearner:
        labels = getattr(self, "classes_", None)
        return OwnLearner(estimator=learner.estimator, params=learner.params, training=training, labels=labels)

    def _point_model(self, train: Training) -> Any:
        """The model for ``predict``, under a method that keeps none."""
        return train.learner.fit(train.features(), train.y, train.seed)

    def _validated(self, X: Any) -> Any:
        check_is_fitted(self, "guarantee_")
        return validated(self, self._route, in_order(X, getattr(self, "feature_names_in_", ())), reset=False)

    def _new_rows(self, X: Any) -> AbstractContextManager[Query]:
        """Yield the rows as the model takes them."""
        return self._encoded(self._validated(X))

    @contextmanager
    def _encoded(self, rows: Any) -> Iterator[Query]:
        rows = self._unread.blanked(rows)
        own, preprocessor = rows if self._route == "own" else None, self._data.preprocessor
        if encoder := self._data.encoder:
            test = Query(encoder.transform(rows.rows))
        elif self._route == "given":
            test = Query(self._given_columns.outputs(rows))
        else:
            test = Query(preprocessor.transform(rows) if preprocessor else np.asarray(rows))
        if own is not None and self._train.source is not None:
            own = replace(own, encoded=test.X) if self.method_.scales_columns else own
            test = replace(test, source=own, indices=np.arange(len(own)))
        with predicting_for(own):
            yield test

    @contextmanager
    def _query(self, X: Any, groups: Any = None, shift_weights: Any = None) -> Iterator[Query]:
        """Yield the rows as the method takes them. Once they are answered, warn if they are unlike the old ones."""
        rows = self._validated(X)
        if (shift_weights is None) != (self._train.weights is None):
            raise InputError("give `shift_weights` both to fit and to each prediction, or to neither")
        groups, weights = self._groups_of(X, groups, len(rows)), checked_shift_weights(shift_weights, len(rows))
        with self._encoded(rows) as test:
            yield replace(test, groups=groups, weights=weights)
        if self.auto_check and not is_checked_already():
            for finding in self._compared(self._frame(X, rows), groups).findings:
                warnings.warn(f"The guarantee is in doubt: {finding}.", ExchangeabilityWarning, stacklevel=4)

    def _groups_of(self, X: Any, groups: Any, rows: int) -> Groups | None:
        X = X if self._by is None else in_order(X, getattr(self, "feature_names_in_", ()))
        return new_groups(X, self._by, groups, self._train, rows)

    def _frame(self, X: Any, rows: Any) -> pd.DataFrame:
        """The validated ``rows`` of X as a frame, under X's names and index."""
        frame = as_frame(rows, getattr(self, "feature_names_in_", None))
        return frame.set_axis(X.index) if isinstance(rows, np.ndarray) and isinstance(X, pd.DataFrame) else frame

    def row_check(self, others: pd.DataFrame | None = None, dates: Collection[Any] = ()) -> RowCheck:
        """The check of new rows, on the features and on ``others`` of the same rows. ``dates`` are counted in days."""
        rows = self.training_rows()
        frame, unused = rows.frame(getattr(self, "feature_names_in_", None)), self._unused_columns()
        if others is not None and others.shape[1]:
            unused += range(frame.shape[1], frame.shape[1] + others.shape[1])
            frame = pd.concat([frame, others], axis=1)
        places = [k for k, name in enumerate(frame.columns) if name in dates] if dates else []
        return RowCheck.of(frame, rows, self._task.has_labels, unused, places)

    def _compared(self, frame: pd.DataFrame, groups: Groups | None, clusters: Groups | None = None) -> CheckResult:
        if not self._row_checks:
            self._row_checks.append(self.row_check())
        return self._row_checks[0].check(frame, groups, clusters, estimates_shift=self._weighting() == "estimated")

    def _checked(self, X: Any, groups: Any, clusters: Any, outcome: Outcome | None) -> CheckResult:
        rows = self._validated(X)
        # Without its groups, a batch is compared with all training rows.
        groups = None if groups is None and self._by is None else self._groups_of(X, groups, len(rows))
        result = self._compared(self._frame(X, rows), groups, checked_clusters(clusters, len(rows)))
        return result if outcome is None else result.with_findings(*outcome.finding())

    def training_rows(self) -> TrainingRows:
        """The arguments of the fit."""
        if self._rows is None or not self._rows.are_unchanged():
            raise InputError("this needs the training rows, and those have been changed since the fit")
        return self._rows

    def seen_rows(self, X: Any, y: pd.Series) -> int:
        """How many of these rows, with their responses, are training rows."""
        old, known = self.training_rows(), y.notna().to_numpy()
        names = getattr(self, "feature_names_in_", None)
        return copied_rows(old.frame(names), old.y, self._frame(X, self._validated(X))[known], y[known])

    def _refuse_seen_rows(self, X: Any, y: Any) -> None:
        if copies := self.seen_rows(X, pd.Series(np.ravel(y))):
            raise InputError(f"{copies:,} of these rows are training rows, which would flatter the result")

    def forget_rows(self) -> None:
        """Free the rows as they were given. The estimator can then neither be saved nor check new rows."""
        self._rows = None

    def _unused_columns(self) -> list[int]:
        return list(self._data.preprocessor.types.left_out if self._data.preprocessor else self._unread.columns)

    def _group_column(self) -> int | None:
        names = getattr(self, "feature_names_in_", range(getattr(self, "n_features_in_", 0)))
        return None if self._by is None else position_of(pd.DataFrame(columns=names), self._by, "by")

    def _weighting(self) -> Weighting:
        if self._train.clusters is not None:
            return "clusters"
        return {True: "known", "estimate": "estimated"}.get(self.method_.row_weighting())  # type: ignore[return-value]

    def fit_facts(self) -> FitFacts:
        preprocessor = self._data.preprocessor
        notes = self._notes()[len(preprocessor.types.left_out) if preprocessor else 0 :]
        apart = [k for k, each in preprocessor.one_hot.items() if not each.merges_spellings] if preprocessor else []
        return FitFacts(len(self._train.y), self._weighting(), self._group_column(), notes, apart)

    def _as_saved(self) -> Self:
        """A copy without the columns that the model does not use."""
        saved = copy.copy(self)
        rows, unused = self.training_rows(), set(self._unused_columns()) - {self._group_column()}
        saved._rows = replace(rows, X=self._unread.blanked(rows.X)).without(unused)
        saved._row_checks = []
        return saved

    def _recipe(self) -> dict[str, Any]:
        rows = self.training_rows()
        carried = {name: getattr(rows, name) for name in ("groups", "clusters", "shift_weights", "sample_weight")}
        return {
            "parameters": self.get_params(deep=False) | {"random_state": self._train.seed},
            "auto_takes_learner": True,
            "X": rows.X.rows if isinstance(rows.X, Batch) else rows.X,
            "container": rows.X.container if isinstance(rows.X, Batch) else "",
            "names": list(getattr(self, "feature_names_in_", ())),
            "y": rows.y,
            "columns": self._data.preprocessor and self._data.preprocessor.types.as_record(),
            # Groups that are a column of X are read from there again.
            "carried": carried | ({} if self._by is None else {"groups": None}),
        }

    def _refit(self, recipe: dict[str, Any]) -> None:
        X, names = recipe["X"], recipe["names"]
        X = Batch(X, recipe["container"]).as_given() if recipe["container"] in ("matrix", "vector") else X
        X = pd.DataFrame(X, columns=names) if names and isinstance(X, np.ndarray) else X
        self._column_record = recipe.get("columns")
        if not recipe.get("auto_takes_learner"):
            self._as_in_release_0_3()
        self.fit(X, recipe["y"], **{name: part for name, part in recipe["carried"].items() if part is not None})
        del self._column_record

    def _as_in_release_0_3(self) -> None:
        """There ``auto`` did not take a learner, and a refit must give the model that was saved."""
        method = create_installed("method", "auto", task=self._task.name) if self.method == "auto" else self.method
        if isinstance(method, AroundLearner):
            self.learner = None

    def _description(self) -> dict[str, Any]:
        names = [
            str(name) for name in getattr(self, "feature_names_in_", range(self.__dict__.get("n_features_in_", 0)))
        ]
        learner = self.learner_.name if self.method_.uses_learner else None
        return {"columns": names, "training_rows": len(self._train.y), "learner": learner}

    def effective_sample_size(self, X: ArrayLike | None = None) -> float:
        """Return what the calibration rows are worth under their weights, (Σw)²/Σw²; in clusters, their number.

        Parameters
        ----------
        X
            The new rows. They are needed only under ``shift="estimate"``, where the weights depend on them.
        """
        check_is_fitted(self, "guarantee_")
        method: Any = self.method_
        if self._weighting() != "estimated":
            return self.calibration_sizes()["all"]
        if X is None:
            raise InputError("the weights are estimated from the new rows, so give those")
        with self._new_rows(X) as test:
            return size_under_estimate(method, self._fitted, test)

    def calibration_sizes(self) -> dict[str, float]:
        """The effective number of calibration rows: for ``all``, and for each group or class that has its own."""
        return calibration_sizes(self.method_, self._train, self._fitted)

    def predict(self, X: ArrayLike) -> Array:
        """Return one point prediction per row, in the target's units.

        Parameters
        ----------
        X
            The new rows.
        """
        with self._new_rows(X) as test:
            return self._model.predict(test.features()) * self._data.unit + self._data.centre


def _pilot_of(fitted: Any, train: Training) -> int:
    """A method may have enlarged the pilot, and then keeps the rows as it ordered them."""
    own = getattr(fitted, "train", None)
    return own.pilot if isinstance(own, Training) else train.pilot
