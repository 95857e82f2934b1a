"""``loobench predict``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("predict", short_help="Give a prediction interval for each row of a table.")
@options.tables
@options.target
@options.alpha
@click.option(
    "--by", metavar="COLUMN", help="Give coverage within each group of rows that share a value of this column."
)
@click.option(
    "--quantiles",
    type=options.LEVELS,
    help="Also write these predictive quantiles: 0.05,0.5 adds the columns q0.05 and q0.5.",
)
@click.option(
    "--above",
    "exceeding",
    type=options.Number(),
    metavar="C",
    help="Also write p_above, the probability that the target exceeds C.",
)
@options.target_range
@options.plot
@options.fitting("loo-stab")
def command(train: Path, new: Path | None, **given: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, lower and upper.

    NEW may be left out if --save is given.
    Tables may be CSV or other text, ARFF, Parquet or spreadsheets, and may be compressed.
    """
    options.need_new_or_save(new, given)

    from loobench.cli.table_files import start_reading

    reading = start_reading(train, new, given)

    from loobench.cli.answering import fit_and_answer
    from loobench.cli.jobs import Predicting

    fit_and_answer(Predicting(given), reading, given)
