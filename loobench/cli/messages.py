"""Exit statuses, and what goes to standard error."""

import click

from loobench.core.wording import printable

FAILURE, USAGE, INTERRUPTED = 1, 2, 130


def tell(text: str) -> None:
    click.echo(printable(text), err=True)
