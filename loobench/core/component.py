"""What learners, methods, datasets and metrics share: a name and immutable, typed parameters."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from loobench.core.errors import InputError, suggest

Task = Literal["intervals", "screening"]
Proportion = Annotated[float, Field(gt=0, lt=1)]


class Component(BaseModel):
    """A named, immutable set of parameters, declared as annotated class attributes.

    A parameter of type ``Path`` names a data file. A suite resolves it against its own folder,
    reruns the trials when the content changes, and sends the file to cluster workers.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=())

    name: ClassVar[str]

    def __init__(self, **parameters: Any) -> None:
        try:
            super().__init__(**parameters)
        except ValidationError as error:
            raise InputError(self._explain(error)) from None

    @classmethod
    def _explain(cls, error: ValidationError) -> str:
        problem = error.errors()[0]
        owner = getattr(cls, "name", cls.__name__)
        reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not problem["loc"]:
            return f"{owner}: {reason}"
        parameter = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            return f"{owner} has no parameter {parameter!r}. {suggest(parameter, cls.model_fields)}"
        if problem["type"] == "missing" and len(problem["loc"]) == 1:
            return f"{owner} needs the parameter {parameter!r}"
        return f"{owner}: parameter {parameter!r} {reason[0].lower()}{reason[1:]}, got {problem['input']!r}"

    def __getstate__(self) -> dict[Any, Any]:
        # A cached table would otherwise travel with every task sent to a worker.
        return super().__getstate__() | {"__dict__": {name: getattr(self, name) for name in type(self).model_fields}}

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some parameters changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**(given | changes))

    def files(self) -> dict[str, Path]:
        """Return the parameters that name data files."""
        values = {name: getattr(self, name) for name in type(self).model_fields}
        return {name: value for name, value in values.items() if isinstance(value, Path)}

    def imported_modules(self) -> tuple[str, ...]:
        """Name modules that parameters select at run time, so that edits to them rerun trials."""
        return ()

    @classmethod
    def summary(cls) -> str:
        """Return the first line of the class's docstring."""
        return (cls.__doc__ or "").strip().partition("\n")[0]
