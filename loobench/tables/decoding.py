"""Turning a text file's bytes into UTF-8."""

import re

from charset_normalizer import from_bytes

from loobench.core.errors import InputError
from loobench.core.text import marked_encoding


def to_utf8(raw: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return the text as UTF-8, without a byte-order mark."""
    encoding = marked_encoding(raw) or encoding or _wide_encoding(raw[:4096])
    if encoding is None and raw.isascii() and b"\0" not in raw:
        return raw
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"it is not valid {encoding} text ({error})") from None
        text = _legacy_text(raw, getattr(error, "start", 0), notes)
    if "\0" in text:
        raise InputError("it is neither text, Parquet nor a workbook")
    return text.lstrip("\ufeff").encode()


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 without a mark: digits and separators have a zero in every other byte."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy_text(raw: bytes, offset: int, notes: list[str]) -> str:
    """Read Windows-1252 if the text looks Western: accented letters stand singly among plain ones."""
    if b"\0" in raw:
        raise InputError("it is neither text, Parquet nor a workbook")
    line = raw.count(b"\n", 0, offset) + 1
    if not re.search(rb"[\x80-\xff]{4}|[\xc3\xc5][\x80-\xbf]", raw):
        try:
            text = raw.decode("cp1252")
        except UnicodeDecodeError:
            pass
        else:
            notes.append(f"line {line} is not UTF-8, so the file was read as Windows-1252 (see --encoding)")
            return text
    guess = from_bytes(raw[max(0, offset - 50_000) : offset + 50_000]).best()
    hint = f"; it may be {guess.encoding}" if guess else ""
    raise InputError(f"line {line} is not UTF-8{hint}. Name the encoding with --encoding, or save the file as UTF-8")
