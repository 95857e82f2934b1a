"""``loobench evaluate``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("evaluate", short_help="Measure coverage and set size on held-out rows of your table.")
@click.argument("train", type=options.PATH)
@click.argument("test", type=options.PATH, required=False)
@options.target
@options.goal
@options.labels
@click.option(
    "--alpha",
    "--fdr",
    type=options.LEVEL,
    default=0.1,
    show_default=True,
    help="The miscoverage level (0.1 asks for 90% coverage) or, for screening, the false discovery rate.",
)
@click.option(
    "--time",
    multiple=True,
    metavar="COLUMN",
    help="Hold out the rows that are latest by this column. Repeat for year, month, day.",
)
@click.option(
    "--cluster",
    metavar="COLUMN",
    help="The column that groups dependent rows, such as a patient's ID. Whole clusters are held out.",
)
@click.option("--by", metavar="COLUMN", help="Give coverage within each group of this column, and report it for each.")
@options.shift
@options.predictions
@options.target_range
@options.plot
@click.option(
    "--out", type=options.PATH, metavar="FILE", help="Also write the table of results: CSV, or Parquet for .parquet."
)
@options.model("as for predict, classify or screen")
def command(train: Path, test: Path | None, **given: Any) -> None:
    """Fit on the table TRAIN, and report coverage and interval length or set size on TEST, overall and by subgroup.

    Without TEST, a quarter of TRAIN is held out: at random, by --time or by --cluster. It evaluates predict; for a
    target of text, classify; and with --above or --positive, screen.
    """
    options.refuse_several_goals(given)
    if test is None and (given["weights"] or given["shift"]):
        raise click.UsageError("--weights and --shift need TEST, since rows held out of TRAIN have no such shift.")
    if test is None and given["time"] and given["cluster"]:
        raise click.UsageError("Rows are held out by --time or by --cluster, not by both. For both, give TEST.")

    from loobench.cli.table_files import start_reading

    reading = start_reading(train, test, given)

    from loobench.cli.evaluating import evaluate

    evaluate(reading, given | {"fdr": given["alpha"]})
