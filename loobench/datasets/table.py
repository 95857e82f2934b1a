"""A user's own table as a dataset."""

import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator

from loobench.core.arrays import Array, Groups, centre_and_unit
from loobench.core.dataset import FixedDataset, Sample
from loobench.core.errors import InputError, LoobenchWarning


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


class UserTable(FixedDataset):
    """Your own table, in any format that ``predict`` reads. Lengths are in the target's units.

    For screening, give ``positive`` (the label to look for) or ``above`` (the value to exceed). ``group``
    names the column within whose values a method may be asked to cover. ``labels`` reads the target as
    classes, as classification does unasked. The other parameters are the reading options of ``loobench predict``.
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

    @cached_property
    def _prepared(self) -> _Prepared:
        from loobench.io.features import Roles, encoded_table, groups_of, training_table
        from loobench.io.reading import ReadOptions, read_table

        if self.positive is not None and self.above is not None:
            raise InputError("give 'positive' or 'above', not both")
        options = ReadOptions(self.decimal, self.dates, self.encoding, self.sheet, self.missing, self.no_header)
        table = read_table(self.path, options, words=[self.target, *self.drop, *self.keep, *self.categorical])
        roles = Roles(self.target, self.positive, self.drop, self.keep, self.categorical, self.labels)
        data, X = encoded_table(training_table(table, roles))
        for note in (*table.notes, *data.warnings()):
            warnings.warn(f"{self.path.name}: {note}", LoobenchWarning, stacklevel=2)
        centre, unit = (0.0, 1.0) if self.positive is not None or self.labels else centre_and_unit(data.y)
        groups = None if self.group is None else groups_of(table, self.group, data)
        return _Prepared(
            X, (data.y - centre) / unit, unit, ((self.above or 0.0) - centre) / unit, groups, data.class_names
        )

    def load(self) -> tuple[Array, Array]:
        return self._prepared.X, self._prepared.y

    def load_groups(self) -> Groups | None:
        return self._prepared.groups

    def for_task(self, task: str) -> Self:
        return self.replace(labels=True) if task == "classification" and self.positive is None else self

    def unfit_for(self, task: str) -> str | None:
        if task == "screening" and self.positive is None and self.above is None:
            return "screening a table needs 'positive' (a label) or 'above' (a value)"
        return None

    def sample(self, n: int, m: int, rng: np.random.Generator) -> Sample:
        table, drawn = self._prepared, super().sample(n, m, rng)
        return replace(drawn, threshold=table.threshold, unit=table.unit, class_names=table.class_names)
