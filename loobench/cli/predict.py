"""``loobench predict``."""

from pathlib import Path
from typing import Any

import click

from loobench.cli import options
from loobench.cli.messages import tell

_UNUSUALLY_LONG = 3


@click.command("predict", short_help="Give a prediction interval for each row of a table.")
@options.tables
@options.target
@click.option("--alpha", type=options.LEVEL, default=0.1, show_default=True, help="The share that may be missed.")
@options.fitting("loo-stab")
def command(train: Path, new: Path, alpha: float, **given: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, lower and upper.

    Tables may be CSV, TSV, Parquet or xlsx.
    """
    import numpy as np

    from loobench.api.estimators import ConformalRegressor
    from loobench.cli.user_tables import Tables, components, foreign_code

    model = ConformalRegressor(alpha=alpha, **components(given, "intervals"))
    tables = Tables.read(train, new, given)
    with foreign_code():
        tables.fit(model)
        predictions, sets = model.predict(tables.X_new), model.predict_sets(tables.X_new)
    if sets.lower.shape[1] > 1:
        tell("note: some sets have several pieces; lower and upper enclose them all")
    if empty := int(sets.is_empty().sum()):
        tell(f"note: {empty:,} sets are empty, and have no lower or upper")
    lengths = sets.lengths()
    if long := int((lengths > _UNUSUALLY_LONG * np.quantile(lengths, 0.25, method="lower")).sum()):
        tell(
            f"note: {long:,} of {len(lengths):,} intervals are over {_UNUSUALLY_LONG} times as long as the short ones. "
            "Their rows are unlike the training rows, as with a level never seen. --method split gives all one length"
        )
    tell(f"With alpha = {alpha:g}, the intervals aim to cover {(1 - alpha) * 100:g}% of new rows.")
    lower, upper = sets.hull().T
    tables.write({"prediction": predictions, "lower": lower, "upper": upper})
