"""``loobench screen``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options
from loobench.cli.messages import tell

_USUAL_METHOD = "cfbh"


@click.command("screen", short_help="Select rows at a set false discovery rate.")
@options.tables
@options.target
@options.goal
@click.option("--fdr", type=options.LEVEL, default=0.1, show_default=True, help="The false discovery rate, q.")
@options.fitting(_USUAL_METHOD)
def command(train: Path, new: Path, above: float | None, fdr: float, **given: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, p_value and selected.

    Give either --above or --positive. Tables may be text, ARFF, Parquet or workbooks, packed or not.
    """
    if (above is None) == (given["positive"] is None):
        raise click.UsageError("Give exactly one of --above and --positive.")

    from loobench.cli.table_files import start_reading

    reading = start_reading(train, new, given)

    from loobench.cli.user_tables import Tables, components, foreign_code
    from loobench.estimators.selector import ConformalSelector
    from loobench.methods import AutoScreen

    picker = ConformalSelector(q=fdr, **components(given, AutoScreen(), _USUAL_METHOD))
    tables, threshold = Tables.read(reading, given, picker), above or 0.0
    if len(set(tables.training.y > threshold)) == 1:
        tell(f"warning: {'every' if tables.training.y[0] > threshold else 'no'} training row is of the kind looked for")
    with foreign_code():
        tables.fit(picker)
        predictions, p_values = picker.predict(tables.features), picker.p_values(tables.features, threshold)
    if isinstance(picker.method_, AutoScreen):
        chosen = picker.method_.chosen(len(tables.training.y), len(p_values))
        tell(f"For {len(p_values):,} new rows, auto chose {chosen.name}.")
    columns = picker._task._columns(predictions, p_values, fdr)
    tell(f"Selected {columns['selected'].sum():,} of {len(p_values):,} rows at q = {fdr:g}.")
    tables.write(columns)
