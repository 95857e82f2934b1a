"""What differs between ``predict``, ``classify`` and ``screen``: the estimator, and what is written and said."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from loobench.cli.messages import tell
from loobench.cli.user_tables import components
from loobench.core.arrays import Indices
from loobench.core.sets import PredictionSets
from loobench.core.wording import listed
from loobench.diagnostics.coverage import Coverage, Discoveries
from loobench.estimators.base import ConformalEstimator
from loobench.estimators.classifier import ConformalClassifier, usual_learner
from loobench.estimators.groups import covering_by
from loobench.estimators.levels import each_level
from loobench.estimators.regressor import ConformalRegressor
from loobench.estimators.selector import ConformalSelector
from loobench.io.layout import Layout, UserRows
from loobench.io.table import Table
from loobench.methods import Auto, AutoScreen, LabelAuto
from loobench.methods.grouped import GroupedMethod
from loobench.methods.labels.ranking import RankingMethod

_UNUSUALLY_LONG = 3


@dataclass(frozen=True)
class Answer:
    """The columns to write, the lines to say, how to judge some of the rows by their responses, and how to draw."""

    columns: dict[str, np.ndarray]
    remarks: list[str]
    judge: Callable[[Indices, pd.Series], Coverage | Discoveries]
    draw: Callable[[Path], None] | None = None

    def tell(self) -> None:
        for remark in self.remarks:
            tell(remark)


class Job(ABC):
    estimator: ClassVar[type[ConformalEstimator]]

    @abstractmethod
    def model(self, given: dict[str, Any], reading: Callable[[], Table]) -> ConformalEstimator:
        """The estimator that the options ask for. It may change those that it takes over."""

    @abstractmethod
    def answer(self, model: Any, rows: UserRows, layout: Layout) -> Answer:
        """Answer for the new rows."""


def _aim(model: Any, what: str, by: str | None) -> str:
    levels = each_level(model.alpha, "alpha")
    alphas, shares = (f"{alpha:g}" for alpha in levels), (f"{(1 - alpha) * 100:g}%" for alpha in levels)
    within = "" if by is None else f" within each value of {by!r}"
    return f"With alpha = {listed(alphas)}, the {what} aim to cover {listed(shares)} of new rows{within}."


class Predicting(Job):
    estimator = ConformalRegressor

    def model(self, given: dict[str, Any], reading: Callable[[], Table]) -> ConformalRegressor:
        chosen = components(given, Auto(), "split" if given["cluster"] else "loo-stab")
        chosen["method"] = covering_by(chosen["method"], "group", GroupedMethod) if given["by"] else chosen["method"]
        ends = given.get("least"), given.get("most")
        return ConformalRegressor(alpha=given["alpha"], verbose=True, target_range=ends, **chosen)

    def answer(self, model: ConformalRegressor, rows: UserRows, layout: Layout) -> Answer:
        alpha, predictions = each_level(model.alpha, "alpha")[0], model.predict(rows.features)
        sets = model._sets(rows.features, alpha, rows.groups, rows.weights)
        columns, remarks = model._task._columns(predictions, sets), _shapes(sets)
        if model.method_.needs_bound and layout.by is None:
            remarks += _long_intervals(sets)
        remarks.append(_aim(model, "intervals", layout.by))
        if layout.never_negative and (sets.lower < 0).any() and model._range.least == -np.inf:
            remarks.append(
                "note: no training row's target is negative, but some lower ends are. If it cannot be, pass --min 0"
            )

        def judge(known: Indices, y: pd.Series) -> Coverage:
            return model._judged(predictions[known], PredictionSets(sets.lower[known], sets.upper[known]), y, alpha)

        def draw(path: Path) -> None:
            from loobench.cli.pictures import draw_intervals

            draw_intervals(path, predictions, sets, layout.target, alpha)

        return Answer(columns, remarks, judge, draw)


def _shapes(sets: PredictionSets) -> list[str]:
    notes = ["note: some sets have several pieces; lower and upper enclose them all"] * (sets.lower.shape[1] > 1)
    empty = int(sets.is_empty().sum())
    return notes + [f"note: {empty:,} sets are empty, and have no lower or upper"] * bool(empty)


def _long_intervals(sets: PredictionSets) -> list[str]:
    """A stability bound grows with a row's leverage, which can surprise."""
    lengths = sets.lengths()
    if long := int((lengths > _UNUSUALLY_LONG * np.quantile(lengths, 0.25, method="lower")).sum()):
        return [
            f"note: {long:,} of {len(lengths):,} intervals are over {_UNUSUALLY_LONG} times as long as the short ones. "
            "Their rows may be unlike the training rows, as with a level never seen. Try --method auto"
        ]
    return []


class Classifying(Job):
    estimator = ConformalClassifier

    def model(self, given: dict[str, Any], reading: Callable[[], Table]) -> ConformalClassifier:
        chosen = components(given, LabelAuto(), "split", usual_learner(given["method"]))
        if given["by"] is not None:
            by_class = reading().find(given["by"]) == reading().find(given["target"])
            # The pilot's size depends on this, and so do the columns that are used.
            chosen["method"] = covering_by(chosen["method"], "class" if by_class else "group", RankingMethod)
            given["by"] = None if by_class else given["by"]
        return ConformalClassifier(alpha=given["alpha"], verbose=True, **chosen)

    def answer(self, model: ConformalClassifier, rows: UserRows, layout: Layout) -> Answer:
        alpha, probabilities = each_level(model.alpha, "alpha")[0], model.predict_proba(rows.features)
        members = model.predict_sets(rows.features, alpha, rows.groups, shift_weights=rows.weights)
        names, sizes = list(map(str, model.classes_)), members.sum(axis=1)
        remarks = [
            f"Of {len(names):,} classes, a set holds {sizes.mean():.2f} on average; "
            f"{(sizes == 1).mean():.0%} hold just one."
        ]
        if empty := int((sizes == 0).sum()):
            remarks.append(
                f"note: {empty:,} of {len(sizes):,} sets are empty, as no label is likely enough; they count as misses"
            )
        remarks.append(_aim(model, "sets", layout.target if getattr(model.method_, "by", "") == "class" else layout.by))

        def judge(known: Indices, y: pd.Series) -> Coverage:
            return model._judged(probabilities[known], members[known], y, alpha)

        def draw(path: Path) -> None:
            from loobench.cli.pictures import draw_label_sets

            draw_label_sets(path, members, probabilities.argmax(axis=1), names, layout.target, alpha)

        return Answer(model._task._columns(probabilities, members, names), remarks, judge, draw)


class Selecting(Job):
    estimator = ConformalSelector

    def model(self, given: dict[str, Any], reading: Callable[[], Table]) -> ConformalSelector:
        return ConformalSelector(q=given["fdr"], **components(given, AutoScreen(), "cfbh"))

    def answer(self, model: ConformalSelector, rows: UserRows, layout: Layout) -> Answer:
        rate, threshold, remarks = each_level(model.q, "q")[0], layout.above or 0.0, []
        wanted = model._train.y > (threshold - model._data.centre) / model._data.unit
        if wanted.all() or not wanted.any():
            remarks.append(f"warning: {'every' if wanted.all() else 'no'} training row is of the kind looked for")
        predictions = model.predict(rows.features)
        p_values, (selected,) = model._selections(rows.features, threshold, [rate], rows.weights)
        if isinstance(model.method_, AutoScreen):
            chosen = model.method_.chosen(len(wanted), len(rows))
            remarks.append(f"For {len(rows):,} new rows, auto chose {chosen.name}.")
        remarks.append(f"Selected {selected.sum():,} of {len(rows):,} rows at q = {rate:g}.")

        def judge(known: Indices, y: pd.Series) -> Discoveries:
            return model._judged(predictions[known], selected[known], y, threshold, rate)

        return Answer({"prediction": predictions, "p_value": p_values, "selected": selected}, remarks, judge)
