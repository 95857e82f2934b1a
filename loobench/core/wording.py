"""Small pieces of the sentences that loobench writes."""

from collections.abc import Iterable


def plural(count: int, one: str, several: str) -> str:
    return one if count == 1 else several


def counted(count: int, noun: str) -> str:
    return f"{count:,} {plural(count, noun, noun + 's')}"


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def first_few(names: Iterable[str], most: int = 4) -> str:
    names = list(names)
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def printable(text: str) -> str:
    """Text from a user's file must not reach the terminal as control codes."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)
