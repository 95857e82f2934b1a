"""``loobench list``."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

import click

from loobench.cli import options
from loobench.core.wording import printable

if TYPE_CHECKING:
    from loobench.registry import Kind, Registry

_TOPICS = ("learners", "methods", "datasets", "metrics", "suites", "plugins")
_Item = tuple[str, list[str]]


@click.command("list", short_help="Show the learners, methods, datasets and more.")
@click.argument("topic", type=click.Choice(_TOPICS), required=False)
@options.plugins
def command(topic: str | None, plugins: list[Path]) -> None:
    """Show what is available: each component's origin, parameters, defaults and guarantee."""
    from loobench.registry import BASES, Registry

    registry = Registry(plugins)
    items = {f"{kind}s": _components(registry, kind) for kind in BASES}
    items |= {"suites": _suites(), "plugins": _plugins(registry)}
    for name in [topic] if topic else _TOPICS:
        click.secho(name.capitalize(), bold=True)
        for title, lines in items[name]:
            click.echo(printable(f"  {title}"))
            for line in filter(None, lines):
                wrapped = textwrap.fill(
                    line, 100, initial_indent=" " * 6, subsequent_indent=" " * 8, break_on_hyphens=False
                )
                click.echo(printable(wrapped))
        click.echo()


def _components(registry: Registry, kind: Kind) -> Iterator[_Item]:
    for name, known in registry.components[kind].items():
        fields = ", ".join(_parameter(key, field) for key, field in known.cls.model_fields.items())
        yield (
            f"{name}  (from {known.origin})",
            [known.cls.summary(), *_traits(kind, known.cls), fields and f"parameters: {fields}"],
        )


def _parameter(name: str, field: Any) -> str:
    if field.is_required():
        return f"{name} (required)"
    default = field.get_default(call_default_factory=True)
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    others = "|".join(str(choice) for choice in choices if choice != default)
    shown = "unset" if default is None else json.dumps(default, default=str, separators=(",", ":"))
    return f"{name}={shown}" + f" (or {others})" * bool(others)


def _traits(kind: Kind, cls: Any) -> Iterator[str]:
    from loobench.learners import RLM

    if kind in ("method", "metric"):
        yield f"task: {cls.task}" + ("" if kind == "method" else ", always computed" if cls.always else ", on request")
    if kind not in ("learner", "method"):
        return
    try:
        default = cls()
    except Exception:
        yield f"guarantee: {cls.guarantee}"
        return
    if kind == "method":
        yield f"guarantee: {default.guarantee_with(RLM())}" + " (at best; it depends on the bound)" * bool(
            cls.needs_bound
        )
    elif kinds := [
        name.replace("_", "-") for name in ("leave_one_out", "replace_one") if not default.missing_bound(name)
    ]:
        yield f"bounds: {' and '.join(kinds)}; guarantee at the defaults: {default.bound_guarantee()}"
    else:
        yield "bounds: none, so the stable methods skip it"


def _suites() -> Iterator[_Item]:
    from loobench.suite.loading import load_suite, shipped_suites

    for name, path in shipped_suites().items():
        spec = load_suite(path).spec
        yield name, [spec.description, f"experiments: {', '.join(experiment.name for experiment in spec.experiment)}"]


def _plugins(registry: Registry) -> Iterator[_Item]:
    for plugin in registry.plugins:
        yield f"{plugin.origin} {plugin.version}".strip(), [plugin.error and f"broken: {plugin.error}"]
