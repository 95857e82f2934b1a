"""Pausing Python's search for garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work, such as compiling or drawing, that makes many objects and keeps them to its end."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextmanager
def importing() -> Iterator[None]:
    """For a command's imports. They make no garbage, and later searches need not look through them either."""
    with collector_paused():
        yield
        gc.freeze()
