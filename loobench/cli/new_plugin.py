"""``loobench new-plugin``."""

from typing import Any

import click

from loobench.cli import options


@click.command("new-plugin", short_help="Write a plugin package to start from.")
@click.argument("name")
@click.option(
    "--kind",
    type=click.Choice(["learner", "loss", "method", "dataset", "score", "task"]),
    default="learner",
    show_default=True,
    help="The kind of component that the plugin adds.",
)
@options.debug
def command(name: str, kind: Any) -> None:
    """Write the folder NAME: a plugin with a working component, a test, a suite, a benchmark and a workflow."""
    from loobench.registry.scaffold import write_package

    steps = write_package(name, kind)
    click.echo("\n  ".join([f"Wrote {name}/. Next:", *steps]))
