"""``loobench data``."""

import click

from loobench.core.wording import printable


@click.group("data", short_help="Download data that loobench may not ship.")
def command() -> None:
    """Manage the data that loobench may not ship."""


@command.command("fetch")
@click.argument("name", type=click.Choice(["recruitment", "openml"]), metavar="NAME")
@click.argument("ids", type=click.IntRange(1), nargs=-1, metavar="[ID]...")
def fetch(name: str, ids: tuple[int, ...]) -> None:
    """Download `recruitment`, or `openml` tables by their ID, into LOOBENCH_DATA or else your cache folder.

    This is the only command that downloads anything.
    """
    from loobench.datasets.openml import fetch_openml_table
    from loobench.datasets.recruitment import fetch_recruitment

    if (name == "openml") != bool(ids):
        raise click.UsageError("Give IDs after openml, as in `loobench data fetch openml 61`, and only there.")
    if name == "recruitment":
        click.echo(f"Saved {name} as {fetch_recruitment()}")
    for data_id in ids:
        path, credit = fetch_openml_table(data_id)
        click.echo(printable(f"Saved OpenML's table {data_id} ({credit}) as {path}"))
