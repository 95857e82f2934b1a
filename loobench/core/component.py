"""What every plugin's classes share: a name and immutable, typed parameters."""

import inspect
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from loobench.core import limits
from loobench.core.errors import Immutable, InputError, ParameterError, suggest
from loobench.core.nesting import Slot

Proportion = Annotated[float, Field(gt=0, lt=1)]


class Component(BaseModel):
    """A named, immutable set of parameters, declared as annotated class attributes.

    A parameter of type ``Path`` names a data file. A suite resolves it against its own folder,
    reruns the trials when the content changes, and sends the file to cluster workers.

    A parameter whose type is a kind of component, such as ``Learner``, also takes a registered name, or a
    table of a name and parameters. That component is then part of this one's identity.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=(), defer_build=True
    )

    name: ClassVar[str]
    #: Which hook offers classes like this one. Each base class sets it.
    component_kind: ClassVar[str] = ""

    def __init__(self, **parameters: Any) -> None:
        limits.NESTING.check(limits.depth(parameters), f"the parameters of {self._owner()} are nested in")
        slots = _slots(type(self))
        for name in slots.keys() & parameters.keys():
            parameters[name] = self.nested_component(name, slots[name], parameters[name])
        try:
            super().__init__(**parameters)
        except ValidationError as error:
            raise self._explained(error) from None
        for name in slots.keys() - parameters.keys():
            self.__dict__[name] = self.nested_component(name, slots[name], self.__dict__[name])

    @classmethod
    def _owner(cls) -> str:
        return getattr(cls, "name", cls.__name__)

    @classmethod
    def nested_component(cls, parameter: str, slot: Slot, value: Any, task: str | None = None) -> Any:
        """Build what a parameter's ``value`` describes, and name that parameter if it cannot be built."""
        try:
            return slot.filled(value, task or getattr(cls, "task", None))
        except InputError as error:
            raise ParameterError(f"{cls._owner()}: parameter {parameter!r}: {error}", parameter) from None

    @classmethod
    def _explained(cls, error: ValidationError) -> InputError:
        problem, owner = error.errors()[0], cls._owner()
        reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not problem["loc"]:
            return InputError(f"{owner}: {reason}")
        parameter = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            message = f"{owner} has no parameter {parameter!r}. {suggest(parameter, cls.model_fields)}"
        elif problem["type"] == "missing" and len(problem["loc"]) == 1:
            message = f"{owner} needs the parameter {parameter!r}"
        else:
            message = f"{owner}: parameter {parameter!r} {reason[0].lower()}{reason[1:]}, got {problem['input']!r}"
        return ParameterError(message, parameter)

    def __setattr__(self, name: str, value: Any) -> None:
        try:
            super().__setattr__(name, value)
        except ValidationError:
            kind = self.component_kind or "component"
            advice = "a model that holds what was learnt" if kind == "learner" else "what was learnt"
            raise Immutable(
                f"cannot set {name!r} on {self._owner()!r}, since {kind}s are immutable. Have fit return {advice}; "
                "to change a parameter, call replace()"
            ) from None

    def __getstate__(self) -> dict[Any, Any]:
        # A cached table would otherwise travel with every trial sent to a worker.
        return super().__getstate__() | {"__dict__": _parameters(self)}

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some parameters changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**(given | changes))

    def files(self) -> dict[str, Path]:
        """Return the parameters that name data files."""
        return {name: value for name, value in _parameters(self).items() if isinstance(value, Path)}

    def imported_modules(self) -> tuple[str, ...]:
        """Name modules that parameters select at run time, so that edits to them rerun trials."""
        return ()

    @classmethod
    def summary(cls) -> str:
        """Return the first line of the class's docstring."""
        return (cls.__doc__ or "").strip().partition("\n")[0]


def _parameters(component: Component) -> dict[str, Any]:
    return {name: getattr(component, name) for name in type(component).model_fields}


def _types_within(annotation: Any) -> Iterator[Any]:
    yield annotation
    if get_origin(annotation) in (None, Literal, type):
        return
    for argument in get_args(annotation):
        yield from _types_within(argument)


@cache
def _slots(cls: type[Component]) -> dict[str, Slot]:
    """The parameters that hold components."""
    slots = {}
    for name, field in cls.model_fields.items():
        types = list(_types_within(field.annotation))
        classes = [each for each in types if isinstance(each, type) and issubclass(each, Component)]
        if classes and classes[0].component_kind and str not in types:
            words = [word for each in types if get_origin(each) is Literal for word in get_args(each)]
            slots[name] = Slot(classes[0].component_kind, tuple(words))
    return slots


def with_files_moved(component: Component, move: Callable[[Component, str, Path], Path]) -> Any:
    """Replace each data file by ``move(owner, parameter, path)``, in nested components too."""

    def moved(value: Any) -> Any:
        if isinstance(value, list | tuple) and any(isinstance(item, Component) for item in value):
            return type(value)(map(moved, value))
        return with_files_moved(value, move) if isinstance(value, Component) else value

    changes: dict[str, Any] = {name: move(component, name, path) for name, path in component.files().items()}
    for name in _slots(type(component)):
        if (inner := moved(getattr(component, name))) != getattr(component, name):
            changes[name] = inner
    return component.replace(**changes) if changes else component


def components_in(*modules: ModuleType) -> list[Any]:
    """The named components that these modules define, in the order in which they do."""
    classes = (each for module in modules for each in vars(module).values() if inspect.getmodule(each) is module)
    return [cls for cls in classes if inspect.isclass(cls) and issubclass(cls, Component) and hasattr(cls, "name")]
