"""``loobench screen``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("screen", short_help="Select rows at a set false discovery rate.")
@options.tables
@options.target
@options.goal
@click.option(
    "--fdr",
    type=options.LEVELS,
    default="0.1",
    show_default=True,
    help="The false discovery rate: the expected share of wrong selections. Separate several with commas.",
)
@options.fitting("cfbh")
def command(train: Path, new: Path | None, **given: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, p_value and selected.

    Give either --above or --positive. NEW may be left out if --save is given.
    Tables may be CSV or other text, ARFF, Parquet or spreadsheets, and may be compressed.
    """
    if (given["above"] is None) == (given["positive"] is None):
        raise click.UsageError("Give exactly one of --above and --positive.")

    options.need_new_or_save(new, given)

    from loobench.cli.table_files import start_reading

    reading = start_reading(train, new, given)

    from loobench.cli.answering import fit_and_answer
    from loobench.cli.jobs import Selecting

    fit_and_answer(Selecting(given), reading, given)
