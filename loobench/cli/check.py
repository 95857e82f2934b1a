"""``loobench check``."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from loobench.cli import options
from loobench.cli.messages import FAILURE
from loobench.core.errors import InputError, suggest
from loobench.core.wording import listed, printable

if TYPE_CHECKING:
    from loobench.registry import Kind, Registry
    from loobench.testing import Examination

_KINDS: tuple[Kind, ...] = ("learner", "method", "dataset", "score")
_COLOURS = {"pass": "green", "fail": "red", "note": "yellow", "skip": None}
_INDENT = " " * 29


@click.command("check", short_help="Check a learner, method, dataset or score.")
@click.argument("name")
@options.parameters
@options.plugins
@click.option("--task", metavar="NAME", help="The task, where several have a method of this name. [default: the first]")
@click.option("--kind", type=click.Choice(_KINDS), help="The kind of component, where several share the name.")
def command(name: str, parameters: dict[str, Any], plugins: list[Path], kind: Kind | None, task: str | None) -> None:
    """Check that the learner, method, dataset or score NAME keeps its interface and guarantee. Exits 1 on a fault.

    A learner's stability bounds are audited by refitting. --param also takes the parameters of a method's task.
    """
    import loobench.testing as testing
    from loobench.core.nesting import names_from
    from loobench.registry import Registry

    registry = Registry(plugins)
    kind = kind or _kind_of(name, registry)
    cls = registry.find(kind, name, task and registry.find("task", task).name)
    if task and getattr(cls, "task", task) != task:
        raise InputError(f"{kind} {name!r} is for task {cls.task!r}, not {task!r}")
    with names_from(registry.create):
        arguments = {}
        if kind in ("method", "score"):
            of_task = registry.find("task", cls.task).model_fields.keys() - cls.model_fields.keys()
            given = {key: parameters.pop(key) for key in of_task & parameters.keys()}
            arguments["task"] = registry.create("task", cls.task, given)
        component = cls(**parameters)
        examination = getattr(testing, f"examine_{kind}")(component, **arguments)
    _show(f"{kind} {name}: {component}", examination)
    if not examination.passed:
        raise SystemExit(FAILURE)


def _kind_of(name: str, registry: Registry) -> Kind:
    for kind in _KINDS:
        if name in registry.components[kind]:
            return kind
    names = {known.cls.name for kind in _KINDS for known in registry.components[kind].values()}
    broken = [plugin.origin for plugin in registry.plugins if plugin.error]
    hint = f" It may belong to {' or '.join(broken)}, which failed to load." if broken else ""
    raise InputError(f"no learner, method, dataset or score is named {name!r}. {suggest(name, names)}{hint}")


def _show(title: str, examination: Examination) -> None:
    click.echo(printable(title))
    for check in examination.checks:
        detail = textwrap.fill(printable(check.detail), 110, initial_indent=_INDENT, subsequent_indent=_INDENT)
        status = click.style(check.status.upper(), fg=_COLOURS[check.status])
        click.echo(f"  {status}  {check.name:<21}{detail.lstrip()}")
    click.echo(_verdict(examination))


def _verdict(examination: Examination) -> str:
    from loobench.testing.results import NOT_CHECKED

    if not examination.passed:
        return f"Failed: {', '.join(check.name for check in examination.failures)}."
    noted = [check.name for check in examination.checks if check.status == "note"]
    unchecked = [check.name for check in examination.checks if NOT_CHECKED in check.detail]
    gap = f" Not checked in full: {listed(unchecked)}, so the label `exact` is not confirmed." if unchecked else ""
    if any(name.endswith("bound") or name == "solver error" for name in noted):
        return (
            "Passed its contract, but the bound does not hold: refits exceeded it, so the stable methods may "
            f"cover too little. See {listed(noted)} above.{gap}"
        )
    if noted:
        return f"Passed, with a note on {listed(noted)}.{gap}"
    if unchecked:
        return f"Passed the checks that could run.{gap}"
    return "Passed. That is evidence, not proof: the checks try only a few datasets, rows and responses."
