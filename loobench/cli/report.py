"""``loobench report``."""

from pathlib import Path

import click

from loobench.cli import options


@click.command("report", short_help="Render a run's report again.")
@click.argument("folder", type=options.PATH, metavar="DIR")
def command(folder: Path) -> None:
    """Render the report of the run folder DIR again, from its store."""
    from rich.console import Console

    from loobench.report.folder import write_report
    from loobench.report.terminal import print_summary
    from loobench.store.database import locked, reading
    from loobench.store.run import load_run

    # Locking would create a folder whose name was mistyped, so the store is looked at first.
    with reading(folder):
        pass
    with locked(folder):
        print_summary(Console(highlight=False), write_report(load_run(folder)))
