"""What ``predict``, ``classify`` and ``screen`` share: reading both tables, fitting, explaining and writing."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from loobench.cli.messages import tell
from loobench.cli.table_files import Reading, read_file
from loobench.core.arrays import Groups
from loobench.core.errors import InputError, LoobenchError, suggest
from loobench.core.failures import describe, is_debugging
from loobench.core.method import Method
from loobench.registry import Registry
from loobench.tables.doubts import find_doubts
from loobench.tables.features import Roles, TrainingTable, groups_of, new_features, training_table
from loobench.tables.numbers import matches
from loobench.tables.table import Table
from loobench.tables.writing import write_csv


def read_training(path: Path, given: dict[str, Any]) -> TrainingTable:
    """Read a table under the command's options, and say what was assumed and what looks wrong.

    A target of text is read as classes, unless one of its labels is looked for.
    """
    table = read_file(path, given)
    target = table.find(given["target"])
    is_text = table.kind(target) == "category" or target in table.declared_labels
    has_goal = given["positive"] is not None or given["above"] is not None
    training = _training(table, None, given | {"labels": given["labels"] or (is_text and not has_goal)})
    _tell_doubts(training, None)
    return training


def _training(table: Table, new: Table | None, given: dict[str, Any]) -> TrainingTable:
    roles = Roles(**{field.name: given[field.name] for field in fields(Roles) if field.name in given})
    training = training_table(table, roles, new)
    _tell_notes(training.table)
    return training


def _tell_doubts(training: TrainingTable, new: pd.DataFrame | None) -> None:
    for doubt in find_doubts(training, new):
        tell(f"warning: {doubt}")


def _tell_notes(table: Table) -> None:
    for note in table.notes:
        tell(f"note: {table.path.name}: {note}")


def components(given: dict[str, Any], auto: Method, usual_method: str, usual_learner: str = "rlm") -> dict[str, Any]:
    """The learner and the method, each with those of the parameters that it has.

    The method is ``auto`` only if nothing about the model is said. Otherwise the usual one fills in.
    """
    registry, task = Registry(given["plugins"]), auto.task
    chosen = {"learner": "rlm", "method": auto, "random_state": given["seed"]}
    if given["learner"] is None and given["method"] is None and not given["parameters"]:
        return chosen
    learner = registry.find("learner", given["learner"] or usual_learner)
    method = registry.find("method", given["method"] or usual_method, task)
    own: dict[type, dict[str, Any]] = {learner: {}, method: {}}
    for key, value in given["parameters"].items():
        if key not in learner.model_fields and key not in method.model_fields:
            hint = suggest(key, [*learner.model_fields, *method.model_fields])
            raise InputError(f"neither {learner.name} nor {method.name} has a parameter {key!r}. {hint}")
        own[learner if key in learner.model_fields else method][key] = value
    if not method.uses_learner and (given["learner"] or own[learner]):
        tell(f"note: {method.name} brings its own model, so the learner {learner.name} has no part in its sets")
    return chosen | {
        "learner": registry.create("learner", learner.name, own[learner]),
        "method": registry.create("method", method.name, own[method], task),
    }


@contextmanager
def foreign_code() -> Iterator[None]:
    """Report in one line what a plugin or a scikit-learn estimator raises."""
    try:
        yield
    except (LoobenchError, MemoryError):
        raise
    except Exception as error:
        if is_debugging():
            raise
        kind = InputError if isinstance(error, ValueError) else LoobenchError
        raise kind(f"the learner or the method raised {describe(error)}") from None


@dataclass
class Tables:
    """The training table, the new one, and the new one's features."""

    training: TrainingTable
    new: Table
    features: pd.DataFrame
    out: Path | None

    @classmethod
    def read(cls, reading: Reading, given: dict[str, Any], method: Method) -> "Tables":
        source, table = reading()
        training = _training(source, table, given | {"merges_levels": method.uses_learner})
        features = new_features(table, training)
        _tell_notes(table)
        _tell_doubts(training, features)
        return cls(training, table, features, given["out"])

    def groups(self, column: str | None) -> tuple[Groups | None, Groups | None]:
        """The groups of the training rows and of the new rows, if a column gives any."""
        if column is None:
            return None, None
        return groups_of(self.training.table, column, self.training), groups_of(self.new, column, self.training)

    def fit(self, estimator: Any, **arguments: Any) -> None:
        """Fit, and say what the result rests on."""
        self.training.table.forget_cells()
        y = self.training.y
        if names := self.training.class_names:
            y = np.array(names, dtype=object)[y.astype(int)]
        estimator.fit(_as_given(self.training.features), y, **arguments)
        # The estimator has its own copy, and the new rows need the room.
        self.training = replace(self.training, features=pd.DataFrame())
        pa.default_memory_pool().release_unused()
        kinds = self.training.kinds
        used = ", ".join(name if kind == "number" else f"{name} ({kind})" for name, kind in kinds.items())
        tell(f"Target: {self.training.target}. Columns used: {used}.")
        method, rows = estimator.method_, len(self.training.y)
        if estimator.choice_:
            tell(f"Fitted {method.name} on {rows:,} rows. {estimator.choice_}")
        else:
            fitted = f"{estimator.learner_.name} under {method.name}" if method.uses_learner else method.name
            pilot = (
                f"; {estimator.n_pilot_:,} of them set the scales and do not calibrate" if estimator.n_pilot_ else ""
            )
            tell(f"Fitted {fitted} on {rows:,} rows{pilot}.")
        note = f": {estimator.guarantee_note_}" if estimator.guarantee_note_ else ""
        tell(f"Guarantee: {estimator.guarantee_}{note}. It holds on average, not for each row.")
        tell("It assumes that training rows and new rows are exchangeable, as random draws from one population are.")

    @cached_property
    def X_new(self) -> pd.DataFrame:
        return _as_given(self.features)

    def write(self, results: dict[str, np.ndarray]) -> None:
        """Write the new table's columns, then the results."""
        columns, plain = {}, set()
        numeric = {self.new.find(name): name for name, kind in self.training.kinds.items() if kind == "number"}
        commas = "," in (
            self.new.options.decimal,
            self.new.habits.get("decimal"),
            self.training.table.habits.get("decimal"),
        )
        for name, column in self.new.columns.items():
            free = name
            while free in results or (free != name and free in self.new.columns):
                free += "_input"
            if free != name:
                tell(f"note: {self.new.path.name}: column {name!r} is written as {free!r}")
            # The results have decimal points, and one file should not mix two marks.
            marked = commas and name in numeric and self.new.is_text(name) and matches(column, "[.,]").any()
            columns[free] = self.features[numeric[name]] if marked else _as_written(column)
            if name in self.new.plain:
                plain.add(free)
        frame = pd.DataFrame(columns | results, copy=False)
        if self.out:
            write_csv(frame, self.out.resolve(), plain)
            tell(f"Wrote {len(frame):,} rows to {self.out}.")
        else:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8")
            write_csv(frame, sys.stdout, plain)


def _as_written(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_string(column.type):
        return pd.Series(pd.arrays.ArrowExtensionArray(column), copy=False)
    # Whole numbers with gaps would become floats, and long identifiers would lose digits.
    return (column.cast("string") if str(column.type).startswith(("int", "uint")) else column).to_pandas()


def _as_given(features: pd.DataFrame) -> pd.DataFrame:
    """Mark labels as categories, so that those that look like numbers stay labels."""
    return features.astype({name: "category" for name, kind in features.dtypes.items() if kind.kind != "f"})
