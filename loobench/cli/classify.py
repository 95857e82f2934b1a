"""``loobench classify``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("classify", short_help="Give a set of likely labels for each row of a table.")
@options.tables
@options.target
@options.alpha
@click.option("--by", metavar="COLUMN", help="Cover within each value of this column; of the target, each class.")
@click.option("--probabilities", is_flag=True, help="Also write the model's probabilities, as p_LABEL.")
@options.plot
@options.fitting("split")
def command(train: Path, new: Path | None, **given: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, labels and size.

    labels is the set, as a JSON list with the likeliest first. Tables may be text, ARFF, Parquet or workbooks,
    packed or not.
    """
    options.need_new_or_save(new, given)

    from loobench.cli.table_files import start_reading

    reading = start_reading(train, new, given)

    from loobench.cli.answering import fit_and_answer
    from loobench.cli.jobs import Classifying

    fit_and_answer(Classifying(given), reading, given)
