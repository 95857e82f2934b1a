"""``loobench evaluate``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("evaluate", short_help="Measure how good the answers are on your table.")
@click.argument("train", type=options.PATH)
@click.argument("test", type=options.PATH, required=False)
@options.target
@options.goal
@options.labels
@click.option("--alpha", "--fdr", type=options.LEVEL, default=0.1, show_default=True, help="The level.")
@click.option("--time", multiple=True, metavar="COLUMN", help="Hold out the latest rows. Repeat for year, month, day.")
@click.option("--cluster", metavar="COLUMN", help="Hold out whole clusters, and calibrate by cluster.")
@click.option("--by", metavar="COLUMN", help="Cover within each value of this column, and give each one's coverage.")
@options.shift
@options.predictions
@options.ends
@options.plot
@click.option("--out", type=options.PATH, metavar="FILE", help="Also write the table here.")
@options.model("as for the command")
def command(train: Path, test: Path | None, **given: Any) -> None:
    """Fit on TRAIN, and give the coverage and the length or size of the answers for TEST, slice by slice.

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
