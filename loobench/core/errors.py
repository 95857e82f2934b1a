"""The exceptions and the warning that loobench raises on purpose."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class LoobenchError(Exception):
    """A fault whose message is complete, so that it is shown without a traceback."""


class InputError(LoobenchError, ValueError):
    """A bad parameter, file or array."""


class ParameterError(InputError):
    """A bad parameter of a component, whose name lets a suite point to its line."""

    def __init__(self, message: str, parameter: str = "") -> None:
        super().__init__(message)
        self.parameter = parameter


class Immutable(AttributeError, ValueError):
    """An assignment to a component. It is a fault in a plugin's code, so it is shown with its place."""


class Unsupported(InputError):
    """A combination that cannot run. A suite records it as ``skipped``, with this message."""


class LoobenchWarning(UserWarning):
    """A result that is usable but needs a caveat."""


def warn(message: str) -> None:
    """Give a ``LoobenchWarning``, from the place that called the caller."""
    warnings.warn(message, LoobenchWarning, stacklevel=3)


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that offers the valid name nearest to ``name``, or else all of them."""
    choices = {choice.casefold(): choice for choice in sorted(valid)}
    if not choices:
        return "There are none to choose from."
    nearest = get_close_matches(name.casefold(), choices, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {choices[nearest[0]]!r}?"
    return f"Valid names: {', '.join(choices.values())}."
