"""Components as parameters of other components, written as a name or as a table."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from loobench.core.errors import InputError

#: Takes a kind, a name, parameters and the owner's task, and returns the component.
Factory = Callable[[Any, str, dict[str, Any], str | None], Any]

_factory: ContextVar[Factory | None] = ContextVar("factory", default=None)
_default_factories: list[Factory] = []


def use_by_default(factory: Factory) -> None:
    """Look nested names up with ``factory`` wherever ``names_from`` gives no other."""
    _default_factories.append(factory)


@contextmanager
def names_from(factory: Factory) -> Iterator[None]:
    """Look nested names up with ``factory``, which may know the plugin files of one suite."""
    token = _factory.set(factory)
    try:
        yield
    finally:
        _factory.reset(token)


def create(kind: str, name: str, parameters: dict[str, Any], task: str | None) -> Any:
    component = (_factory.get() or _default_factories[-1])(kind, name, parameters, task)
    if kind == "score" and task and component.task != task:
        raise InputError(f"score {name!r} is for task {component.task!r}, not {task!r}")
    return component


@dataclass(frozen=True)
class Slot:
    """A parameter that holds components of one kind, or else one of some ``words``."""

    kind: str
    words: tuple[Any, ...] = ()

    def filled(self, value: Any, task: str | None) -> Any:
        """Build what ``value`` describes. Anything else is left for validation to accept or refuse."""
        if isinstance(value, list | tuple):
            return type(value)(self.filled(item, task) for item in value)
        if isinstance(value, str):
            return value if value in self.words else create(self.kind, value, {}, task)
        if isinstance(value, dict):
            parameters = dict(value)
            if not isinstance(name := parameters.pop("name", None), str):
                raise InputError(f"a {self.kind} written as a table needs a name, got {value!r}")
            return create(self.kind, name, parameters, task) if parameters else self.filled(name, task)
        if self.kind == "learner" and hasattr(value, "get_params") and not hasattr(value, "component_kind"):
            return create("learner", "sklearn", {"estimator": value}, None)
        return value


def strings_in(value: object) -> Iterator[str]:
    """Every text in nested tables and lists."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from strings_in(item)
