"""``loobench classify``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from loobench.cli import options
from loobench.cli.messages import tell

if TYPE_CHECKING:
    import numpy as np

_USUAL_METHOD = "split"


@click.command("classify", short_help="Give a set of likely labels for each row of a table.")
@options.tables
@options.target
@click.option("--alpha", type=options.LEVEL, default=0.1, show_default=True, help="The share that may be missed.")
@click.option("--by", metavar="COLUMN", help="Cover within each value of this column; of the target, each class.")
@options.plot
@options.fitting(_USUAL_METHOD)
def command(train: Path, new: Path, alpha: float, by: str | None, **given: Any) -> None:
    """Fit on the table TRAIN, and write NEW's columns followed by prediction, labels and size.

    labels is the set, as a JSON list with the likeliest first. Tables may be text, ARFF, Parquet or workbooks,
    packed or not.
    """
    from loobench.cli.table_files import start_reading

    reading = start_reading(train, new, given | {"by": by})

    from loobench.cli.user_tables import Tables, components, foreign_code
    from loobench.estimators.classifier import ConformalClassifier, usual_learner
    from loobench.estimators.groups import covering_by
    from loobench.methods import LabelAuto
    from loobench.methods.labels.ranking import RankingMethod

    chosen = components(given, LabelAuto(), _USUAL_METHOD, usual_learner(given["method"]))
    model = ConformalClassifier(alpha=alpha, verbose=True, **chosen)
    source, _ = tables_read = reading()
    by_class = by is not None and source.find(by) == source.find(given["target"])
    if by is not None:
        # The pilot's size depends on this, and so do the columns that are used.
        model.set_params(method=covering_by(chosen["method"], "class" if by_class else "group", RankingMethod))
    tables = Tables.read(lambda: tables_read, given | {"labels": True}, model)
    groups, new_groups = tables.groups(None if by_class else by)
    with foreign_code():
        tables.fit(model, groups=groups)
        probabilities, members = (
            model.predict_proba(tables.features),
            model.predict_sets(tables.features, groups=new_groups),
        )
    names = list(map(str, model.classes_))
    columns = model._task._columns(probabilities, members, names)
    _tell_sizes(columns["size"], len(names))
    within = "" if by is None else f" within each value of {by!r}"
    tell(f"With alpha = {alpha:g}, the sets aim to cover {(1 - alpha) * 100:g}% of new rows{within}.")
    tables.write(columns)
    if plot := given["plot"]:
        from loobench.cli.pictures import draw_label_sets

        draw_label_sets(plot, members, probabilities.argmax(axis=1), names, tables.training.target, alpha)
        tell(f"Drew {plot}.")


def _tell_sizes(sizes: np.ndarray, classes: int) -> None:
    tell(f"Of {classes:,} classes, a set holds {sizes.mean():.2f} on average; {(sizes == 1).mean():.0%} hold just one.")
    if empty := int((sizes == 0).sum()):
        tell(f"note: {empty:,} of {len(sizes):,} sets are empty, as no label is likely enough; they count as misses")
