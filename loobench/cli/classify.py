"""``loobench classify``."""

from __future__ import annotations

import json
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

    import numpy as np

    from loobench.api.classifier import ConformalClassifier, usual_learner
    from loobench.api.groups import covering_by
    from loobench.cli.user_tables import Tables, components, foreign_code
    from loobench.methods import LabelAuto
    from loobench.methods.labels.ranking import RankingMethod

    chosen = components(given, LabelAuto(), _USUAL_METHOD, usual_learner(given["method"]))
    tables = Tables.read(reading, given | {"labels": True}, chosen["method"])
    by_class = by is not None and tables.training.table.find(by) == tables.training.target
    if by_class:
        chosen["method"] = covering_by(chosen["method"], "class", RankingMethod)
    groups, new_groups = tables.groups(None if by_class else by)
    model = ConformalClassifier(alpha=alpha, verbose=True, **chosen)
    with foreign_code():
        tables.fit(model, groups=groups)
        probabilities, members = model.predict_proba(tables.X_new), model.predict_sets(tables.X_new, groups=new_groups)
    names, sizes = np.array(model.classes_, dtype=object), members.sum(axis=1)
    _tell_sizes(sizes, len(names))
    within = "" if by is None else f" within each value of {by!r}"
    tell(f"With alpha = {alpha:g}, the sets aim to cover {(1 - alpha) * 100:g}% of new rows{within}.")
    labels = _as_json(names, members, probabilities)
    tables.write({"prediction": names[probabilities.argmax(axis=1)], "labels": labels, "size": sizes})
    if plot := given["plot"]:
        from loobench.cli.pictures import draw_label_sets

        draw_label_sets(plot, members, probabilities.argmax(axis=1), list(names), tables.training.target, alpha)
        tell(f"Drew {plot}.")


def _tell_sizes(sizes: np.ndarray, classes: int) -> None:
    tell(f"Of {classes:,} classes, a set holds {sizes.mean():.2f} on average; {(sizes == 1).mean():.0%} hold just one.")
    if empty := int((sizes == 0).sum()):
        tell(f"note: {empty:,} of {len(sizes):,} sets are empty, as no label is likely enough; they count as misses")


def _as_json(names: np.ndarray, members: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    import numpy as np

    quoted = np.array([json.dumps(name, ensure_ascii=False) for name in names], dtype=object)
    orders = np.argsort(-probabilities, axis=1, kind="stable")
    lists = (", ".join(quoted[order[kept[order]]]) for order, kept in zip(orders, members, strict=True))
    return np.array([f"[{items}]" for items in lists], dtype=object)
