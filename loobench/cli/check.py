"""``loobench check``."""

import textwrap
from pathlib import Path
from typing import Any

import click

from loobench.cli import options
from loobench.cli.messages import FAILURE
from loobench.core.wording import printable

_COLOURS = {"pass": "green", "fail": "red", "note": "yellow", "skip": None}


@click.command("check", short_help="Check a learner and audit its stability bounds.")
@click.argument("name", metavar="LEARNER")
@options.parameters
@options.plugins
@click.option(
    "--kind",
    type=click.Choice(["learner", "method", "dataset"]),
    default="learner",
    help="Check another kind of component.",
)
def command(name: str, parameters: dict[str, Any], plugins: list[Path], kind: Any) -> None:
    """Check that LEARNER keeps its contract, and audit its bounds by refitting. Exits 1 on a fault."""
    from loobench import testing
    from loobench.registry import Registry

    component = Registry(plugins).create(kind, name, parameters)
    examination = getattr(testing, f"examine_{kind}")(component)
    click.echo(printable(f"{kind} {name}: {component}"))
    for check in examination.checks:
        detail = textwrap.fill(
            printable(check.detail), 110, initial_indent=" " * 29, subsequent_indent=" " * 29
        ).lstrip()
        click.echo(f"  {click.style(check.status.upper(), fg=_COLOURS[check.status])}  {check.name:<21}{detail}")
    if not examination.passed:
        click.echo(f"Failed: {', '.join(check.name for check in examination.failures)}.")
        raise SystemExit(FAILURE)
    if notes := [check.name for check in examination.checks if check.status == "note"]:
        click.echo(f"Passed, but see the notes on {', '.join(notes)}.")
        return
    click.echo("Passed. That is evidence, not proof: the checks try only a few datasets, rows and responses.")
