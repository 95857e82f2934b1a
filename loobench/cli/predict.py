"""``loobench predict``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("predict", short_help="Give a prediction interval for each row of a table.")
@options.tables
@options.target
@options.alpha
@click.option("--by", metavar="COLUMN", help="Cover within each group of rows that share a value of this column.")
@click.option("--quantiles", type=options.LEVELS, help="Also write these quantiles, as q0.05 and so on.")
@click.option("--above", "exceeding", type=options.Number(), help="Also write p_above, the chance of a higher target.")
@options.ends
@options.plot
@options.fitting("loo-stab")
def command(train: Path, new: Path | None, **given: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, lower and upper.

    Tables may be text, ARFF, Parquet or workbooks, packed or not.
    """
    options.need_new_or_save(new, given)

    from loobench.cli.table_files import start_reading

    reading = start_reading(train, new, given)

    from loobench.cli.answering import fit_and_answer
    from loobench.cli.jobs import Predicting

    fit_and_answer(Predicting(given), reading, given)
