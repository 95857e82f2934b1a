"""``loobench predict``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from loobench.cli import options
from loobench.cli.messages import tell

if TYPE_CHECKING:
    from loobench.core.sets import PredictionSets

_USUAL_METHOD = "loo-stab"
_UNUSUALLY_LONG = 3


@click.command("predict", short_help="Give a prediction interval for each row of a table.")
@options.tables
@options.target
@click.option("--alpha", type=options.LEVEL, default=0.1, show_default=True, help="The share that may be missed.")
@click.option("--by", metavar="COLUMN", help="Cover within each group of rows that share a value of this column.")
@click.option("--min", "least", type=options.Number(), help="The least value that the target can have, such as 0.")
@click.option("--max", "most", type=options.Number(), help="The greatest value that it can have.")
@options.plot
@options.fitting(_USUAL_METHOD)
def command(
    train: Path, new: Path, alpha: float, by: str | None, least: float | None, most: float | None, **given: Any
) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, lower and upper.

    Tables may be text, ARFF, Parquet or workbooks, packed or not.
    """
    from loobench.cli.table_files import start_reading

    reading = start_reading(train, new, given | {"by": by})

    from loobench.cli.user_tables import Tables, components, foreign_code
    from loobench.estimators.groups import covering_by
    from loobench.estimators.regressor import ConformalRegressor
    from loobench.methods import Auto
    from loobench.methods.grouped import GroupedMethod

    chosen = components(given, Auto(), _USUAL_METHOD)
    chosen["method"] = covering_by(chosen["method"], "group", GroupedMethod) if by else chosen["method"]
    model = ConformalRegressor(alpha=alpha, verbose=True, target_range=(least, most), **chosen)
    tables = Tables.read(reading, given, model)
    groups, new_groups = tables.groups(by)
    with foreign_code():
        tables.fit(model, groups=groups)
        predictions, sets = model.predict(tables.features), model.predict_sets(tables.features, groups=new_groups)
    _tell_shapes(sets)
    if model.method_.needs_bound and by is None:
        _tell_long_intervals(sets)
    within = "" if by is None else f" within each value of {by!r}"
    tell(f"With alpha = {alpha:g}, the intervals aim to cover {(1 - alpha) * 100:g}% of new rows{within}.")
    columns = model._task._columns(predictions, sets)
    if least is None and tables.training.y.min() >= 0 and (columns["lower"] < 0).any():
        tell("note: no training row's target is negative, but some lower ends are. If it cannot be, pass --min 0")
    tables.write(columns)
    if plot := given["plot"]:
        from loobench.cli.pictures import draw_intervals

        draw_intervals(plot, predictions, sets, tables.training.target, alpha)
        tell(f"Drew {plot}.")


def _tell_shapes(sets: PredictionSets) -> None:
    if sets.lower.shape[1] > 1:
        tell("note: some sets have several pieces; lower and upper enclose them all")
    if empty := int(sets.is_empty().sum()):
        tell(f"note: {empty:,} sets are empty, and have no lower or upper")


def _tell_long_intervals(sets: PredictionSets) -> None:
    """A stability bound grows with a row's leverage, which can surprise."""
    import numpy as np

    lengths = sets.lengths()
    if long := int((lengths > _UNUSUALLY_LONG * np.quantile(lengths, 0.25, method="lower")).sum()):
        tell(
            f"note: {long:,} of {len(lengths):,} intervals are over {_UNUSUALLY_LONG} times as long as the short ones. "
            "Their rows may be unlike the training rows, as with a level never seen. Try --method auto"
        )
