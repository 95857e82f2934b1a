"""The options that say what counts as a regression, and how a verdict is given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from loobench.cli import options
from loobench.cli.messages import FAILURE, show, tell
from loobench.core.tolerance import read_tolerance

if TYPE_CHECKING:
    from loobench.analysis.changes import Comparison
    from loobench.analysis.policy import Policy


def _share(text: str) -> float:
    try:
        return read_tolerance(text)
    except ValueError as error:
        raise click.BadParameter(f"the size {error}") from None


def _parse_threshold(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    if text is not None and _share(text) < 0:
        raise click.BadParameter("it cannot be negative")
    return None if text is None else _share(text)


def _parse_tolerances(ctx: click.Context, param: click.Parameter, pairs: Sequence[str]) -> dict[str, float]:
    for pair in pairs:
        if not pair.rpartition("=")[0].strip():
            raise click.BadParameter(f"{pair!r} is not of the form METRIC=SIZE, such as length=1%")
    return {name.strip(): _share(size) for name, _, size in (pair.rpartition("=") for pair in pairs)}


tolerances = options.together(
    click.option(
        "--threshold",
        metavar="SIZE",
        callback=_parse_threshold,
        help="The smallest change in time that counts, as 10% or 0.1. [default: 5%; for two separate runs, 10%]",
    ),
    click.option(
        "--tolerance",
        multiple=True,
        metavar="METRIC=SIZE",
        callback=_parse_tolerances,
        help="How much worse a metric, or a number in a benchmark's extra_info, may get, as in length=1%. Repeatable.",
    ),
)
accept = click.option(
    "--accept",
    multiple=True,
    metavar="CHANGE",
    help="Take a change as meant: a metric or `time`, a part of a cell's name, or METRIC:PART. Repeatable.",
)
verdict = options.together(
    tolerances,
    accept,
    click.option(
        "--strict",
        is_flag=True,
        help="Also exit 1 if NEW lacks results that BASE has, or if times or all cells could not be compared.",
    ),
    click.option(
        "--format",
        "form",
        type=click.Choice(["text", "markdown", "json"]),
        default="text",
        show_default=True,
        help="The format of the output.",
    ),
)


def policy_of(threshold: float | None, tolerance: dict[str, float], accept: Sequence[str] = ()) -> Policy:
    from loobench.analysis.policy import TIME, Policy

    return Policy(({} if threshold is None else {TIME: threshold}) | tolerance, accept)


def give_verdict(comparison: Comparison, strict: bool, form: str) -> None:
    """Print a comparison, and exit with its status."""
    from loobench.report.comparison import as_json, as_markdown, as_text

    show({"text": as_text, "markdown": as_markdown, "json": as_json}[form](comparison, strict))
    for warning in comparison.warnings:
        tell(f"warning: {warning}")
    if comparison.fails(strict=strict):
        raise SystemExit(FAILURE)
