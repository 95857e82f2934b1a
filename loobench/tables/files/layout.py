"""How a training table was read, so that other tables are read alike, now or from a saved model."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from loobench.core.arrays import Array, Groups, Indices, Mask, weight_fault
from loobench.core.errors import InputError
from loobench.tables.columns.frames import frame_of, group_names
from loobench.tables.columns.spellings import spellings_of
from loobench.tables.files.features import TrainingTable, note_missing, read_column
from loobench.tables.files.grid import ReadOptions
from loobench.tables.files.table import Kind, Table

_NO_TARGET = "(target)"


@dataclass(frozen=True)
class UserRows:
    """A table's rows, as an estimator takes them. ``numbers`` are their numbers in the file."""

    features: pd.DataFrame
    #: Columns that are no features, and may still show time or clusters.
    watched: pd.DataFrame
    numbers: Indices
    #: NaN where it is not known.
    y: pd.Series | None = None
    groups: Groups | None = None
    clusters: Groups | None = None
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def all_columns(self) -> pd.DataFrame:
        """The features, and the watched columns."""
        unwatched = self.features.drop(columns=self.watched.columns, errors="ignore")
        return pd.concat([unwatched, self.watched], axis=1)[list(dict.fromkeys([*self.features, *self.watched]))]

    def __getitem__(self, rows: Indices | Mask | slice) -> "UserRows":
        def taken(part: Any) -> Any:
            return part.iloc[rows].reset_index(drop=True) if hasattr(part, "iloc") else part[rows]

        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(self, **{name: taken(part) for name, part in parts.items() if part is not None})


@dataclass(frozen=True)
class Layout:
    """What a training table's columns hold, and what each is for."""

    source: str
    target: str
    #: All of the table's columns, and those that the estimator got.
    columns: list[str]
    features: list[str]
    #: The features that it uses, and the other columns that are checked.
    kinds: dict[str, Kind]
    watched: dict[str, Kind] = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)
    options: ReadOptions = field(default_factory=ReadOptions)
    separator: str = ""
    #: The table's conventions, such as its decimal mark. Saved models hold them under this name.
    habits: dict[str, str] = field(default_factory=dict)
    has_classes: bool = False
    never_negative: bool = False
    #: The options of the same names.
    positive: str | None = None
    above: float | None = None
    by: str | None = None
    cluster: str | None = None
    weights: str | None = None
    predictions: bool = False
    #: The class of each column of predictions, where the user has said so.
    class_columns: dict[str, str] = field(default_factory=dict)
    #: Whether the estimator has its dates as numbers of days, as in a model that release 0.3 saved.
    counts_days: bool = False

    @classmethod
    def of(cls, training: TrainingTable, *, watches_others: bool) -> Self:
        table, features, roles = training.table, training.features, training.roles
        used = {roles.target, *features, roles.by, roles.cluster, roles.weights}
        return cls(
            str(table.path),
            roles.target,
            list(table.columns),
            list(features.columns),
            training.kinds,
            {name: table.kind(name) for name in table.columns if watches_others and name not in used},
            options=table.options,
            separator=table.separator,
            habits=table.conventions,
            has_classes=bool(training.class_names),
            never_negative=bool(training.y.min() >= 0),
            positive=roles.positive,
            above=roles.above,
            by=roles.by,
            cluster=roles.cluster,
            weights=roles.weights,
            predictions=bool(roles.predictions),
            class_columns=dict(roles.class_columns),
        )

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, model: Path, by: str | None) -> Self:
        """For the training rows of a ``model`` that was saved in Python. Empty columns are not used."""
        kinds = {name: _kind_of(column, model) for name, column in frame.items() if column.notna().any()}
        categories = [name for name, kind in kinds.items() if kind == "category"]
        levels = {name: sorted(map(str, frame[name].dropna().unique())) for name in categories}
        return cls(
            model.name, _NO_TARGET, [*frame.columns, _NO_TARGET], list(frame.columns), kinds, levels=levels, by=by
        )

    @property
    def dates(self) -> list[str]:
        return [name for name, kind in (self.kinds | self.watched).items() if kind == "date"]

    def using(self, training: TrainingTable) -> Self:
        """The same, once the features that are left out have been taken from ``training.kinds``."""
        left_out = {name: kind for name, kind in self.kinds.items() if name not in training.kinds}
        categories = [name for name, kind in training.kinds.items() if kind == "category"]
        levels = {name: sorted(training.features[name].dropna().unique()) for name in categories}
        return replace(self, kinds=training.kinds, watched=self.watched | left_out, levels=levels)

    def as_record(self) -> dict[str, Any]:
        """Plain values, for a saved model. It keeps the file's name and not its folder, and watches no column."""
        return asdict(self) | {"source": Path(self.source).name, "watched": {}}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        fields: dict[str, Any] = {"counts_days": True, **record, "options": ReadOptions(**record["options"])}
        return cls(**fields)

    def as_table(self) -> Table:
        """Enough of the training table to settle what another file leaves open."""
        columns = dict.fromkeys(self.columns, pa.chunked_array([], pa.string()))
        return Table(
            Path(self.source), columns, np.arange(0), self.separator, self.options, [], conventions=self.habits
        )

    def training_rows(self, training: TrainingTable, y: np.ndarray, refuses_gaps: bool = True) -> UserRows:
        table, known = training.table, training.known
        others = [name for name in self.watched if name not in self.features]
        if self.predictions:
            _refuse_missing(table, training.features, known)
        return UserRows(
            training.features.rename(columns=self.class_columns),
            self._watched(table, others)[known].reset_index(drop=True),
            table.rows[known],
            pd.Series(y, copy=False),
            training.groups(),
            training.clusters(refuses_gaps),
            self._weights(table, known),
        )

    def new_rows(self, table: Table) -> UserRows:
        """Read the features from another table, whatever their order. Those that are not used stay empty."""
        if lacking := [name for name in self.kinds if table.lookup(name) is None]:
            advice = "Add it" if self.predictions else f"Add it, or leave it out of the fit with --drop {lacking[0]!r}"
            raise InputError(
                f"{table.path} lacks {', '.join(map(repr, lacking))}, which {self.source} has as a feature. {advice}"
            )
        columns: dict[str, Any] = dict.fromkeys(self.features, np.nan)
        columns |= {name: read_column(table, table.find(name), kind) for name, kind in self.kinds.items()}
        if self.counts_days:
            columns |= {name: table.dates(table.find(name)) for name, kind in self.kinds.items() if kind == "date"}
        features = frame_of(columns, len(table))
        cluster = None if self.cluster is None else table.lookup(self.cluster)
        if self.predictions:
            _refuse_missing(table, features, np.ones(len(table), dtype=bool))
        note_missing(table, features, self.kinds)
        return UserRows(
            features.rename(columns=self.class_columns),
            self._watched(table, list(self.watched)),
            table.rows,
            self._responses(table),
            None if self.by is None else group_names(table.labels(table.find(self.by))),
            None if cluster is None else group_names(table.labels(cluster)),
            self._weights(table, np.ones(len(table), dtype=bool)),
        )

    def _weights(self, table: Table, used: Mask) -> Array | None:
        if self.weights is None:
            return None
        if (name := table.lookup(self.weights)) is None:
            raise InputError(f"{table.path} lacks {self.weights!r}. Under --weights, the new rows need theirs too")
        weights = table.numbers(name)[used]
        if fault := weight_fault(weights):
            raise InputError(f"{table.path}, row {table.rows[used][fault[0]]}, column {name!r}: {fault[1]}")
        return weights

    def _watched(self, table: Table, names: list[str]) -> pd.DataFrame:
        """No answer depends on these columns, so one that is absent or cannot be read is empty."""
        columns: dict[str, Any] = dict.fromkeys(names, np.nan)
        for name in names:
            with _leniently(table):
                columns[name] = read_column(table, table.find(name), self.watched[name])
        return pd.DataFrame(columns, index=range(len(table)), copy=False)

    def _responses(self, table: Table) -> pd.Series | None:
        """The target, if the table holds it in a form that can be read."""
        with _leniently(table):
            name = table.find(self.target)
            y: Any = table.labels(name).astype(object) if self.has_classes or self.positive else table.numbers(name)
            if self.positive is not None:
                y = np.where(y.isna(), np.nan, y.isin(spellings_of(self.positive, y.dropna().unique().tolist())))
            return pd.Series(y) if pd.notna(y).any() else None
        return None


def _kind_of(column: pd.Series, model: Path) -> Kind:
    if column.dtype.kind in "mM":
        raise InputError(f"{model} was saved in Python, with dates in {column.name!r}. Open it with loobench.load")
    if column.dtype.kind == "b":
        return "boolean"
    return "number" if column.dtype.kind in "iuf" else "category"


def _refuse_missing(table: Table, predictions: pd.DataFrame, used: Mask) -> None:
    """A model's output cannot be filled in."""
    for name, column in predictions.items():
        if (gaps := column.isna().to_numpy()).any():
            raise InputError(f"{table.path}, row {table.rows[used][gaps.argmax()]}: column {name!r} has no prediction")


@contextmanager
def _leniently(table: Table) -> Iterator[None]:
    """Ignore what cannot be read, and leave no note, nor a convention that would change how others are read."""
    notes, conventions = list(table.notes), dict(table.conventions)
    with suppress(InputError):
        yield
    table.notes[:] = notes
    table.conventions.clear()
    table.conventions.update(conventions)
