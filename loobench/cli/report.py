"""``loobench report``."""

import tempfile
from dataclasses import replace
from pathlib import Path

import click

from loobench.cli import options
from loobench.cli.messages import tell
from loobench.core.errors import InputError


@click.command("report", short_help="Render a run's report again.")
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="A new or empty folder for the report. [default: the run folder; if that is read-only, a temporary one]",
)
@click.option(
    "--width",
    type=options.Number(2.5, 20),
    metavar="INCHES",
    help="The figures' width, such as 3.25 for one column of a paper. [default: 9]",
)
@options.verbose
def command(folder: Path, out: Path | None, width: float | None, verbose: bool) -> None:
    """Render the report of the run folder DIR again, from its stored results."""
    from rich.console import Console

    from loobench.report.folder import write_report
    from loobench.report.terminal import print_summary
    from loobench.store.database import locked, reading
    from loobench.store.run import load_run

    # Locking would create a folder whose name was mistyped, so the store is looked at first.
    with reading(folder):
        pass
    if out is None:
        out = _usual_place(folder)
    elif out.is_dir() and not out.samefile(folder):
        _check_free(out)
    with locked(out):
        report = write_report(replace(load_run(folder), folder=out), width=width)
        print_summary(Console(highlight=False), report, verbose=verbose)


def _usual_place(folder: Path) -> Path:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        tell(f"Cannot write to {folder} ({error.strerror}), so the report goes elsewhere. --out says where.")
        return Path(tempfile.mkdtemp(prefix="loobench-report-"))
    return folder


def _check_free(out: Path) -> None:
    """An earlier report by itself may be replaced; another run's, or a user's files, may not."""
    from loobench.report.folder import OUTPUTS
    from loobench.store.database import FILE_NAME

    if (out / FILE_NAME).exists():
        raise InputError(f"{out} holds another run; choose another --out")
    taken = [name for name in OUTPUTS if (out / name).exists()]
    if taken and not (out / ".generated").exists():
        raise InputError(f"{out / taken[0]} would be overwritten; choose another --out")
