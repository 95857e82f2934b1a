"""Reading a table's cells into a target and a frame of numbers, dates and categories."""

import re
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from loobench.core import limits
from loobench.core.arrays import Array, Groups, Mask
from loobench.core.errors import InputError, suggest
from loobench.core.wording import counted
from loobench.tables.columns.column_types import ColumnTypes
from loobench.tables.columns.data_warnings import find_label_leaks, find_leaks, find_sentinels
from loobench.tables.columns.frames import each_column, frame_of, from_days, group_names
from loobench.tables.columns.preprocessor import Encoding, Preprocessor, as_columns
from loobench.tables.columns.spellings import distinct_spellings, in_words, label_key, spellings_by_key, spellings_of
from loobench.tables.files.numbers import matches
from loobench.tables.files.table import Kind, Table

KEEP_OPTION = "--keep {!r}"
# A letter before a digit, a capital after one, or groups of digits: PC 17599, a3f9, 85123A, 12-3456.
_CODE = re.compile(r"(?![a-z]+ )[\w ./#-]*([^\W\d][ ./-]*\d|\d[A-Z]|\d\d-\d{3})[\w ./-]*")
_FEWEST_CODES = 3
# With more classes than this, most of which occur once, the target is a quantity or a name.
_FEW_CLASSES = 20
_MOST_TESTED_ROWS = 20_000


@dataclass(frozen=True)
class Roles:
    """What the user says of the columns.

    With ``positive``, the target is 1 at that label and else 0. With ``labels``, it is each row's class.
    """

    target: str
    drop: Sequence[str] = ()
    keep: Sequence[str] = ()
    categorical: Sequence[str] = ()
    labels: bool = False
    above: float | None = None
    positive: str | None = None
    #: The columns of groups, of clusters and of weights. The last two are no features.
    by: str | None = None
    cluster: str | None = None
    weights: str | None = None
    #: A model's outputs. If there are any, they are the features, in this order.
    predictions: Sequence[str] = ()
    #: The class of each of those, where the user has said so.
    class_columns: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class TrainingTable:
    """Features, as floats, dates or categories and with missing values not yet imputed, and the response."""

    table: Table
    #: With the target, the groups, the clusters and the weights named as the table names them.
    roles: Roles
    features: pd.DataFrame
    kinds: dict[str, Kind]
    y: Array
    #: Which of the table's rows have a target, and so are among these.
    known: Mask
    #: The features to be used as they are.
    keep: tuple[str, ...]
    #: Where the responses are codes of classes, each class as the file writes it.
    class_names: tuple[str, ...] = ()

    def using(self, left_out: Container[str], notes: Sequence[str]) -> "TrainingTable":
        """The same, once a preprocessor has said which features it leaves out. ``kinds`` then lists the others."""
        kinds = {name: kind for name, kind in self.kinds.items() if name not in left_out}
        self.table.notes.extend(notes)
        if not kinds:
            reasons = "; ".join(self.table.notes)
            raise InputError(f"{self.table.path} has no usable feature beside {self.roles.target!r}. {reasons}".strip())
        note_missing(self.table, self.features, kinds)
        return replace(self, kinds=kinds)

    def warnings(self, new: pd.DataFrame | None = None) -> Iterator[str]:
        """Yield a warning for each sentinel and leak among the features that are used."""
        features, target = self.features[list(self.kinds)], self.roles.target
        sides = [dict(each_column(frame)) for frame in (features, new) if frame is not None]
        numeric = [name for name, column in sides[0].items() if column.dtype.kind == "f"]

        def pooled(name: str) -> Array:
            return self.y if name == target else np.concatenate([side[name] for side in sides])

        yield from find_sentinels(numeric if self.class_names else [*numeric, target], pooled)
        yield from (find_leaks if len(self.class_names) <= 2 else find_label_leaks)(features, self.y)

    def groups(self) -> Groups | None:
        return None if self.roles.by is None else group_names(self.table.labels(self.roles.by))[self.known]

    def clusters(self, refuses_gaps: bool = True) -> Groups | None:
        """Each row's cluster. The rows that name none are refused, or else form one."""
        if (name := self.roles.cluster) is None:
            return None
        labels = self.table.labels(name)
        if refuses_gaps and (lacking := labels.isna().to_numpy() & self.known).any():
            raise InputError(
                f"{self.table.path}, row {self.table.rows[lacking.argmax()]}: column {name!r} names no cluster. "
                "Give such a row a cluster of its own"
            )
        return group_names(labels)[self.known]


def training_table(table: Table, roles: Roles, new: Table | None = None) -> TrainingTable:
    """Read the target and every other named column, for the rows that have a target.

    The ``new`` table changes no answer. It can only settle that a column which would be refused holds codes.
    """
    limits.COLUMNS.check(len(table.columns), f"{table.path} has")
    target = table.find(roles.target)
    drop, keep, categorical = ({table.find(n) for n in names} for names in (roles.drop, roles.keep, roles.categorical))
    if target in drop | categorical:
        raise InputError(f"{target!r} is the target, so it cannot be dropped or made a category")
    named = roles.by, roles.cluster, roles.weights
    by, cluster, weights = (None if name is None else table.find(name) for name in named)
    if role := {weights: "weights", cluster: "clusters", by: "groups"}.get(target):
        raise InputError(f"{target!r} is the target, which a new row lacks, so it cannot give the {role}")
    roles = replace(roles, target=target, by=by, cluster=cluster, weights=weights)
    drop |= {*filter(None, (cluster, weights))}
    has_classes = roles.labels or roles.positive is not None
    y, class_names = np.empty(0) if has_classes else _numeric_target(table, target), tuple[str, ...]()

    columns, kinds = {}, dict[str, Kind]()
    for name in table.find_all(roles.predictions):
        if name == target:
            raise InputError(f"{target!r} is the target, and cannot also be a prediction")
        kinds[name], columns[name] = "number", read_column(table, name, "number")
    for name in () if roles.predictions else (name for name in table.columns if name != target and name not in drop):
        if name.startswith("(unnamed ") and name not in keep:
            table.notes.append(f"left out {name!r}: its header is empty, as an index column's is")
        else:
            kinds[name] = "category" if name in categorical else _kind(table, new, name)
            advice = f", or pass --categorical {name!r} or --drop {name!r}"
            columns[name] = read_column(table, name, kinds[name], advice)
    frame = frame_of(columns, len(table))

    if has_classes:
        classes = _classes_of(table, target, frame, keeps_spellings=target in keep)
        y, class_names = (
            _class_codes(table, classes) if roles.labels else (_is_positive(table, classes, roles.positive or ""), ())
        )
    known = ~np.isnan(y)
    if not known.any():
        raise InputError(f"{table.path}: column {target!r} has no values. {'; '.join(table.notes)}".strip())
    if lacking := int((~known).sum()):
        table.notes.append(f"dropped {counted(lacking, 'row')} with no {target!r}")
        frame = frame[known].reset_index(drop=True)
    # A time that counts along with the rows is no row number.
    kept = tuple(name for name, kind in kinds.items() if name in keep or name in categorical or kind == "time")
    return TrainingTable(table, roles, frame, kinds, y[known], known, kept, class_names)


def encoded_table(training: TrainingTable, times: Array | None = None) -> tuple[TrainingTable, Array]:
    """Encode a table with all its rows as the pilot. They take part alike, so they stay exchangeable.

    Rows with ``times`` are tested on later ones, so only the responses of the earlier half have a say.
    """
    frame, pilot = training.features, np.arange(len(training.y)) if times is None else np.argsort(times, kind="stable")
    responses = as_columns(training.y[pilot if times is None else pilot[: len(pilot) // 2]], bool(training.class_names))
    types = ColumnTypes.learn(frame, pilot, frame.columns.get_indexer(training.keep))
    preprocessor = Preprocessor.learn(frame, responses, types, Encoding())
    notes = [note.worded(KEEP_OPTION) for note in preprocessor.notes]
    return training.using(frame.columns[list(types.left_out)], notes), preprocessor.transform(frame)


def numbered_like(new: Table, training: Table, target: str) -> Table:
    """Where columns have only numbers, a new table that lacks the target skips the target's number."""
    names = [name for name in training.columns if name != training.find(target)]
    if not new.options.no_header or len(new.columns) != len(names) or list(new.columns) == names:
        return new
    if not all(name.isdecimal() for name in (*names, *new.columns)):
        return new
    new.notes.append(f"it has one column fewer, which was taken to be the target, {target}")
    return replace(new, columns=dict(zip(names, new.columns.values(), strict=True)))


def _numeric_target(table: Table, target: str) -> Array:
    if table.kind(target) in ("category", "date", "time"):
        raise InputError(
            f"{table.path}: the target {target!r} holds text such as {table.labels(target).dropna().iloc[0]!r}, "
            "not numbers. Use classify for sets of labels or, to look for one label, screen with --positive LABEL"
        )
    return table.numbers(target)


def _classes_of(table: Table, target: str, features: pd.DataFrame, keeps_spellings: bool) -> pd.Series:
    """Each row's class, under its commonest spelling. Spellings that the features tell apart stay apart."""
    labels = table.labels(target).astype(object)
    if keeps_spellings or not (spellings := spellings_by_key(labels)):
        return labels
    rows = np.random.default_rng(0).permutation(len(labels))[:_MOST_TESTED_ROWS]
    few_levels = [name for name, each in features.items() if each.dtype.kind in "fM" or each.nunique() <= _FEW_CLASSES]
    numbers = pd.get_dummies(features[few_levels].iloc[rows], dtype=float) if few_levels else features.iloc[rows, :0]
    responses = numbers.rank().fillna(len(rows) / 2).to_numpy(dtype=float)
    distinct = distinct_spellings(labels.to_numpy()[rows], responses, responses[:, :0])
    # The commonest spelling stays a class, and takes in those that are not classes of their own.
    merged = [counts[[True, *(name not in distinct for name in counts.index[1:])]] for counts in spellings.values()]
    if merged := [counts for counts in merged if len(counts) > 1]:
        table.notes.append(f"merged spellings of {target!r}: {in_words(merged)} (--keep {target!r} keeps them apart)")
    commonest = {name: counts.index[0] for counts in merged for name in counts.index[1:]}
    return labels.map(lambda label: commonest.get(label, label)).astype(object)


def _class_codes(table: Table, classes: pd.Series) -> tuple[Array, tuple[str, ...]]:
    """Each row's class as a number from 0, or NaN if it has none, and the classes' names."""
    counts = classes.value_counts()
    if len(counts):
        _refuse_other_targets(table, classes.name, counts, table.kind(classes.name) == "number")
    ordered = sorted(counts.index, key=_numbers_first)
    codes = pd.Index(ordered, dtype=object).get_indexer(classes)
    return np.where(codes < 0, np.nan, codes), tuple(ordered)


def _is_positive(table: Table, classes: pd.Series, positive: str) -> Array:
    """1 where a row's class is ``positive``, in any spelling that is no class of its own; NaN where it has none."""
    names = classes.dropna().unique().tolist()
    wanted = spellings_of(positive, names)
    if len(wanted) != 1:
        hint = suggest(positive, wanted or sorted(names)[:30])
        raise InputError(f"{table.path}: no row has {positive!r} in column {classes.name!r}. {hint}")
    return np.where(classes.isna(), np.nan, classes == wanted[0]).astype(float)


def _numbers_first(label: str) -> tuple[bool, int, str]:
    is_whole = label.removeprefix("-").isdecimal()
    return not is_whole, int(label) if is_whole else 0, label_key(label)


def _refuse_other_targets(table: Table, target: str, counts: pd.Series, numeric: bool) -> None:
    where = f"{table.path}: the target {target!r}"
    if len(counts) == 1:
        raise InputError(f"{where} has one class, {counts.index[0]!r}, and classification needs two or more")
    mostly_single = (counts == 1).sum() > len(counts) / 2
    has_fractions = numeric and not all(label.removeprefix("-").isdecimal() for label in counts.index)
    if (has_fractions and (mostly_single or len(counts) > _FEW_CLASSES)) or (
        len(counts) > _FEW_CLASSES and 2 * len(counts) > counts.sum()
    ):
        advice = "For a continuous target, use predict" if numeric else "Name the column that holds the classes"
        raise InputError(
            f"{where} has {len(counts):,} distinct values in {counts.sum():,} rows, too many for labels. {advice}"
        )
    limits.CLASSES.check(len(counts), f"{where} has")
    limits.PROBABILITIES.check(
        len(counts) * int(counts.sum()), f"{where} has {len(counts):,} classes, so its rows need"
    )


def read_column(table: Table, name: str, kind: Kind, advice: str = "") -> pd.Series:
    """A column as an estimator takes it: as categories, dates or floats. Times are counted in hours."""
    if kind == "category":
        return table.labels(name)
    if kind == "date":
        return from_days(table.dates(name))
    read = {"time": table.times, "boolean": table.booleans}.get(kind)
    return pd.Series(read(name) if read else table.numbers(name, advice), copy=False)


def _kind(table: Table, new: Table | None, name: str) -> Kind:
    kind = "category" if name in table.declared_labels else table.kind(name)
    if kind != "number" or not table.strays(name):
        return kind
    parts = [(table, name)] + ([(new, found)] if new is not None and (found := new.lookup(name)) else [])
    return "category" if _holds_codes(parts) else kind


def _holds_codes(columns: list[tuple[Table, str]]) -> bool:
    """Whether these parts of a column, most of whose cells are digits, hold codes and not numbers with strays."""
    strays = {stray for table, name in columns for stray in table.strays(name)}
    if sum(bool(_CODE.fullmatch(stray)) for stray in strays) < max(_FEWEST_CODES, len(strays) / 2):
        return False
    return not any(matches(table.quantities(name), r"^[-+]?\d*[.,]\d*[1-9]\d*$").any() for table, name in columns)


def note_missing(table: Table, frame: pd.DataFrame, kinds: dict[str, Kind]) -> None:
    for name, column in each_column(frame):
        if name in kinds and (gaps := int(pd.isna(column).sum())):
            how = "a level of their own" if kinds[name] == "category" else "a median"
            table.notes.append(f"filled {counted(gaps, 'missing cell')} of {name!r} with {how}")
