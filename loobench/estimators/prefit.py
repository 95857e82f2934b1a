"""Calibrating a model that was fitted elsewhere."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any

import numpy as np

from loobench.core.arrays import Array, Indices
from loobench.core.errors import InputError, Unsupported, warn
from loobench.core.method import Method
from loobench.core.score import IntervalScore
from loobench.core.training import Training
from loobench.estimators.own_rows import Batch
from loobench.estimators.saving import is_loading
from loobench.methods.weighting import rows_for_shift
from loobench.registry import create_installed

_ROWS_TRIED = 1000
# Single precision, in which trees predict.
_NO_ERROR = 1e-7
_NO_MEAN = 1e-9
# With fewer values of the response, or fewer leaves, other rows could agree by chance.
_FEWEST_DISTINCT, _FEWEST_LEAVES = 20, 10
# A tree of a forest has seen 63% of the rows.
_MOST_OWN_LEAVES = 0.4
_NO_RECORD = (AttributeError, LookupError, TypeError, ValueError)
_PARTS = ("best_estimator_", "regressor_")
_RECORDS_OF_ROWS: tuple[Callable[[Any], Any], ...] = (
    lambda neighbours: neighbours.n_samples_fit_,
    lambda scaler: np.max(scaler.n_samples_seen_),
    lambda tree: tree.tree_.n_node_samples[0],
    lambda forest: vars(forest)["_n_samples"],
    lambda boosting: boosting.estimators_[0, 0].tree_.n_node_samples[0],
    lambda histogram_boosting: vars(histogram_boosting)["_predictors"][0][0].nodes[0]["count"],
    lambda svm: svm.shape_fit_[0],
    lambda process: len(process.X_train_),
    lambda naive_bayes: naive_bayes.class_count_.sum(),
)


def split_class(method: Method) -> type[Method]:
    """The split method of that method's task, which is its baseline."""
    return type(create_installed("method", create_installed("task", method.task).baseline, task=method.task))


def split_method(method: Method) -> Method:
    """The task's split method. Where nothing is refitted, the other built-in methods all come to the same."""
    split = split_class(method)
    if type(method) is split:
        return method
    if not type(method).__module__.startswith("loobench.methods."):
        raise Unsupported(f"a fitted model is only calibrated, so use method {split.name!r} and not {method.name!r}")
    return split(**{name: getattr(method, name) for name in method.model_fields_set & set(split.model_fields)})


def is_split(method: Method) -> bool:
    """Whether the method makes one fit, on the rows of ``train.split(method.train_fraction)``."""
    return type(method) is split_class(method)


@dataclass(frozen=True)
class PrefitTraining(Training):
    """Rows that all calibrate, but for the ``score_rows`` from which a score or a shift is learnt."""

    score_rows: int = 0

    @classmethod
    def like(cls, train: Training, method: Method, model_classes: Any) -> "PrefitTraining":
        score = getattr(method, "score", None)
        wanted = score.wanted_pilot(len(train.y)) if isinstance(score, IntervalScore) else 0
        if method.row_weighting() == "estimate":
            wanted = max(wanted, rows_for_shift(len(train.y)))
        given = {field.name: getattr(train, field.name) for field in fields(train)}
        given["listed_classes"] = tuple(map(str, model_classes))
        return cls(**given, score_rows=wanted)

    def split(self, train_fraction: float | Fraction, draw: int = 0) -> tuple[Indices, Indices]:
        if self.score_rows:
            return super().split(Fraction(self.score_rows, len(self.y)), draw)
        # A method insists on a row to fit on. The model ignores it.
        return np.arange(1), np.arange(len(self.y))


def warn_of_misuse(learner: Any, train: Training, model: Any) -> None:
    """Refuse rows that a fitted model shows that it was fitted on, and warn where that is only likely."""
    fitted = None if learner.fits_nothing else learner.estimator.estimator
    has_as_many = len(train.y) in _recorded_rows(fitted)
    tried = slice(None if has_as_many else _ROWS_TRIED)
    X, y = train.features(tried), train.y[tried]
    errors = 1 - model.probabilities(X)[np.arange(len(y)), y.astype(int)] if train.has_labels else y - model.predict(X)
    is_flawless = np.abs(errors).max() <= _NO_ERROR * (1.0 if train.has_labels else np.abs(y).max())
    is_continuous = not train.has_labels and len(np.unique(y)) >= max(_FEWEST_DISTINCT, 0.5 * len(y))
    # Least squares leaves no mean error on its own rows, and on others does so by a chance of one in millions.
    has_seen = (
        fitted is not None and is_continuous and not is_flawless and abs(errors.mean()) <= _NO_MEAN * errors.std()
    )
    if fitted is not None and isinstance(X, Batch):
        with suppress(*_NO_RECORD), warnings.catch_warnings(action="ignore"):
            has_seen = has_seen or _remembers(fitted, X.as_given(), y if is_continuous else None)
    if has_seen and not is_loading():
        raise InputError(
            "the model was fitted on these very rows, so their errors are too small, and far too few new rows "
            "would be covered. Calibrate on rows that it has not seen, or pass it without FrozenEstimator"
        )
    if has_seen:
        sign = "knows the calibration rows"
    elif is_flawless:
        sign = "makes no error on the calibration rows"
    elif has_as_many:
        sign = f"was fitted on {len(train.y):,} rows, just as many as now calibrate it"
    else:
        return
    warn(
        f"The fitted model {sign}. If it was fitted on these rows, the guarantee is void, and far too few new rows "
        "will be covered. Calibrate on rows that it has not seen."
    )


def _remembers(model: Any, rows: Any, y: Array | None) -> bool:
    """Whether a model that keeps its rows, or sorts them into leaves, has had these. ``y`` is continuous, or None."""
    model = getattr(model, "best_estimator_", model)
    if hasattr(model, "steps"):
        return _remembers(model[-1], model[:-1].transform(rows) if len(model) > 1 else rows, y)
    rows = np.asarray(rows)
    if hasattr(model, "support_vectors_"):
        return np.array_equal(rows[model.support_], model.support_vectors_)
    if kept := [getattr(model, name) for name in ("X_train_", "_fit_X") if hasattr(model, name)]:
        return np.array_equal(rows, kept[0])
    tree = model if hasattr(model, "tree_") else model.estimators_[0]
    leaves, nodes = tree.apply(rows), tree.tree_
    if y is not None:
        is_own_leaf = (nodes.n_node_samples[leaves] == 1) & np.isclose(nodes.value[leaves, 0, 0], y, 1e-12, 0)
        if is_own_leaf.mean() > _MOST_OWN_LEAVES:
            return True
    if len(rows) not in _recorded_rows(model):
        return False
    bag = slice(None) if tree is model else model.estimators_samples_[0]
    sizes = np.where(nodes.children_left < 0, nodes.weighted_n_node_samples, 0)
    return nodes.n_leaves >= _FEWEST_LEAVES and np.array_equal(np.bincount(leaves[bag], minlength=len(sizes)), sizes)


def _recorded_rows(model: Any) -> Iterator[int]:
    """The sizes of the training set, as scikit-learn's models and their parts keep them."""
    for record in _RECORDS_OF_ROWS:
        with suppress(*_NO_RECORD):
            yield int(record(model))
    parts = [step for _, step in getattr(model, "steps", ())] + [getattr(model, name, None) for name in _PARTS]
    for part in parts:
        if hasattr(part, "fit"):
            yield from _recorded_rows(part)
