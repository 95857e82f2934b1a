"""What differs between ``predict``, ``classify`` and ``screen``: the estimator, and what is written and said."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from loobench.core.arrays import Array, Indices, Mask, blocks
from loobench.core.errors import InputError
from loobench.core.quantile import rank_among
from loobench.core.sets import PredictionSets
from loobench.core.wording import listed
from loobench.estimators.base import ConformalEstimator
from loobench.estimators.classifier import ConformalClassifier, usual_label_method, usual_learner
from loobench.estimators.groups import covering_by
from loobench.estimators.parameters import each_level
from loobench.estimators.regressor import ConformalRegressor, usual_interval_method
from loobench.estimators.selector import ConformalSelector
from loobench.methods import AutoScreen
from loobench.tables.checks.coverage import Coverage, Discoveries, Outcome
from loobench.tables.files.layout import Layout, UserRows
from loobench.tables.files.table import Table
from loobench.workflows.components import chosen_components
from loobench.workflows.options import ApplyOptions, Columns, Extras, TableOptions, Tell

_UNUSUALLY_LONG = 3
# Encoding all of a larger table at once would take a fifth of the command's memory.
_BLOCK_ROWS = 250_000


@dataclass(frozen=True)
class Answer:
    """The columns to write, the lines to say, how to judge some of the rows by their responses, and how to draw."""

    columns: dict[str, np.ndarray]
    remarks: list[str]
    judge: Callable[[Indices, pd.Series], Outcome]
    draw: Callable[[Path], None] | None = None


class TableTask(ABC):
    """The steps of a table's workflow that belong to one task."""

    estimator: ClassVar[type[ConformalEstimator]]

    def resolved(self, columns: Columns, table: Table) -> Columns:
        """The options for the columns, as this task reads them for this table."""
        return columns

    @abstractmethod
    def model(self, options: TableOptions, tell: Tell) -> ConformalEstimator:
        """The estimator that the options ask for."""

    @abstractmethod
    def answer(self, model: Any, rows: UserRows, layout: Layout, extras: Extras) -> Answer:
        """Answer for the new rows."""

    @abstractmethod
    def reapplied(self, model: Any, layout: Layout, extras: Extras, options: ApplyOptions) -> tuple[Layout, Extras]:
        """A saved model's settings, with what ``apply`` is told."""


def _settings(options: TableOptions) -> dict[str, Any]:
    """The parameters that all estimators share. The workflow checks new rows itself."""
    shift = "estimate" if options.model.shift else None
    return {"random_state": options.model.seed, "auto_check": options.checks.check, "shift": shift}


def _one_or_list(options: TableOptions) -> Any:
    levels = list(options.model.levels)
    return levels[0] if len(levels) == 1 else levels


def _aim(model: Any, what: str, by: str | None) -> str:
    levels = each_level(model.alpha, "alpha")
    alphas, shares = (f"{alpha:g}" for alpha in levels), (f"{(1 - alpha) * 100:g}%" for alpha in levels)
    within = "" if by is None else f" within each value of {by!r}"
    return f"With alpha = {listed(alphas)}, the {what} aim to cover {listed(shares)} of new rows{within}."


def _by_level(
    levels: list[float], columns: list[dict[str, np.ndarray]], *, is_rate: bool = False
) -> dict[str, np.ndarray]:
    """With several levels, each column's name ends in its percentage, as ``lower_95`` does."""
    named: dict[str, np.ndarray] = {}
    for level, own in zip(levels, columns, strict=True):
        suffix = f"_{100 * (level if is_rate else 1 - level):.10g}" if len(levels) > 1 else ""
        named |= {name + suffix: values for name, values in own.items()}
    return named


def _conditional_coverage(model: ConformalEstimator, alpha: float) -> list[str]:
    """Given the calibration set, coverage follows a beta distribution (Vovk 2012)."""
    sizes = model.calibration_sizes()
    rows = round(min((size for name, size in sizes.items() if name != "all" and size), default=sizes["all"]))
    if model.fit_facts().weighting or (rank := rank_among(rows, alpha)) > rows:
        return []
    low, high = betaincinv(rank, rows + 1 - rank, [0.025, 0.975])
    whose = "this fit's own coverage" if len(sizes) == 1 else "that of the smallest group"
    return [
        f"That is an average over fits. With {rows:,} calibration rows, {whose} may be from {low:.1%} to {high:.1%}."
    ]


class IntervalTask(TableTask):
    estimator = ConformalRegressor

    def model(self, options: TableOptions, tell: Tell) -> ConformalRegressor:
        usual: Any = "split" if options.columns.cluster else usual_interval_method
        learner, method = chosen_components(options, self.estimator.task.name, usual, "rlm", tell)
        method = covering_by(method, "group") if options.columns.by else method
        ends = options.model.least, options.model.most
        return ConformalRegressor(
            learner, method, _one_or_list(options), verbose=True, target_range=ends, **_settings(options)
        )

    def reapplied(self, model: Any, layout: Layout, extras: Extras, options: ApplyOptions) -> tuple[Layout, Extras]:
        return layout, extras if options.above is None else replace(extras, exceeding=options.above)

    def answer(self, model: ConformalRegressor, rows: UserRows, layout: Layout, extras: Extras) -> Answer:
        levels = each_level(model.alpha, "alpha")
        step = len(rows) if model.method_.depends_on_batch() else _BLOCK_ROWS
        parts = [(part, rows[part]) for part in blocks(len(rows), step)] if len(rows) > step else [(slice(None), rows)]
        predictions = np.concatenate([model.predict(own.features) for _, own in parts])

        def sets_at(level: float) -> PredictionSets:
            found = [
                (part, model.predict_sets(own.features, level, own.groups, shift_weights=own.weights))
                for part, own in parts
            ]
            return PredictionSets.gathered(found, len(rows))

        by_level = list(map(sets_at, levels))
        ends = [dict(zip(("lower", "upper"), each.hull().T, strict=True)) for each in by_level]
        columns = {"prediction": predictions} | _by_level(levels, ends) | _distribution_columns(model, rows, extras)
        alpha, sets = levels[0], by_level[0]
        remarks = _shapes(sets)
        if model.method_.needs_bound and layout.by is None:
            remarks += _long_intervals(sets)
        remarks += [_aim(model, "intervals", layout.by), *_conditional_coverage(model, alpha)]
        if layout.never_negative and (sets.lower < 0).any() and (model.target_range or [None])[0] is None:
            remarks.append(
                "note: no training row's target is negative, but some lower ends are. If it cannot be, fit with --min 0"
            )

        def judge(known: Indices, y: pd.Series) -> Coverage:
            return model.outcome_of(predictions[known], PredictionSets(sets.lower[known], sets.upper[known]), y, alpha)

        def draw(path: Path) -> None:
            from loobench.workflows.pictures import draw_intervals

            draw_intervals(path, predictions, sets, layout.target, alpha)

        return Answer(columns, remarks, judge, draw)


def _distribution_columns(model: ConformalRegressor, rows: UserRows, extras: Extras) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    if asked := extras.quantiles:
        quantiles = model.predict_quantiles(rows.features, asked, rows.groups, shift_weights=rows.weights)
        columns |= {f"q{probability:.10g}": each for probability, each in zip(asked, quantiles.T, strict=True)}
    if (value := extras.exceeding) is not None:
        columns["p_above"] = 1 - model.predict_cdf(rows.features, value, rows.groups, shift_weights=rows.weights)
    return columns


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
            "Their rows may be unlike the training rows, as with a level never seen. Try fitting with --method auto"
        ]
    return []


class LabelTask(TableTask):
    estimator = ConformalClassifier

    def resolved(self, columns: Columns, table: Table) -> Columns:
        if columns.by is not None and table.find(columns.by) == table.find(columns.target):
            columns = replace(columns, by=None, by_class=True)
        stated = _stated_classes(table, columns.predictions)
        return replace(columns, labels=True, predictions=list(stated) or columns.predictions, class_columns=stated)

    def model(self, options: TableOptions, tell: Tell) -> ConformalClassifier:
        usual = usual_learner(options.model.method)
        learner, method = chosen_components(options, self.estimator.task.name, usual_label_method, usual, tell)
        if options.columns.by_class or options.columns.by is not None:
            # The pilot's size depends on this, and so do the columns that are used.
            method = covering_by(method, "class" if options.columns.by_class else "group")
        return ConformalClassifier(learner, method, _one_or_list(options), verbose=True, **_settings(options))

    def reapplied(self, model: Any, layout: Layout, extras: Extras, options: ApplyOptions) -> tuple[Layout, Extras]:
        if options.above is not None:
            raise InputError("--above is for a numeric target, and this model gives sets of labels")
        return layout, extras

    def answer(self, model: ConformalClassifier, rows: UserRows, layout: Layout, extras: Extras) -> Answer:
        levels, probabilities = each_level(model.alpha, "alpha"), model.predict_proba(rows.features)
        by_level = np.moveaxis(model.predict_sets(rows.features, levels, rows.groups, shift_weights=rows.weights), 2, 0)
        alpha, members, names = levels[0], by_level[0], list(map(str, model.classes_))
        columns = {"prediction": np.array(names, dtype=object)[probabilities.argmax(axis=1)]}
        columns |= _by_level(levels, [_label_columns(probabilities, each, names) for each in by_level])
        if extras.probabilities:
            columns |= {f"p_{name}": each for name, each in zip(names, probabilities.T, strict=True)}
        sizes = members.sum(axis=1)
        remarks = [
            f"Of {len(names):,} classes, a set holds {sizes.mean():.2f} on average; "
            f"{(sizes == 1).mean():.0%} hold just one.",
            _aim(model, "sets", layout.target if model.method_.covers_by() == "class" else layout.by),
            *_conditional_coverage(model, alpha),
        ]
        if shortfall := model.class_shortfall():
            remarks.append(f"warning: {shortfall}. To cover each class, fit with --by {layout.target!r}")

        def judge(known: Indices, y: pd.Series) -> Coverage:
            return model.outcome_of(probabilities[known], members[known], y, alpha)

        def draw(path: Path) -> None:
            from loobench.workflows.pictures import draw_label_sets

            draw_label_sets(path, members, probabilities.argmax(axis=1), names, layout.target, alpha)

        return Answer(columns, remarks, judge, draw)


def _stated_classes(table: Table, predictions: Sequence[str]) -> dict[str, str]:
    """Each column's class, if ``--predictions`` gives pairs of the form CLASS=COLUMN."""
    parts = [part for text in predictions for part in text.split(",")]
    if not any("=" in part and table.lookup(part) is None for part in parts):
        return {}
    pairs = [part.rpartition("=") for part in parts]
    stated = {table.find(column.strip()): label.strip() for label, _, column in pairs}
    if not all(stated.values()) or len(set(stated.values())) < len(parts):
        raise InputError("give --predictions as CLASS=COLUMN for every column, with each class and column once")
    return stated


def _label_columns(probabilities: Array, members: Mask, names: list[str]) -> dict[str, np.ndarray]:
    """A set is a JSON list, with the likeliest label first."""
    quoted = np.array([json.dumps(name, ensure_ascii=False) for name in names], dtype=object)
    orders = np.argsort(-probabilities, axis=1, kind="stable")
    lists = [f"[{', '.join(quoted[order[kept[order]]])}]" for order, kept in zip(orders, members, strict=True)]
    return {"labels": np.array(lists, dtype=object), "size": members.sum(axis=1)}


class ScreeningTask(TableTask):
    estimator = ConformalSelector

    def model(self, options: TableOptions, tell: Tell) -> ConformalSelector:
        learner, method = chosen_components(options, self.estimator.task.name, "cfbh", "rlm", tell)
        return ConformalSelector(learner, method, _one_or_list(options), **_settings(options))

    def reapplied(
        self, model: ConformalSelector, layout: Layout, extras: Extras, options: ApplyOptions
    ) -> tuple[Layout, Extras]:
        if options.to.plot:
            raise InputError("--plot is for intervals, label sets and forecasts, not for screening")
        if options.above is not None and layout.positive is not None:
            raise InputError(f"this model looks for the label {layout.positive!r}, so it takes no --above")
        above = layout.above if options.above is None else options.above
        if above is None and layout.positive is None and model.threshold_ is None:
            raise InputError("this selector was saved with no threshold. Give --above C, to select targets above C")
        return replace(layout, above=above), extras

    def answer(self, model: ConformalSelector, rows: UserRows, layout: Layout, extras: Extras) -> Answer:
        rates, remarks = each_level(model.q, "q"), []
        threshold = model.threshold_ if layout.above is None else layout.above
        if (share := model.share_above(threshold)) in (0, 1):
            remarks.append(f"warning: {'every' if share else 'no'} training row is of the kind looked for")
        predictions = model.predict(rows.features)
        p_values, by_rate = model.selections(rows.features, threshold, rates, rows.weights)
        if isinstance(model.method_, AutoScreen):
            chosen = model.method_.chosen(model.fit_facts().rows, len(rows))
            remarks.append(f"For {len(rows):,} new rows, auto chose {chosen.name}.")
        remarks += [
            f"Selected {each.sum():,} of {len(rows):,} rows at q = {q:g}."
            for q, each in zip(rates, by_rate, strict=True)
        ]
        if not np.any(by_rate):
            remarks.append(_least_rate(model, rows, threshold, p_values))

        def judge(known: Indices, y: pd.Series) -> Discoveries:
            return model.outcome_of(predictions[known], by_rate[0][known], y, threshold, rates[0])

        selected = _by_level(rates, [{"selected": each} for each in by_rate], is_rate=True)
        return Answer({"prediction": predictions, "p_value": p_values} | selected, remarks, judge)


def _least_rate(model: ConformalSelector, rows: UserRows, threshold: float | None, p_values: Array) -> str:
    least = np.min(np.sort(p_values) * len(p_values) / np.arange(1, len(p_values) + 1), initial=1.0)
    rates = [percent / 100 for percent in range(1, 100)]
    if model.fit_facts().weighting:
        selections = model.selections(rows.features, threshold, rates, rows.weights)[1]
        rates = [rate for rate, selected in zip(rates, selections, strict=True) if selected.any()]
    elif (rate := math.ceil(1000 * least - 1e-9) / 1000) < 1:
        rates = [rate]
    else:
        rates = []
    if not rates:
        return "No --fdr below 1 would select a row."
    return f"The least --fdr that would select any is {rates[0]:g}. A rate chosen after seeing that has no guarantee."


#: By the name of the task.
TASKS: dict[str, TableTask] = {
    each.estimator.task.name: each for each in (IntervalTask(), LabelTask(), ScreeningTask())
}
