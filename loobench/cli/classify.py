"""``loobench classify``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("classify", short_help="Give a set of likely labels for each row of a table.")
@options.tables
@options.target
@options.alpha
@click.option(
    "--by",
    metavar="COLUMN",
    help="Give coverage within each group of this column. Name the target for class-conditional coverage.",
)
@click.option("--probabilities", is_flag=True, help="Also write the model's probabilities, as p_LABEL.")
@options.plot
@options.fitting("split")
def command(train: Path, new: Path | None, **given: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, labels and size.

    labels is the prediction set, as a JSON list with the likeliest first. NEW may be left out if --save is given.
    Tables may be CSV or other text, ARFF, Parquet or spreadsheets, and may be compressed.
    """
    options.need_new_or_save(new, given)

    from loobench.cli.table_files import start_reading

    reading = start_reading(train, new, given)

    from loobench.cli.answering import fit_and_answer
    from loobench.cli.jobs import Classifying

    fit_and_answer(Classifying(given), reading, given)
