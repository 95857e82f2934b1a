"""Saying what went wrong in someone's plugin, or letting it through to a debugger."""

import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import FrameType

from loobench.core.errors import LoobenchError

LONGEST_MESSAGE = 1000

_debugging = ContextVar("debugging", default=False)


@contextmanager
def debugging() -> Iterator[None]:
    """Have every place that would turn an exception into a message raise it."""
    token = _debugging.set(True)
    try:
        yield
    finally:
        _debugging.reset(token)


def is_debugging() -> bool:
    return _debugging.get()


def describe(error: BaseException) -> str:
    """An exception in one line, with its place in the plugin's own code, or else where it was raised."""
    frames = _frames_inside(error)
    own = [(frame, line) for frame, line in frames if _is_plugins(frame)]
    if isinstance(error, LoobenchError):
        text, places = str(error), own
    elif isinstance(error, MemoryError):
        text, places = ": ".join(filter(None, ["out of memory", str(error)])), own or frames
    else:
        text, places = ": ".join(filter(None, [type(error).__name__, str(error)])), own or frames
    # A syntax error's text has its place already.
    if not places or isinstance(error, SyntaxError):
        return text[:LONGEST_MESSAGE]
    frame, line = places[-1]
    return f"{text[:LONGEST_MESSAGE]} ({_file_name(frame)}, line {line}, in {frame.f_code.co_name})"


def is_from_plugin(error: BaseException) -> bool:
    return any(_is_plugins(frame) for frame, _ in _frames_inside(error))


def whole_traceback(error: BaseException) -> str:
    return "".join(traceback.format_exception(error))


def _frames_inside(error: BaseException) -> list[tuple[FrameType, int]]:
    """The frames from where it was caught to where it was raised, each with its line."""
    return list(traceback.walk_tb(error.__traceback__))


def _file_name(frame: FrameType) -> str:
    path = Path(frame.f_code.co_filename)
    return f"{path.parent.name}/{path.name}" if path.name == "__init__.py" else path.name


def _is_plugins(frame: FrameType) -> bool:
    """Whether a frame runs an installed plugin, or a file that is neither loobench nor a library."""
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    path = Path(frame.f_code.co_filename)
    if package == "loobench" or not path.is_file():
        return False
    if package in _plugin_packages():
        return True
    is_library = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return not is_library and not path.is_relative_to(sysconfig.get_path("stdlib"))


@cache
def _plugin_packages() -> set[str]:
    from importlib.metadata import entry_points

    return {point.module.partition(".")[0] for point in entry_points(group="loobench")}
