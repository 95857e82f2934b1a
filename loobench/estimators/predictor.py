"""One estimator for any task, built in or not."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from loobench.core.arrays import Array, as_floats
from loobench.core.dataset import Sample
from loobench.core.errors import InputError, Unsupported
from loobench.core.learner import Learner
from loobench.core.quantile import rows_needed
from loobench.core.task import Task
from loobench.core.training import Training
from loobench.estimators.base import ConformalEstimator
from loobench.estimators.covering import number_per_row
from loobench.estimators.parameters import Levels, each_level, is_several
from loobench.estimators.routes import Preparation
from loobench.registry import create_installed
from loobench.tables.columns.frames import as_pandas


class ConformalPredictor(ConformalEstimator):
    """Any task's answers for new rows, from one fit on a table of your own.

    The guarantee assumes that training rows and new rows are exchangeable.

    Parameters
    ----------
    task : Task or str
        What is asked, such as ``"intervals"`` or a plugin's task.
    method : Method or str
        One of that task's methods.
    learner : Learner, str or scikit-learn estimator, default=None
        None means ``rlm``.
    level : float or list of float, default=0.1
        The task's alpha or q. For a list, ``predict`` gives a list of answers.
    random_state, prepare, keep, auto_check
        As for ``ConformalRegressor``, whose attributes this estimator has too.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> model = ConformalPredictor("intervals", "split", random_state=0).fit(X[:400], y[:400])
    >>> model.predict(X[400:]).hull().shape
    (42, 2)
    """

    shift = None

    def __init__(
        self,
        task: Any,
        method: Any,
        learner: Any = None,
        level: Levels = 0.1,
        random_state: Any = None,
        *,
        prepare: Preparation = "auto",
        keep: Sequence[Any] = (),
        auto_check: bool = True,
    ) -> None:
        self.task = task
        self.method = method
        self.learner = learner
        self.level = level
        self.random_state = random_state
        self.prepare = prepare
        self.keep = keep
        self.auto_check = auto_check

    @property
    def _task(self) -> Task:
        return self.task if isinstance(self.task, Task) else create_installed("task", str(self.task))

    def _needed_rows(self) -> int:
        return rows_needed(min(each_level(self.level, "level")))

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Do all the work that needs no new row.

        Parameters
        ----------
        X, y
            The training rows and their responses, which are a matrix or a frame if the task takes several.
        """
        if type(self._task).training is not Task.training:
            raise Unsupported(
                f"task {self._task.name!r} does not take rows of a table. For a series, use ConformalForecaster"
            )
        learner, method = self._components()
        with self._whole_or_not_at_all():
            self.task_ = self._task
            return self._fit(X, y, learner, method, None, {})

    def _responses(self, y: Any, learner: Learner) -> Array:
        if np.ndim(y := as_pandas(y)) not in (1, 2):
            raise InputError(f"y must be a vector or a matrix, but has shape {np.shape(y)}")
        if (gaps := np.argwhere((frame := pd.DataFrame(y)).isna().to_numpy())).size:
            row, column = gaps[0]
            place = f"row {row}" + (f", column {frame.columns.tolist()[column]!r}" if frame.shape[1] > 1 else "")
            raise InputError(f"y has no value in {place}. Leave such rows out; the guarantee is then for complete ones")
        self.__dict__.pop("classes_", None)
        if self.task_.labels_in(frame.iloc[:, 0]):
            self.classes_, codes = np.unique(frame.iloc[:, 0].tolist(), return_inverse=True)
            return as_floats(codes)
        try:
            values = as_floats(frame.to_numpy(float).squeeze(axis=1) if frame.shape[1] == 1 else frame.to_numpy(float))
        except (TypeError, ValueError) as error:
            raise InputError(f"y must hold numbers only: {error}") from None
        if not np.isfinite(values).all():
            raise InputError("y contains infinity")
        self.task_.refuse_other_responses(values)
        low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
        self._lower_of_two = low if low < high and np.isin(values, (low, high)).all() else np.nan
        return values

    def _as_given(self, responses: Array) -> np.ndarray:
        return self.classes_[responses.astype(np.intp)] if hasattr(self, "classes_") else responses.copy()

    def _point_model(self, train: Training) -> None:
        return None

    def predict(self, X: ArrayLike, level: Levels | None = None, *, thresholds: ArrayLike | None = None) -> Any:
        """Return the task's answer for these rows, in the units or the labels of ``y``.

        Parameters
        ----------
        X
            The new rows.
        level
            The level, or a list of them; by default the estimator's own.
        thresholds
            For a task that has them, as screening does. If ``y`` has just two values, the default is the lower.
        """
        levels = self.level if level is None else level
        with self._query(X) as rows:
            task, train, data, m = self.task_, self._train, self._data, len(rows.X)
            given = (
                getattr(self, "_lower_of_two", np.nan)
                if thresholds is None
                else number_per_row(thresholds, "thresholds", m)
            )
            scaled = (given - data.centre) / data.unit if train.y.ndim == 1 else 0.0
            sample = Sample(train.X, train.y, rows.X, np.zeros((m, *train.y.shape[1:])), scaled)
            test = replace(task.query(sample, self.method_), source=rows.source, indices=rows.indices)
            found = task.answers_from(self.method_, train, self._fitted, test, each_level(levels, "level"))
        if hasattr(self, "classes_"):
            answers = [task.with_labels(answer, self.classes_) for answer in found]
        else:
            answers = [task.in_units(answer, data.centre, data.unit) for answer in found]
        return answers if is_several(levels) else answers[0]
