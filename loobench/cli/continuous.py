"""``loobench continuous``."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from loobench.cli import options
from loobench.cli.compare import give_verdict, verdict_options
from loobench.cli.messages import tell

_PROGRESS_SECONDS = 15


@click.command("continuous", short_help="Run two git revisions side by side, and compare them.")
@click.argument("base")
@click.argument("new", required=False)
@click.option("--suite", required=True, metavar="SUITE", help="A suite file, or the name of a shipped suite.")
@options.trials
@options.plugin_files
@click.option("--out", type=options.PATH, metavar="DIR", help="Keep the two runs, as DIR/base and DIR/new.")
@verdict_options
@click.option("--debug", is_flag=True, help="If a revision does not install or start, show the whole traceback.")
def command(threshold: float, strict: bool, form: str, **session: Any) -> None:
    """Run a suite under the git revisions BASE and NEW, and compare them as `compare` does. Exits 1 on a regression.

    NEW defaults to the working tree as it is, which is never changed. Each revision runs its own copy of the suite
    and its plugins. Their trials run in pairs, in random order on one core, so that the machine's drift cancels.
    """
    from loobench.analysis.compare import compare
    from loobench.continuous.session import Session, run_side_by_side

    with _held_warnings() as held:
        base, new = run_side_by_side(Session(threshold=threshold, **session), tell, _progress_lines())
    comparison = compare(base, new, threshold)
    comparison.warnings.extend(dict.fromkeys(held))
    give_verdict(comparison, strict, form)


@contextmanager
def _held_warnings() -> Iterator[list[str]]:
    """Keep warnings for the verdict, where a reader of the Markdown sees them. Without a verdict, show them now."""
    held: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: held.append(str(message))
            yield held
    except BaseException:
        for text in dict.fromkeys(held):
            tell(f"warning: {text}")
        raise


def _progress_lines() -> Callable[[int, int, str], None]:
    """A line now and then. A bar's thread would share the machine with the timed trials."""
    due = 0.0

    def progress(done: int, total: int, experiment: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            tell(f"{done:,} of {total:,} trials ({experiment})" if due else f"Running {total:,} trials.")
            due = time.monotonic() + _PROGRESS_SECONDS

    return progress
