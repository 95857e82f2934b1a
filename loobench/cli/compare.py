"""``loobench compare``."""

from pathlib import Path

import click

from loobench.cli import options
from loobench.cli.messages import FAILURE, tell
from loobench.core.wording import printable


@click.command("compare", short_help="Find regressions between two runs.")
@click.argument("base", type=options.PATH)
@click.argument("new", type=options.PATH)
@options.threshold
@click.option("--format", "form", type=click.Choice(["text", "markdown", "json"]), default="text", show_default=True)
def command(base: Path, new: Path, threshold: float, form: str) -> None:
    """Compare two run folders, or two pytest-benchmark JSON files. Exits 1 on a regression.

    A regression is a slowdown that is both large and significant, longer intervals, lower power, a target that is
    now missed, more fits, or a trial that now fails.
    """
    from loobench.analysis.compare import compare, load_measurement
    from loobench.report.comparison import as_json, as_markdown, as_text

    comparison = compare(load_measurement(base), load_measurement(new), threshold)
    click.echo(printable({"text": as_text, "markdown": as_markdown, "json": as_json}[form](comparison)))
    for warning in comparison.warnings:
        tell(f"warning: {warning}")
    if comparison.regressions:
        raise SystemExit(FAILURE)
