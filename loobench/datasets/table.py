"""A user's own table as a dataset."""

import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator

from loobench.core.arrays import Array, Groups, Indices, centre_and_unit
from loobench.core.dataset import FixedDataset, Sample
from loobench.core.errors import InputError, warn
from loobench.core.guarantee import RowStructure

# In time order, the training rows are this share of all that could be, so that each repeat has another stretch.
_SLIDING_SHARE = 0.75


def _as_words(values: object) -> tuple[object, ...]:
    listed = values if isinstance(values, list | tuple) else [values]
    return tuple(str(value) if type(value) in (int, float) else value for value in listed)


Words = Annotated[tuple[str, ...], BeforeValidator(_as_words)]
# Under `no_header` a column's name is a number, which is natural to write without quotes.
Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class _Prepared(NamedTuple):
    """The features, and the response and threshold in multiples of ``unit``."""

    X: Array
    y: Array
    unit: float
    threshold: float
    groups: Groups | None
    class_names: tuple[str, ...]
    clusters: Groups | None
    times: Array | None


class UserTable(FixedDataset):
    """Your own table, in any format that ``predict`` reads. Lengths are in the target's units.

    Parameters
    ----------
    path
        The file.
    target
        The column to predict.
    positive, above
        For screening, give one: the label to look for, or the value to exceed.
    drop
        Columns to leave out.
    keep
        Columns to use as they are: not left out, and with no levels merged.
    categorical
        Columns to read as categories.
    decimal
        The decimal mark, where the file leaves it open.
    dates
        How to read 01/02/2024.
    encoding
        The text encoding, such as cp1251.
    sheet
        The workbook's sheet; by default the longest visible one.
    group
        The column within whose values a method may be asked to cover.
    labels
        Whether to read the target as classes, as classification does unasked.
    missing
        Values that stand for a missing one.
    no_header
        Whether the first row is data. Columns are then named 1, 2, …
    time
        The column, or several, with each row's time. Test rows then come after the training rows.
    cluster
        The column with each row's cluster. Test rows then come from other clusters.
    """

    name = "table"

    path: Path
    target: Name
    positive: str | None = None
    above: float | None = None
    drop: Words = ()
    keep: Words = ()
    categorical: Words = ()
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    group: Name | None = None
    labels: bool = False
    missing: Words = ()
    no_header: bool = False
    time: Words = ()
    cluster: Name | None = None

    @cached_property
    def _prepared(self) -> _Prepared:
        from loobench.tables.checks.structure import structures
        from loobench.tables.files.features import Roles, encoded_table, training_table
        from loobench.tables.files.reading import ReadOptions, read_table
        from loobench.tables.series.times import row_times

        if self.positive is not None and self.above is not None:
            raise InputError("give 'positive' or 'above', not both")
        if self.time and self.cluster is not None:
            raise InputError("give 'time' or 'cluster', not both")
        options = ReadOptions(self.decimal, self.dates, self.encoding, self.sheet, self.missing, self.no_header)
        table = read_table(self.path, options)
        named = self.target, self.drop, self.keep, self.categorical
        roles = Roles(*named, labels=self.labels, positive=self.positive, by=self.group, cluster=self.cluster)
        whole = training_table(table, roles)
        times = row_times(table, self.time, whole.known).rank(method="dense").to_numpy() if self.time else None
        data, X = encoded_table(whole, times)
        notes = [*table.notes, *data.warnings()]
        if self.row_structure() == "exchangeable":
            notes += structures(whole, for_command=False)
        for note in notes:
            warn(f"{self.path.name}: {note}")
        centre, unit = (0.0, 1.0) if self.positive is not None or self.labels else centre_and_unit(data.y)
        return _Prepared(
            X,
            (data.y - centre) / unit,
            unit,
            ((self.above or 0.0) - centre) / unit,
            data.groups(),
            data.class_names,
            data.clusters(),
            times,
        )

    def row_structure(self) -> RowStructure:
        return "ordered" if self.time else "exchangeable" if self.cluster is None else "clustered"

    def load(self) -> tuple[Array, Array]:
        return self._prepared.X, self._prepared.y

    def load_groups(self) -> Groups | None:
        return self._prepared.groups

    def load_clusters(self) -> Groups | None:
        return self._prepared.clusters

    def for_task(self, task: str) -> Self:
        return self.replace(labels=True) if task == "classification" and self.positive is None else self

    def unfit_for(self, task: str) -> str | None:
        if task == "screening" and self.positive is None and self.above is None:
            return "screening a table needs 'positive' (a label) or 'above' (a value)"
        return None

    def sizes(self, n: int | None, m: float | None) -> tuple[int, int]:
        most, m = super().sizes(n, m)
        if n is not None or self.row_structure() == "exchangeable":
            return most, m
        if (clusters := self._prepared.clusters) is None:
            return max(2, int(_SLIDING_SHARE * most)), m
        # Some cluster is then always left for the test rows.
        return max(2, min(most, len(clusters) - int(np.unique(clusters, return_counts=True)[1].max()))), m

    def drawn_rows(self, n: int, m: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
        if (times := self._prepared.times) is None:
            return super().drawn_rows(n, m, rng)
        start = rng.integers(len(times) - n - m + 1)
        window = np.argsort(times, kind="stable")[start : start + n + m]
        return window[:n], window[n:]

    def sample(self, n: int, m: int, rng: np.random.Generator) -> Sample:
        table = self._prepared
        if table.times is None:
            drawn = super().sample(n, m, rng)
        else:
            train, test = self.drawn_rows(n, m, copy.deepcopy(rng))
            drawn = replace(super().sample(n, m, rng), times=table.times[train], test_times=table.times[test])
        return replace(drawn, threshold=table.threshold, unit=table.unit, class_names=table.class_names)
