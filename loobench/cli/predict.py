"""``loobench predict``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("predict", short_help="Give a prediction interval for each row of a table.")
@options.tables
@options.target
@click.option("--alpha", type=options.LEVEL, default=0.1, show_default=True, help="The share that may be missed.")
@click.option("--by", metavar="COLUMN", help="Cover within each group of rows that share a value of this column.")
@options.ends
@options.plot
@options.fitting("loo-stab")
def command(train: Path, new: Path, **given: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, lower and upper.

    Tables may be text, ARFF, Parquet or workbooks, packed or not.
    """
    from loobench.cli.table_files import start_reading

    reading = start_reading(train, new, given)

    from loobench.cli.answering import fit_and_answer
    from loobench.cli.jobs import Predicting

    fit_and_answer(Predicting(), reading, given)
