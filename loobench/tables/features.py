"""Choosing a table's target and features, and saying what was chosen."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from loobench.core.arrays import Array, Groups, Mask
from loobench.core.errors import InputError, suggest
from loobench.core.wording import counted, first_few
from loobench.tables.classes import class_codes
from loobench.tables.encoding import NO_GROUP
from loobench.tables.identifiers import holds_codes, why_uninformative
from loobench.tables.kinds import Kind
from loobench.tables.levels import merged, rare_levels
from loobench.tables.table import Table, fold_label


@dataclass(frozen=True)
class Roles:
    """What the user says of the columns.

    With ``positive``, the target is 1 at that label and else 0. With ``labels``, it is each row's class.
    """

    target: str
    positive: str | None = None
    drop: Sequence[str] = ()
    keep: Sequence[str] = ()
    categorical: Sequence[str] = ()
    labels: bool = False
    #: False for a method that deals with rare levels itself.
    merges_levels: bool = True


@dataclass(frozen=True)
class TrainingTable:
    """Features, as floats or as labels and with their gaps still open, and the response."""

    table: Table
    target: str
    features: pd.DataFrame
    kinds: dict[str, Kind]
    y: Array
    #: Which of the table's rows have a target, and so are among these.
    known: Mask
    #: Where the responses are codes of classes, each class as the file writes it.
    class_names: tuple[str, ...] = ()
    #: For each text column that has them, the levels that were merged into one.
    rare: dict[str, frozenset[str]] = field(default_factory=dict)


def training_table(table: Table, roles: Roles, new: Table | None = None) -> TrainingTable:
    """Read the target and every usable column, for the rows that have a target.

    Whether a column is usable is judged on these rows and those of ``new`` together. Judged on the training
    rows alone, one of them could settle it in a way that no new row can, and they would not be exchangeable.
    """
    target = table.find(roles.target)
    drop, keep, categorical = ({table.find(n) for n in names} for names in (roles.drop, roles.keep, roles.categorical))
    if target in drop | categorical:
        raise InputError(f"{target!r} is the target, so it cannot be dropped or made a category")
    y, class_names = class_codes(table, target) if roles.labels else (_response(table, target, roles.positive), ())
    known = ~np.isnan(y)
    if not known.any():
        raise InputError(f"{table.path}: column {target!r} has no values. {'; '.join(table.notes)}".strip())
    if lacking := int((~known).sum()):
        table.notes.append(f"dropped {counted(lacking, 'row')} with no {target!r}")

    features, kinds, rare = {}, dict[str, Kind](), {}
    for name in table.columns:
        if name == target or name in drop:
            continue
        if name.startswith("(unnamed ") and name not in keep:
            table.notes.append(f"left out {name!r}: its header is empty, as an index column's is")
            continue
        kind = "category" if name in categorical else _kind(table, new, name)
        values = _column(table, name, kind, f", or pass --categorical {name!r} or --drop {name!r}")
        new_values = _new_values(new, name, kind)
        # Numbers that only new rows have are of no use, and leaving them out changes no result.
        if values[known].isna().all() and (kind != "category" or new_values.empty):
            table.notes.append(f"left out {name!r}: it has no values")
            continue
        if name not in keep | categorical:
            pooled = pd.concat([values.dropna(), new_values]) if len(new_values) else values.dropna()
            if reason := why_uninformative(name, kind, pooled, len(values)):
                table.notes.append(f"left out {name!r}: {reason} (--keep {name!r} uses it)")
                continue
            all_rows = len(table) + (len(new) if new else 0)
            if kind == "category" and roles.merges_levels and (levels := rare_levels(pooled, len(table), all_rows)):
                rare[name], values = levels, merged(values, levels)
                table.notes.append(f"merged {len(levels):,} rare levels of {name!r} (--keep {name!r} keeps them apart)")
        features[name], kinds[name] = values, kind
    if not features:
        raise InputError(f"{table.path} has no usable feature beside {target!r}. {'; '.join(table.notes)}".strip())
    frame = pd.DataFrame(features, copy=False)
    frame = frame[known].reset_index(drop=True) if lacking else frame
    _note_gaps(table, frame, kinds)
    return TrainingTable(table, target, frame, kinds, y[known], known, class_names, rare)


def new_features(table: Table, training: TrainingTable) -> pd.DataFrame:
    """Read the training table's features from another table, whatever their order there."""
    found = {name: table.lookup(name) for name in training.kinds}
    if lacking := [name for name, column in found.items() if column is None]:
        raise InputError(
            f"{table.path} lacks {', '.join(map(repr, lacking))}, which {training.table.path} has as a feature. "
            f"Add it, or leave it out with --drop {lacking[0]!r}"
        )
    columns = {name: _column(table, table.find(name), kind) for name, kind in training.kinds.items()}
    columns |= {name: merged(columns[name], levels) for name, levels in training.rare.items()}
    frame = pd.DataFrame(columns, copy=False)
    _note_gaps(table, frame, training.kinds)
    for name, kind in training.kinds.items():
        if kind == "category" and (unseen := sorted(set(frame[name].dropna()) - set(training.features[name]))):
            levels = first_few(map(repr, unseen), 3)
            table.notes.append(f"column {name!r} has {counted(len(unseen), 'level')} not seen in training: {levels}")
    return frame


def numbered_like(new: Table, training: Table, target: str) -> Table:
    """Where columns have only numbers, a new table that lacks the target skips the target's number."""
    names = [name for name in training.columns if name != training.find(target)]
    if not new.options.no_header or len(new.columns) != len(names) or list(new.columns) == names:
        return new
    if not all(name.isdecimal() for name in (*names, *new.columns)):
        return new
    new.notes.append(f"it has one column fewer, which was taken to be the target, {target}")
    return replace(new, columns=dict(zip(names, new.columns.values(), strict=True)))


def groups_of(table: Table, column: str, training: TrainingTable) -> Groups:
    """Each row's group: its label in this column, of the training table or of another."""
    if training.table.find(column) == training.target:
        raise InputError(f"{training.target!r} is the target, which a new row lacks, so it cannot give the groups")
    names = table.labels(table.find(column)).fillna(NO_GROUP).to_numpy(dtype=str)
    return names[training.known] if table is training.table else names


def _response(table: Table, target: str, positive: str | None) -> Array:
    if positive is not None:
        labels, wanted = table.labels(target), fold_label(positive)
        levels = set(labels.dropna())
        if wanted not in levels:
            raise InputError(
                f"{table.path}: no row has {positive!r} in column {target!r}. {suggest(wanted, sorted(levels)[:30])}"
            )
        return np.where(labels.isna(), np.nan, labels == wanted).astype(float)
    if table.kind(target) in ("category", "date", "time"):
        raise InputError(
            f"{table.path}: the target {target!r} holds text such as {table.labels(target).dropna().iloc[0]!r}, "
            "not numbers. Use classify for sets of labels or, to look for one label, screen with --positive LABEL"
        )
    return table.numbers(target)


def _column(table: Table, name: str, kind: Kind, advice: str = "") -> pd.Series:
    if kind == "category":
        return table.labels(name)
    if kind == "date":
        return pd.Series(table.dates(name), copy=False)
    return pd.Series(table.times(name) if kind == "time" else table.numbers(name, advice), copy=False)


def _kind(table: Table, new: Table | None, name: str) -> Kind:
    if name in table.declared_labels:
        return "category"
    parts = [(table, name)]
    if new is not None and (found := new.lookup(name)):
        parts.append((new, found))
    kinds = (each.kind(column) for each, column in parts)
    kind: Kind = next((kind for kind in kinds if kind != "empty"), "empty")
    return "category" if kind == "number" and holds_codes(parts) else kind


def _new_values(new: Table | None, name: str, kind: Kind) -> pd.Series:
    """The values that the new table has in this column.

    There are none if it lacks the column or holds something else there. Using the column is then refused, so
    the training rows alone can decide nothing but that refusal.
    """
    if new is not None:
        with suppress(InputError):
            # A copy takes the notes, since the column is read again if it is used.
            return _column(replace(new, notes=[]), new.find(name), kind).dropna()
    return pd.Series([], dtype=float)


def _note_gaps(table: Table, frame: pd.DataFrame, kinds: dict[str, Kind]) -> None:
    for name, gaps in frame.isna().sum().items():
        if gaps:
            how = "a level of their own" if kinds[name] == "category" else "a median"
            table.notes.append(f"filled {counted(gaps, 'missing cell')} of {name!r} with {how}")
