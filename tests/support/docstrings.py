"""Reading parameters' descriptions from docstrings, which follow numpydoc."""

import inspect
import re
from typing import Any

_SECTION = re.compile(r"(?ms)^(?:Parameters|Attributes)\n-+\n(.*?)(?=^\w+\n-+\n|\Z)")
_ENTRY = re.compile(r"(?m)^(\w+(?:, \w+)*)(?: :.*)?\n((?: +.*\n?)+)")


def parameter_descriptions(thing: Any) -> dict[str, str]:
    """Each parameter of a function or class, with what its docstring or a base class's says of it, or else ""."""
    found: dict[str, str] = {}
    for owner in reversed(thing.__mro__) if inspect.isclass(thing) else [thing]:
        for section in _SECTION.findall(inspect.cleandoc(owner.__doc__ or "")):
            for names, words in _ENTRY.findall(section):
                found |= dict.fromkeys(names.split(", "), " ".join(words.split()))
    names = getattr(thing, "model_fields", None)
    return {name: found.get(name, "") for name in (inspect.signature(thing).parameters if names is None else names)}
