"""``loobench list``."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

import click

from loobench.cli import options
from loobench.core.wording import printable

if TYPE_CHECKING:
    from loobench.registry import Kind, Registry

_TOPICS = ("tasks", "learners", "scores", "methods", "datasets", "metrics", "suites", "plugins")
_Item = tuple[str, list[str]]


@click.command("list", short_help="Show the learners, methods, datasets and more.")
@click.argument("topic", type=click.Choice(_TOPICS), required=False)
@options.plugins
def command(topic: str | None, plugins: list[Path]) -> None:
    """Show what is available: each component's origin, parameters, defaults and guarantee.

    Name a topic to show only that.
    """
    from loobench.registry import BASES, Registry

    registry = Registry(plugins)
    items = {f"{kind}s": _components(registry, kind) for kind in BASES}
    items |= {"suites": _suites(), "plugins": _plugins(registry)}
    for name in [topic] if topic else _TOPICS:
        click.secho(name.capitalize(), bold=True)
        for title, lines in items[name]:
            click.echo(printable(f"  {title}"))
            for line in filter(None, lines):
                click.echo(printable(_indented(line)))
        click.echo()


def _indented(text: str) -> str:
    if "\n" in text:
        return textwrap.indent(text.rstrip(), " " * 6)
    return textwrap.fill(text, 100, initial_indent=" " * 6, subsequent_indent=" " * 8, break_on_hyphens=False)


def _components(registry: Registry, kind: Kind) -> Iterator[_Item]:
    for known in registry.components[kind].values():
        lines = [known.cls.summary(), *_TRAITS[kind](known.cls)]
        if fields := known.cls.model_fields:
            lines.append(f"parameters: {', '.join(_parameter(key, field) for key, field in fields.items())}")
        yield f"{known.cls.name}  (from {known.origin})", lines


def _parameter(name: str, field: Any) -> str:
    if field.is_required():
        return f"{name} (required)"
    default = field.get_default(call_default_factory=True)
    shown = "unset" if default is None else json.dumps(default, default=_plain, separators=(",", ":"))
    kinds = [field.annotation, *get_args(field.annotation)]
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    if others := "|".join(str(choice) for choice in choices if choice != default):
        return f"{name}={shown} (or {others})"
    return f"{name}={shown}"


def _plain(value: Any) -> str:
    return value.name if hasattr(value, "component_kind") else str(value)


def _at_defaults(cls: Any) -> Any:
    """The component, or None if it needs parameters."""
    try:
        return cls()
    except Exception:
        return None


def _task_traits(cls: Any) -> Iterator[str]:
    yield f"levels: {cls.level_key}; target: {cls.target_metric}; ranked by: {cls.quality_metric}"


def _learner_traits(cls: Any) -> Iterator[str]:
    learner = _at_defaults(cls)
    if learner is None:
        yield f"guarantee: {cls.guarantee}"
    elif kinds := [kind for kind in ("leave_one_out", "replace_one") if not learner.missing_bound(kind)]:
        bounds = " and ".join(kinds).replace("_", "-")
        yield f"bounds: {bounds}; guarantee at the defaults: {learner.bound_guarantee()}"
    else:
        yield "bounds: none at the defaults, so the stable methods skip it"
    if cls.offers:
        yield f"offers: {', '.join(cls.offers)}"


def _score_traits(cls: Any) -> Iterator[str]:
    yield f"task: {cls.task}"
    if cls.needs:
        yield f"needs a learner that offers {cls.needs}"
    is_stable = getattr(_at_defaults(cls) or cls, "lipschitz", None) is not None and not cls.needs
    yield "works with the stable methods" if is_stable else "the stable methods skip it"


def _method_traits(cls: Any) -> Iterator[str]:
    from loobench.core.method import guarantee_of
    from loobench.learners import RLM

    yield f"task: {cls.task}"
    method = _at_defaults(cls)
    guarantee = cls.guarantee if method is None else guarantee_of(method, RLM())
    caveat = " (at best; it depends on the bound)" if cls.needs_bound else ""
    yield f"guarantee: {guarantee}{caveat}"


def _metric_traits(cls: Any) -> Iterator[str]:
    traits = [f"task: {cls.task}", "always computed" if cls.always else "on request"]
    if better := getattr(cls, "better", None):
        traits.append(f"{better} is better")
    yield ", ".join(traits)


_TRAITS: dict[Kind, Callable[[Any], Iterable[str]]] = {
    "task": _task_traits,
    "learner": _learner_traits,
    "score": _score_traits,
    "method": _method_traits,
    "dataset": lambda _: (),
    "metric": _metric_traits,
}


def _suites() -> Iterator[_Item]:
    from loobench.suite.loading import load_suite, shipped_suites

    for name, path in shipped_suites().items():
        spec = load_suite(path).spec
        yield name, [spec.description, f"experiments: {', '.join(experiment.name for experiment in spec.experiment)}"]


def _plugins(registry: Registry) -> Iterator[_Item]:
    for plugin in registry.plugins:
        faults = [f"broken: {plugin.error}", plugin.traceback] if plugin.error else []
        yield f"{plugin.origin} {plugin.version}".strip(), faults
