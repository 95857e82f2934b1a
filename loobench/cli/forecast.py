"""``loobench forecast``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("forecast", short_help="Give prediction intervals for the next steps of a series.")
@click.argument("file", type=options.PATH)
@options.target
@click.option("--time", multiple=True, metavar="COLUMN[,…]", help="The time, or its parts. [default: found by itself]")
@click.option("--series", multiple=True, metavar="COLUMN[,…]", help="What tells several series in FILE apart.")
@click.option("--horizon", type=click.IntRange(1), default=1, show_default=True, help="The number of steps ahead.")
@click.option(
    "--season", type=click.IntRange(1), help="The steps in a cycle, or 1 for none. [default: found by itself]"
)
@click.option("--alpha", type=options.LEVEL, default=0.1, show_default=True, help="The share that may be missed.")
@click.option("--future", type=options.PATH, metavar="FILE", help="The covariates of the steps ahead.")
@click.option("--predictions", metavar="COLUMN", help="Calibrate these forecasts, each made a horizon before its row.")
@options.out
@options.save
@click.option(
    "--backtest", type=options.PATH, metavar="FILE", help="Write the same for the past, with the actual values."
)
@options.plot
@click.option("--method", default="auto", show_default=True, metavar="NAME", help="Or aci, dtaci, pid or rolling.")
@click.option("--learner", metavar="NAME", help="Refit this learner on the lags. [default: the forecasts of auto]")
@options.parameters
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, help="Seeds the learner.")
@options.plugins
@options.reading
def command(file: Path, **given: Any) -> None:
    """Forecast the series in FILE. Write its series and time columns, then step, prediction, lower and upper.

    Another column is a covariate if its values ahead are known: from --future, or from rows at the end of FILE whose
    target is empty.
    """
    from loobench.cli.user_series import forecast

    forecast(file, given)
