"""Exit statuses, and what goes to standard error."""

import click

FAILURE, USAGE, INTERRUPTED = 1, 2, 130


def printable(text: str) -> str:
    """Text from a user's file must not reach the terminal as control codes."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def tell(text: str) -> None:
    click.echo(printable(text), err=True)
