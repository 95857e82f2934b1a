"""Reading a column of text as numbers, under either decimal mark."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loobench.core.arrays import Array, Mask

_CURRENCY = "[$€£¥₹]"
_EXPONENT = r"([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class Readings:
    """A column's values if the decimal mark is a point, and if it is a comma; NaN where it cannot be."""

    point: Array
    comma: Array

    @property
    def readable(self) -> Mask:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def doubtful(self) -> Mask:
        """Cells such as 1,234, which both marks can read, differently."""
        return np.abs(self.point - self.comma) > 0

    def marks(self) -> set[str]:
        """The marks that some cell can only be read with."""
        only = {".": np.isnan(self.comma), ",": np.isnan(self.point)}
        return {mark for mark, other_fails in only.items() if (other_fails & self.readable).any()}


def matches(text: pa.ChunkedArray, pattern: str) -> Mask:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy()


def _replace(text: pa.ChunkedArray, pattern: str, replacement: str) -> pa.ChunkedArray:
    return pc.replace_substring_regex(text, pattern, replacement)


def read_numbers(text: pa.ChunkedArray) -> Readings:
    """Read trimmed cells, null where missing. Signs, grouping, a currency and per cent are understood."""
    with suppress(pa.ArrowInvalid):
        plain = text.cast(pa.float64()).to_numpy()
        head = text[:1000]
        if (matches(head, r"\.") & ~matches(head, r"^[-+]?[1-9]\d{0,2}\.\d{3}$")).any():
            # The usual case, settled by its first rows: plain decimals with a point.
            return Readings(np.where(np.isinf(plain), np.nan, plain), np.full(len(plain), np.nan))
    text = _replace(text, "[−–]", "-")
    currencies = pc.unique(_replace(text, _CURRENCY.replace("[", "[^"), "")).to_pylist()
    if len(set(filter(None, currencies))) == 1:
        text = _replace(text, rf"[\s\p{{Zs}}]*{_CURRENCY}[\s\p{{Zs}}]*", "")
    text = _replace(_replace(text, r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2"), r"^'|^=\"(.*)\"$", r"\1")
    percent = matches(text, "%$")
    # A column that mixes 12% with a bare 12 could mean either; its percentages stay unread.
    scale = 100.0 if percent.any() and percent.sum() >= matches(text, "[1-9]").sum() else 1.0
    if scale != 1:
        text = _replace(text, r"[\s\p{Zs}]*%$", "")
    return Readings(_read(text, ".", ",") / scale, _read(text, ",", ".") / scale)


def _read(text: pa.ChunkedArray, decimal: str, other: str) -> Array:
    group = rf"[{other}'’\p{{Zs}}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    valid = matches(text, rf"^[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}")
    digits = pc.replace_substring(_replace(pc.if_else(valid, text, None), rf"{group}|^\+", ""), decimal, ".")
    values = digits.cast(pa.float64()).to_numpy()
    return np.where(np.isinf(values), np.nan, values)
