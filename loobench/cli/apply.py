"""``loobench apply``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("apply", short_help="Predict for a new table with a saved model.")
@click.argument("model", type=options.PATH)
@click.argument("new", type=options.PATH)
@options.out
@options.plot
@click.option(
    "--future", type=options.PATH, metavar="FILE", help="For a forecaster: a table of the covariates' future values."
)
@click.option(
    "--save",
    type=options.PATH,
    metavar="MODEL",
    help="Save the model to this file. A forecaster then includes the steps in NEW.",
)
@click.option(
    "--trust",
    multiple=True,
    metavar="CLASS",
    help="Let MODEL load this third-party class, which could run any code. Repeatable.",
)
@options.check
@options.plugins
def command(model: Path, new: Path, **given: Any) -> None:
    """Predict for the table NEW with MODEL, a file that --save wrote.

    The output is that of the command that saved it. NEW is read as the training table was. For a forecaster it holds
    the steps since the model was saved.
    """
    from loobench.cli.applying import apply

    apply(model, new, given)
