"""``loobench data``."""

import click


@click.group("data", short_help="Download data that loobench may not ship.")
def command() -> None:
    """Manage the data that loobench may not ship."""


@command.command("fetch")
@click.argument("name", type=click.Choice(["recruitment"]), metavar="NAME")
def fetch(name: str) -> None:
    """Download NAME (recruitment) into LOOBENCH_DATA, or else your cache folder.

    This is the only command that downloads anything.
    """
    from loobench.datasets.recruitment import fetch_recruitment

    click.echo(f"Saved {name} as {fetch_recruitment()}")
