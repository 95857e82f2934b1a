"""The commands for a user's own table."""

import shlex
from pathlib import Path
from typing import Any

import click

from loobench.cli import options
from loobench.cli.messages import show, tell
from loobench.core.collector import importing


def _fit_and_answer(task: str, train: Path, new: Path | None, values: dict[str, Any]) -> None:
    if new is None and values["save"] is None:
        raise click.UsageError("Missing argument 'NEW'. To fit now and predict later, give --save MODEL.")
    if new is None and (values["out"] or values.get("plot")):
        raise click.UsageError("Without NEW there are no predictions for --out or --plot.")

    with importing():
        from loobench.workflows.files import start_reading
        from loobench.workflows.options import TableOptions

        # The tables are read while the learners are imported.
        tables = start_reading(train, new, built := options.build(TableOptions, values))

        from loobench.workflows.table_tasks import TASKS
        from loobench.workflows.tables import fit_and_answer

    fit_and_answer(TASKS[task], *tables(), built, tell)


def _refuse_several_goals(values: dict[str, Any]) -> None:
    if (values["above"] is not None) + (values["positive"] is not None) + values["labels"] > 1:
        raise click.UsageError("Give only one of --above, --positive and --labels.")


@click.command("predict", short_help="Give a prediction interval for each row of a table.")
@options.tables
@options.target
@options.alpha
@click.option(
    "--by", metavar="COLUMN", help="Give coverage within each group of rows that share a value of this column."
)
@click.option(
    "--quantiles",
    type=options.LEVELS,
    help="Also write these predictive quantiles: 0.05,0.5 adds the columns q0.05 and q0.5.",
)
@click.option(
    "--above",
    "exceeding",
    type=options.Number(),
    metavar="C",
    help="Also write p_above, the probability that the target exceeds C.",
)
@options.target_range
@options.plot
@options.fitting("loo-stab, or what suits the learner")
def predict(train: Path, new: Path | None, **values: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, lower and upper.

    NEW may be left out if --save is given.
    Tables may be CSV or other text, ARFF, Parquet or spreadsheets, and may be compressed.
    """
    _fit_and_answer("intervals", train, new, values)


@click.command("classify", short_help="Give a set of likely labels for each row of a table.")
@options.tables
@options.target
@options.alpha
@click.option(
    "--by",
    metavar="COLUMN",
    help="Give coverage within each group of this column. Name the target for class-conditional coverage.",
)
@click.option("--probabilities", is_flag=True, help="Also write the model's probabilities, as p_LABEL.")
@options.plot
@options.fitting("split")
def classify(train: Path, new: Path | None, **values: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, labels and size.

    labels is the prediction set, as a JSON list with the likeliest first. NEW may be left out if --save is given.
    Tables may be CSV or other text, ARFF, Parquet or spreadsheets, and may be compressed.
    """
    _fit_and_answer("classification", train, new, values)


@click.command("screen", short_help="Select rows at a set false discovery rate.")
@options.tables
@options.target
@options.goal
@click.option(
    "--fdr",
    "levels",
    type=options.LEVELS,
    default="0.1",
    show_default=True,
    help="The false discovery rate: the expected share of wrong selections. Separate several with commas.",
)
@options.fitting("cfbh")
def screen(train: Path, new: Path | None, **values: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, p_value and selected.

    Give either --above or --positive. NEW may be left out if --save is given.
    Tables may be CSV or other text, ARFF, Parquet or spreadsheets, and may be compressed.
    """
    if (values["above"] is None) == (values["positive"] is None):
        raise click.UsageError("Give exactly one of --above and --positive.")
    _fit_and_answer("screening", train, new, values)


@click.command("evaluate", short_help="Measure coverage and set size on held-out rows of your table.")
@click.argument("train", type=options.PATH)
@click.argument("test", type=options.PATH, required=False)
@options.target
@options.goal
@options.labels
@click.option(
    "--alpha",
    "--fdr",
    type=options.LEVEL,
    default=0.1,
    show_default=True,
    help="The miscoverage level (0.1 asks for 90% coverage) or, for screening, the false discovery rate.",
)
@click.option(
    "--time",
    multiple=True,
    metavar="COLUMN",
    help="Hold out the rows that are latest by this column. Repeat for year, month, day.",
)
@click.option(
    "--cluster",
    metavar="COLUMN",
    help="The column that groups dependent rows, such as a patient's ID. Whole clusters are held out.",
)
@click.option("--by", metavar="COLUMN", help="Give coverage within each group of this column, and report it for each.")
@options.shift
@options.predictions
@options.target_range
@options.plot
@click.option(
    "--out", type=options.PATH, metavar="FILE", help="Also write the table of results: CSV, or Parquet for .parquet."
)
@options.model("as for predict, classify or screen")
def evaluate(train: Path, test: Path | None, alpha: float, **values: Any) -> None:
    """Fit on the table TRAIN, and report coverage and interval length or set size on TEST, overall and by subgroup.

    Without TEST, a quarter of TRAIN is held out: at random, by --time or by --cluster. It evaluates predict; for a
    target of text, classify; and with --above or --positive, screen.
    """
    _refuse_several_goals(values)
    if test is None and (values["weights"] or values["shift"]):
        raise click.UsageError("--weights and --shift need TEST, since rows held out of TRAIN have no such shift.")
    if test is None and values["time"] and values["cluster"]:
        raise click.UsageError("Rows are held out by --time or by --cluster, not by both. For both, give TEST.")
    if (values["above"] is not None or values["positive"] is not None) and (values["by"] or values["cluster"]):
        raise click.UsageError("Screening takes neither --by nor --cluster.")

    from loobench.workflows.files import start_reading
    from loobench.workflows.options import TableOptions

    tables = start_reading(train, test, built := options.build(TableOptions, values | {"levels": [alpha]}))

    from loobench.workflows import evaluation

    evaluation.evaluate(*tables(), built, tell, show)


@click.command("apply", short_help="Predict for a new table with a saved model.")
@click.argument("model", type=options.PATH)
@click.argument("new", type=options.PATH)
@click.option(
    "--above",
    type=options.Number(),
    metavar="C",
    help="For a selector: look for targets above C. For intervals: also write p_above, the probability of that.",
)
@options.out
@options.plot
@click.option(
    "--future", type=options.PATH, metavar="FILE", help="For a forecaster: a table of the covariates' future values."
)
@click.option(
    "--save",
    type=options.PATH,
    metavar="MODEL",
    help="Save the model to this file. A forecaster then includes the steps in NEW.",
)
@click.option(
    "--trust",
    multiple=True,
    metavar="CLASS",
    help="Let MODEL load this third-party class, which could run any code. Repeatable.",
)
@click.option("--accept-jumps", is_flag=True, help="For a forecaster: take rows that lie far from its history in time.")
@options.check
@options.plugins
@options.spelling
def apply(model: Path, new: Path, **values: Any) -> None:
    """Predict for the table NEW with MODEL, a file that --save wrote.

    The output is that of the command that saved it. NEW is read as the training table was. For a forecaster it holds
    the steps since the model was saved.
    """
    from loobench.workflows import apply
    from loobench.workflows.options import ApplyOptions

    apply.apply(model, new, options.build(ApplyOptions, values), tell)


@click.command("init", short_help="Write a suite that compares methods on your table.")
@click.argument("table", type=options.PATH)
@options.target
@options.goal
@options.labels
@click.option(
    "--time",
    multiple=True,
    metavar="COLUMN",
    help="Test on the rows that are later by this column. Repeat for year, month, day.",
)
@click.option(
    "--cluster",
    metavar="COLUMN",
    help="The column that groups dependent rows, such as a patient's ID. Tests are on held-out clusters.",
)
@click.option("--out", type=options.PATH, metavar="FILE", help="The suite to write. [default: <table's name>.toml]")
@options.reading
def init(table: Path, out: Path | None, **values: Any) -> None:
    """Write a suite, a TOML file for `loobench run`, that compares suitable methods on the data file TABLE.

    It compares intervals; for a target of text, label sets; and with --above or --positive, screening.
    """
    _refuse_several_goals(values)
    if values["time"] and values["cluster"]:
        raise click.UsageError("Give only one of --time and --cluster.")

    from loobench.workflows.options import Columns
    from loobench.workflows.starter import write_starter_suite

    out = out or Path(f"{table.stem}.toml")
    write_starter_suite(table, out, options.build(Columns, values), tell)
    show(f"Wrote {out}. Next:\n  loobench run {shlex.quote(str(out))}")
