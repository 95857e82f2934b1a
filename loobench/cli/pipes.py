"""Output that outlives its reader, so that ``| head`` changes neither what a command does nor its exit status."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Pipe(io.FileIO):
    """Drops what nobody reads any more."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            # Windows reports a closed pipe as an invalid argument.
            if not (isinstance(error, BrokenPipeError) or (os.name == "nt" and error.errno == errno.EINVAL)):
                raise
            return len(data)


@contextmanager
def outliving_readers() -> Iterator[None]:
    """Replace standard output and error, unless they are a terminal's or a caller has replaced them already."""
    originals = {name: getattr(sys, name) for name in ("stdout", "stderr")}
    replacements = []
    for name, stream in originals.items():
        if stream is not None and stream is getattr(sys, f"__{name}__") and not stream.isatty():
            stream.flush()
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            by_line = stream.line_buffering or stream.write_through
            replacements.append(io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=by_line))
            setattr(sys, name, replacements[-1])
    try:
        yield
    finally:
        for name, stream in originals.items():
            setattr(sys, name, stream)
        for replacement in replacements:
            replacement.flush()
