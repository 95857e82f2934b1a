"""``loobench list``."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

import click

from loobench.cli import options
from loobench.core.wording import printable

_TOPICS = ("tasks", "learners", "losses", "scores", "methods", "datasets", "metrics", "suites", "plugins")


@click.command("list", short_help="Show the learners, methods, datasets and more.")
@click.argument("topic", type=click.Choice(_TOPICS), required=False)
@options.plugins
def command(topic: str | None, plugins: list[Path]) -> None:
    """Show what is available: each component's origin, parameters, defaults and guarantee.

    Name a topic to show only that.
    """
    from loobench.registry import PLURALS, Registry, catalogue

    registry = Registry(plugins)
    items = {plural: catalogue.components(registry, kind) for kind, plural in PLURALS.items()}
    items |= {"suites": _suites(), "plugins": catalogue.plugins(registry)}
    for name in [topic] if topic else _TOPICS:
        click.secho(name.capitalize(), bold=True)
        for title, lines in items[name]:
            click.echo(printable(f"  {title}"))
            for line in filter(None, lines):
                click.echo(printable(_indented(line)))
        click.echo()
    registry.require_files()


def _indented(text: str) -> str:
    if "\n" in text:
        return textwrap.indent(text.rstrip(), " " * 6)
    return textwrap.fill(text, 100, initial_indent=" " * 6, subsequent_indent=" " * 8, break_on_hyphens=False)


def _suites() -> Iterator[tuple[str, list[str]]]:
    from loobench.suite.loading import installed_suites, load_suite

    for name, path in installed_suites().items():
        spec = load_suite(path).spec
        experiments = ", ".join(experiment.name for experiment in spec.experiment)
        yield name, [spec.description, f"experiments: {experiments}", f"file: {path}\n"]
