"""The command line. Commands import what they need when they run, so that ``--help`` is quick."""

import atexit
import gc
import io
import sys
import warnings
from typing import Any

import click

from loobench.cli import check, data, field, forecast, listing, new_plugin, regressions, report, run, tables
from loobench.cli.messages import FAILURE, INTERRUPTED, USAGE, outliving_readers, tell
from loobench.cli.options import DEBUG
from loobench.core import VERSION
from loobench.core.errors import InputError, LoobenchError
from loobench.core.failures import describe, is_from_plugin


class _Commands(click.Group):
    """Shows faults and warnings as one line each, and gives each kind of ending its exit status."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        # Python's last search for garbage takes half a second, to free memory that is about to be returned.
        atexit.register(gc.freeze)
        try:
            with outliving_readers():
                return super().main(*arguments, **options)
        except OSError as error:
            # The help, or the last of the output, could not be written.
            sys.exit(_tell_ending(error))

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Where the locale lacks a character of a label, an escape is better than a crash.
            sys.stdout.reconfigure(errors="backslashreplace")
        shown: set[str] = set()

        def show_once(message: object, *_: Any, **__: Any) -> None:
            if str(message) not in shown:
                shown.add(str(message))
                tell(f"warning: {message}")

        try:
            with warnings.catch_warnings():
                warnings.showwarning = show_once
                return super().invoke(ctx)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            if ctx.meta.get(DEBUG) or (isinstance(error, SystemExit) and not is_from_plugin(error)):
                raise
            ctx.exit(_tell_ending(error))


def _tell_ending(error: BaseException) -> int:
    """Say why a command ended, and return its exit status."""
    if isinstance(error, KeyboardInterrupt):
        tell("Interrupted.")
        return INTERRUPTED
    if isinstance(error, LoobenchError | OSError):
        tell(f"error: {error}")
    elif isinstance(error, MemoryError):
        tell(f"error: {describe(error)}")
    elif is_from_plugin(error):
        tell(f"error: a plugin raised {describe(error)}. For the traceback, run again with --debug")
    else:
        raise error
    return USAGE if isinstance(error, InputError | OSError | MemoryError) else FAILURE


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION, prog_name="loobench")
def main() -> None:
    """Benchmark conformal prediction methods, or use them on your own table.

    Start with `loobench run quick`.
    """


for _module in (run, report, field, listing, check, new_plugin, forecast, data):
    main.add_command(_module.command)
for _command in (regressions.compare, regressions.continuous, regressions.bisect, regressions.history):
    main.add_command(_command)
for _command in (tables.predict, tables.classify, tables.screen, tables.evaluate, tables.apply, tables.init):
    main.add_command(_command)
