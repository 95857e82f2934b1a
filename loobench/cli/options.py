"""Options that several commands share."""

import math
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import click

from loobench.core.failures import debugging

Decorator = Callable[[Any], Any]
Options = TypeVar("Options")
PATH = click.Path(path_type=Path)
#: The key in a context's ``meta`` that says whether ``--debug`` was given.
DEBUG = "loobench.debug"


class Number(click.FloatRange):
    """A range that also refuses NaN and infinity."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return number if math.isfinite(number) else self.fail(f"{value} is not a finite number", param, ctx)

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


LEVEL = Number(0, 1, min_open=True, max_open=True)


class _Levels(click.ParamType):  # type: ignore[type-arg]
    """One level, or several with commas between them."""

    name = "number[,…]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        parts = value if isinstance(value, list) else str(value).split(",")
        return list(dict.fromkeys(LEVEL.convert(part, param, ctx) for part in parts))


LEVELS = _Levels()


def together(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _parse_parameters(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise click.BadParameter(f"{pair!r} is not of the form KEY=VALUE")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        *tables, name = key.split(".")
        place = parameters
        for table in tables:
            if not isinstance(place := place.setdefault(table, {}), dict):
                raise click.BadParameter(f"{table!r} is given both as a value and as a table")
        place[name] = value
    return parameters


def _start_debugging(ctx: click.Context, param: click.Parameter, wanted: bool) -> None:
    ctx.meta[DEBUG] = wanted
    if wanted:
        ctx.with_resource(debugging())


debug = click.option(
    "--debug",
    is_flag=True,
    expose_value=False,
    callback=_start_debugging,
    help="Run plugins in this process and let exceptions through, so that breakpoint() and pdb work.",
)
plugin_files = click.option(
    "--plugin", "plugins", type=PATH, multiple=True, metavar="FILE", help="Load a single-file plugin. Repeatable."
)
plugins = together(plugin_files, debug)
trials = together(
    click.option("--repeats", type=click.IntRange(1), metavar="N", help="Repeat every experiment N times."),
    click.option("--only", multiple=True, metavar="EXPERIMENT", help="Run just this experiment. Repeatable."),
    click.option("--seed", type=click.IntRange(0), metavar="N", help="Override the suite's random seed."),
)
verbose = click.option("--verbose", is_flag=True, help="Print every table of results, not only the summary.")
labels = click.option("--labels", is_flag=True, help="Treat a numeric target as class labels.")
parameters = click.option(
    "--param",
    "parameters",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_parse_parameters,
    help="Set a hyperparameter, such as l2=0.1. `loobench list` shows them. Repeatable.",
)


def _picture_path(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter(f"{path.name!r} must end in .png, .svg or .pdf")
    return path


plot = click.option(
    "--plot", type=PATH, metavar="FILE", callback=_picture_path, help="Plot the results to this PNG, SVG or PDF file."
)
target = click.option("--target", required=True, metavar="COLUMN", help="The column to predict.")
goal = together(
    click.option("--above", type=Number(), metavar="C", help="Screen for rows whose target exceeds C."),
    click.option("--positive", metavar="LABEL", help="Screen for rows whose target is LABEL."),
)
spelling = together(
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark. [default: detected]"),
    click.option(
        "--dates",
        type=click.Choice(["day-first", "month-first"]),
        help="How to read a date such as 01/02/2024. [default: detected]",
    ),
    click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1251. [default: detected]"),
    click.option("--sheet", metavar="NAME", help="The workbook's sheet. [default: the longest visible one]"),
    click.option(
        "--missing",
        multiple=True,
        metavar="VALUE",
        help="Treat this value as missing, as in --missing=-999. Repeatable.",
    ),
)
reading = together(
    click.option("--drop", multiple=True, metavar="COLUMN", help="Leave a column out. Repeatable."),
    click.option(
        "--keep",
        multiple=True,
        metavar="COLUMN",
        help="Use a column even if it looks like an identifier, and merge none of its categories. Repeatable.",
    ),
    click.option(
        "--categorical",
        multiple=True,
        metavar="COLUMN",
        help="Treat a column as categorical, even if it holds numbers. Repeatable.",
    ),
    spelling,
    click.option("--no-header", is_flag=True, help="The first row is data. Columns are named 1, 2, …"),
)


target_range = together(
    click.option(
        "--min", "least", type=Number(), help="The least possible target, such as 0. Intervals are clipped to it."
    ),
    click.option("--max", "most", type=Number(), help="The greatest possible target. Intervals are clipped to it."),
)
cluster = click.option(
    "--cluster",
    metavar="COLUMN",
    help="The column that groups dependent rows, such as a patient's ID. Coverage then holds for new clusters.",
)
shift = together(
    click.option(
        "--weights",
        metavar="COLUMN",
        help="For a known covariate shift: the column, in both tables, of density ratios (new to training).",
    ),
    click.option(
        "--shift",
        is_flag=True,
        help="Estimate a covariate shift's weights from the new rows. The guarantee is then only heuristic.",
    ),
)
check = together(
    click.option(
        "--no-check",
        "check",
        flag_value=False,
        default=True,
        help="Do not test whether the new rows are exchangeable with the training rows.",
    ),
    click.option(
        "--no-cluster",
        is_flag=True,
        help="Treat rows as independent, even if a column shows that the new rows are of new clusters.",
    ),
)
out = click.option(
    "--out", type=PATH, metavar="FILE", help="Write here, not to standard output: CSV, or Parquet for .parquet."
)
save = click.option(
    "--save", type=PATH, metavar="MODEL", help="Save the fitted model to this file, for `loobench apply`."
)
predictions = click.option(
    "--predictions",
    multiple=True,
    metavar="COLUMN[,…]",
    help="Fit nothing, and calibrate your own model's outputs in these columns: one prediction, "
    "a lower and an upper quantile, or a probability for each class, if need be as CLASS=COLUMN.",
)
alpha = click.option(
    "--alpha",
    "levels",
    type=LEVELS,
    default="0.1",
    show_default=True,
    help="The miscoverage level: 0.1 asks for 90% coverage. Separate several with commas.",
)


def model(method: str) -> Decorator:
    """The options that choose a model and say how a table is read."""
    return together(
        click.option(
            "--learner", metavar="NAME", help="The model to fit; see `loobench list learners`. [default: rlm]"
        ),
        click.option(
            "--method",
            metavar="NAME",
            help="The conformal method; see `loobench list methods`. "
            f"[default: auto; with --learner or --param, {method}]",
        ),
        parameters,
        click.option(
            "--seed",
            type=click.IntRange(0, 2**32 - 1),
            default=0,
            show_default=True,
            help="The random seed of the data split and the fit.",
        ),
        check,
        plugins,
        reading,
    )


def fitting(method: str) -> Decorator:
    """The options of the commands that fit on one table and predict for another."""
    return together(cluster, shift, predictions, out, save, model(method))


tables = together(click.argument("train", type=PATH), click.argument("new", type=PATH, required=False))


def build(cls: type[Options], values: Mapping[str, Any]) -> Options:
    """Gather click's values in a dataclass, and in those nested in it. A field takes the value of its own name."""
    filled = {}
    for name, kind in get_type_hints(cls).items():
        if isinstance(kind, type) and is_dataclass(kind):
            filled[name] = build(kind, values)
        elif name in values:
            filled[name] = values[name]
    return cls(**filled)
