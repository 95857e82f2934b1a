"""A table of named columns, each of which can be read as numbers, dates or labels."""

import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loobench.core.arrays import Array, Indices, Mask
from loobench.core.errors import InputError, suggest
from loobench.tables.dates import looks_like_dates, read_dates
from loobench.tables.numbers import Readings, matches, read_numbers

Kind = Literal["number", "date", "category", "empty"]

_MISSING = ["", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>", "nat", "\\n"]
# Among labels these may mean something, but among numbers they cannot.
_MISSING_NUMBER = [*_MISSING, "none", "missing", "-", "--", "–", "—", "?", "."]


def fold(text: str) -> str:
    """Text as it is compared: without regard to case, spacing or how accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def fold_label(text: str) -> str:
    """A label as it is compared; 1.0 is 1, since tools disagree on how to write it."""
    whole = (folded := fold(text)).removesuffix(".0")
    return whole if whole.lstrip("-").isdigit() else folded


@dataclass(frozen=True)
class ReadOptions:
    """Answers to what a file may leave open."""

    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass
class Table:
    """Columns of text, or of numbers where the file stores them so. ``rows`` numbers them as in the file.

    ``habits`` holds the decimal mark and date order that this file was seen to use. Those of ``like``,
    a file from the same source, settle what this one leaves open.
    """

    path: Path
    columns: dict[str, pa.ChunkedArray]
    rows: Indices
    separator: str
    options: ReadOptions
    notes: list[str]
    like: "Table | None" = None
    habits: dict[str, str] = field(default_factory=dict)
    _readings: dict[str, tuple[Readings, Mask]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def lookup(self, name: str) -> str | None:
        """The column of this name, in any letter case and spacing."""
        if name in self.columns:
            return name
        for key in (fold, lambda text: fold(text).replace("_", "").replace("-", "").replace(" ", "")):
            found = [column for column in self.columns if key(column) == key(name)]
            if len(found) > 1:
                raise InputError(f"{self.path}: {name!r} could be column {found[0]!r} or {found[1]!r}")
            if found:
                return found[0]
        return None

    def find(self, name: str) -> str:
        column = self.lookup(name)
        if column is None:
            hint = " Its cells must be separated by commas, semicolons, tabs or bars." * (len(self.columns) == 1)
            raise InputError(f"{self.path} has no column {name!r}. {suggest(name, self.columns)}{hint}")
        return column

    def is_text(self, name: str) -> bool:
        return pa.types.is_string(self.columns[name].type)

    def _present(self, name: str, missing: list[str]) -> pa.ChunkedArray:
        text = pc.utf8_trim_whitespace(self.columns[name].cast(pa.string()))
        return pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(missing)), None, text)

    def _fault(self, name: str, cells: Mask, complaint: str) -> InputError:
        first, others = int(cells.argmax()), int(cells.sum()) - 1
        value = str(self.columns[name][first].as_py()).strip()[:60]
        more = f" ({others:,} more like it)" if others else ""
        return InputError(f"{self.path}, row {self.rows[first]}, column {name!r}{more}: {value!r} {complaint}")

    def _read(self, name: str) -> tuple[Readings, Mask]:
        """A text column's readings as numbers, and which of its cells hold anything."""
        if name not in self._readings:
            text = self._present(name, _MISSING_NUMBER)
            self._readings[name] = read_numbers(text), text.is_valid().to_numpy()
        return self._readings[name]

    def kind(self, name: str) -> Kind:
        """What most of a column's cells are. A few strays do not change it; reading then names them."""
        if not self.is_text(name):
            return "empty" if np.isnan(self.columns[name].to_numpy().astype(float)).all() else "number"
        readings, present = self._read(name)
        if not present.any():
            return "empty"
        if 2 * readings.readable.sum() >= present.sum():
            return "number"
        text = self._present(name, _MISSING_NUMBER)
        if 2 * looks_like_dates(text).sum() >= present.sum():
            return "date"
        return "number" if self._has_units(text, present) else "category"

    @staticmethod
    def _has_units(text: pa.ChunkedArray, present: Mask) -> bool:
        """Whether these are many different numbers with a unit or a currency, and not categories."""
        numeric = matches(text, r"^[-+]?[\d.,]+ [^\d\s]{1,6}$|^[-+]?\d*[.,]\d+[^\d\s]{1,6}$|^[$€£¥₹] ?[\d.,]+$")
        return bool(numeric.sum() >= 0.9 * present.sum() and len(pc.unique(text)) > 12)

    def labels(self, name: str) -> pd.Series:
        """The column as folded labels, missing where it has none."""
        codes, distinct = pd.factorize(self._present(name, _MISSING).to_pandas())
        return pd.Series(np.array([*map(fold_label, distinct), None], dtype=object)[codes], dtype=object)

    def numbers(self, name: str, advice: str = "") -> Array:
        """The column as numbers, NaN where missing. Any other cell is an error that names it."""
        if not self.is_text(name):
            values = self.columns[name].to_numpy().astype(float)
            if np.isinf(values).any():
                raise self._fault(name, np.isinf(values), "is not a finite number")
            return values
        readings, present = self._read(name)
        if (stray := present & ~readings.readable).any():
            raise self._fault(name, stray, f"is not a number. Correct it or leave it empty{advice}")
        mark = self._decimal_mark(name, readings)
        values = readings.point if mark == "." else readings.comma
        if (stray := present & np.isnan(values)).any():
            raise self._fault(name, stray, f"does not fit the decimal mark {mark!r} that this column is read with")
        return values

    def _decimal_mark(self, name: str, readings: Readings) -> str:
        if self.options.decimal:
            return self.options.decimal
        if readings.marks():
            self.habits["decimal"] = "." if np.isnan(readings.point).sum() <= np.isnan(readings.comma).sum() else ","
            return self.habits["decimal"]
        if not readings.doubtful.any():
            return "."
        others = [other for other in self.columns if self.is_text(other) and self.kind(other) == "number"]
        marks = {mark for other in others for mark in self._read(other)[0].marks()}
        if not marks and self.like and self.like.separator == self.separator and "decimal" in self.like.habits:
            marks = {self.like.habits["decimal"]}
        has_comma = matches(self.columns[name], ",").any()
        if not marks and not has_comma and self.separator != ";":
            marks = {"."}
        if len(marks) != 1:
            raise self._fault(
                name,
                readings.doubtful,
                "could be read two ways, with a decimal mark or a thousands mark. Say which with "
                "--decimal . or --decimal ,",
            )
        (mark,) = marks
        if has_comma or mark == ",":
            self.notes.append(f"read column {name!r} with the decimal mark {mark!r}, as the other numbers are")
        return mark

    def dates(self, name: str) -> Array:
        """The column as days since 1970, NaN where missing."""
        text = self._present(name, _MISSING_NUMBER)
        present, readings = text.is_valid().to_numpy(), read_dates(text)
        orders = {"day-first": readings.day_first, "month-first": readings.month_first}
        misses = {order: int(np.isnan(values).sum()) for order, values in orders.items()}
        order = self.options.dates or min(misses, key=misses.__getitem__)
        doubtful = np.abs(readings.day_first - readings.month_first) > 0
        if len(set(misses.values())) > 1:
            self.habits["dates"] = order
        elif doubtful.any() and not self.options.dates:
            order = self.habits.get("dates") or (self.like.habits.get("dates", "") if self.like else "")
            if not order:
                advice = "Say which with --dates day-first or --dates month-first"
                raise self._fault(name, doubtful, f"could start with the day or with the month. {advice}")
            self.notes.append(f"read column {name!r} as {order}, as the other dates are")
        if (stray := present & np.isnan(orders[order])).any():
            raise self._fault(name, stray, "is not a date like the others in its column")
        return orders[order]
