"""``loobench apply``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options


@click.command("apply", short_help="Answer for a new table from a saved model.")
@click.argument("model", type=options.PATH)
@click.argument("new", type=options.PATH)
@options.out
@options.plot
@click.option(
    "--future", type=options.PATH, metavar="FILE", help="For a forecaster: the covariates of the steps ahead."
)
@click.option("--save", type=options.PATH, metavar="MODEL", help="Save it again, as after a forecaster's new steps.")
@click.option("--trust", multiple=True, metavar="CLASS", help="Load this class, which is not loobench's. Repeatable.")
@options.check
@options.plugins
def command(model: Path, new: Path, **given: Any) -> None:
    """Write for the table NEW what the command that saved MODEL would write.

    NEW is read as the training table was. For a forecaster it holds the steps since the model was saved.
    """
    from loobench.cli.applying import apply

    apply(model, new, given)
