"""A training table on its way into an estimator."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from loobench.core.errors import InputError, Unsupported
from loobench.estimators.base import ConformalEstimator
from loobench.tables.checks.structure import emptied_columns, new_clusters, structures
from loobench.tables.files.features import KEEP_OPTION, TrainingTable, training_table
from loobench.tables.files.layout import Layout, UserRows
from loobench.tables.files.table import Table
from loobench.workflows.files import tell_notes
from loobench.workflows.options import Columns, TableOptions, Tell
from loobench.workflows.table_tasks import TableTask


def reads_classes(table: Table, columns: Columns) -> bool:
    """A target of text is read as classes, unless one of its labels is looked for."""
    target = table.find(columns.target)
    is_text = table.kind(target) == "category" or target in table.declared_labels
    return columns.labels or (is_text and not columns.has_goal)


def tell_structure(training: TrainingTable, columns: Columns, tell: Tell) -> None:
    """Warn if the table has an order in time or clusters, and the command was told of neither."""
    if not (columns.time or columns.cluster):
        for warning in structures(training, for_command=True):
            tell(f"warning: {warning}")


@dataclass
class TrainingSet:
    """A table that has been read for an estimator, which has yet to be fitted."""

    model: ConformalEstimator
    table: TrainingTable
    layout: Layout
    rows: UserRows

    @classmethod
    def read(
        cls, task: TableTask, source: Table, new: Table | None, options: TableOptions, tell: Tell, strict: bool = True
    ) -> Self:
        """Unless it is ``strict``, the rows that name no cluster form one."""
        columns = task.resolved(options.columns, source)
        model = task.model(replace(options, columns=columns), tell)
        table = training_table(source, columns, new)
        layout = Layout.of(table, watches_others=options.checks.check)
        return cls(model, table, layout, layout.training_rows(table, _responses(table), refuses_gaps=strict))

    def settle_columns(self) -> None:
        """Learn which features the fit will use, so that no other is read from a new table."""
        self.model.set_params(keep=self.table.keep)
        rows = self.rows
        left_out = self.model.left_out_columns(rows.features, self.table.y, rows.clusters, rows.weights is not None)
        self.table = self.table.using(left_out, [note.worded(KEEP_OPTION) for note in left_out.values()])
        self.layout = self.layout.using(self.table)

    def tell_findings(self, new: Table | None, new_rows: UserRows | None, tell: Tell) -> None:
        for table in filter(None, (self.table.table, new)):
            tell_notes(table, tell)
        # A good prediction gives the target away, and probabilities add up.
        if not self.layout.predictions:
            for warning in self.table.warnings(None if new_rows is None else new_rows.features):
                tell(f"warning: {warning}")


def _responses(training: TrainingTable) -> np.ndarray:
    """The target as the estimator gets it. Classes that are whole numbers are numbers, as pandas reads them."""
    names = training.class_names
    if not names:
        return training.y
    are_whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name) for name in names)
    return np.array(names, dtype=np.int64 if are_whole else object)[training.y.astype(int)]


def read_for_new_rows(
    task: TableTask, source: Table, new: Table | None, options: TableOptions, tell: Tell
) -> tuple[TrainingSet, UserRows | None]:
    """Read both tables, with the features that the fit will use. If the new rows are of new clusters, go by those."""
    training = TrainingSet.read(task, source, new, options, tell)
    seeks_clusters = options.checks.finds_clusters and options.columns.cluster is None
    if new is None and seeks_clusters:
        tell_structure(training.table, options.columns, tell)
    notes = list(source.notes)
    training.settle_columns()
    if new is None:
        return training, None
    new_notes, rows = list(new.notes), training.layout.new_rows(new)
    cluster = new_clusters(training.rows.all_columns(), rows.all_columns()) if seeks_clusters else None
    emptied = _emptied(training, rows, options.columns.keep) if options.checks.check else []
    if cluster is None and not emptied:
        return training, rows

    source.notes[:], new.notes[:] = notes, new_notes
    source.notes.extend(
        f"left out {name!r}: it is empty in every new row (--keep {name!r} uses it)" for name in emptied
    )
    columns = replace(
        options.columns, cluster=cluster or options.columns.cluster, drop=[*options.columns.drop, *emptied]
    )
    # The choice of components has had its say.
    training = TrainingSet.read(task, source, new, replace(options, columns=columns), lambda _: None, cluster is None)
    if cluster is not None:
        require_calibration_by(cluster, training.model, training.rows.weights is not None, tell)
    training.settle_columns()
    return training, training.layout.new_rows(new)


def _emptied(training: TrainingSet, rows: UserRows, keep: Sequence[str]) -> list[str]:
    """The features that the new rows lack the values of, unless the user keeps them or no other is left."""
    used, kept = list(training.layout.kinds), set(map(training.table.table.find, keep))
    if training.layout.predictions:
        return []
    emptied = [name for name in emptied_columns(training.rows.features[used], rows.features[used]) if name not in kept]
    return emptied if len(emptied) < len(used) else []


def require_calibration_by(column: str, model: ConformalEstimator, has_weights: bool, tell: Tell) -> None:
    """Say that the model will be calibrated by the clusters that were found. If it cannot be, refuse to answer."""
    found = f"the values of {column!r} repeat in training, and the new rows have other values"
    decline = "To treat all rows as independent, pass --no-cluster"
    try:
        model.check_clusters(has_weights=has_weights)
    except Unsupported as error:
        raise InputError(f"{found}, so the guarantee would not hold for them, and {error}. {decline}") from None
    tell(f"note: {found}. So each value counts as a cluster, as with --cluster {column!r}. {decline}")
