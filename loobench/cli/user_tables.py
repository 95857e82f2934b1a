"""What ``predict``, ``classify`` and ``screen`` share: reading both tables, fitting, explaining and writing."""

import io
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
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
from loobench.core.wording import counted, first_few
from loobench.estimators.base import ConformalEstimator, PreprocessingWarning
from loobench.io.features import (
    KEEP_OPTION,
    Roles,
    TrainingTable,
    encoded_table,
    groups_of,
    new_features,
    training_table,
)
from loobench.io.numbers import matches
from loobench.io.table import Table
from loobench.io.writing import write_csv
from loobench.preprocessing.preprocessor import Preprocessor
from loobench.preprocessing.spellings import respelt
from loobench.registry import Registry


def read_training(path: Path, given: dict[str, Any]) -> TrainingTable:
    """Read a table under the command's options, and say what was assumed and what looks wrong.

    A target of text is read as classes, unless one of its labels is looked for.
    """
    table = read_file(path, given)
    target = table.find(given["target"])
    is_text = table.kind(target) == "category" or target in table.declared_labels
    has_goal = given["positive"] is not None or given["above"] is not None
    roles = _roles(given | {"labels": given["labels"] or (is_text and not has_goal)})
    training, _ = encoded_table(training_table(table, roles))
    _tell_findings(training)
    return training


def _roles(given: dict[str, Any]) -> Roles:
    return Roles(**{field.name: given[field.name] for field in fields(Roles) if field.name in given})


def _tell_findings(training: TrainingTable, new: Table | None = None, features: pd.DataFrame | None = None) -> None:
    for table in (training.table, new) if new else (training.table,):
        for note in table.notes:
            tell(f"note: {table.path.name}: {note}")
    for warning in training.warnings(features):
        tell(f"warning: {warning}")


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
    def read(cls, reading: Reading, given: dict[str, Any], estimator: ConformalEstimator) -> "Tables":
        """Read both files, and of the new one only the columns that the estimator will use."""
        source, table = reading()
        training = training_table(source, _roles(given), table)
        estimator.set_params(keep=training.keep)
        left_out = estimator._left_out(training.features)
        training = training.using(left_out, [note.worded(KEEP_OPTION) for note in left_out.values()])
        features = new_features(table, training)
        _tell_findings(training, table, features)
        return cls(training, table, features, given["out"])

    def groups(self, column: str | None) -> tuple[Groups | None, Groups | None]:
        """The groups of the training rows and of the new rows, if a column gives any."""
        if column is None:
            return None, None
        return groups_of(self.training.table, column, self.training), groups_of(self.new, column, self.training)

    def fit(self, estimator: Any, **arguments: Any) -> None:
        """Fit, and say what the result rests on."""
        self.training.table.forget_cells()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PreprocessingWarning)
            estimator.fit(self.training.features, self.responses, **arguments)
        self._tell_levels(estimator._data.preprocessor)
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

    @property
    def responses(self) -> np.ndarray:
        """The target as the estimator gets it. Classes that are whole numbers are numbers, as pandas reads them."""
        names = self.training.class_names
        if not names:
            return self.training.y
        are_whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name) for name in names)
        return np.array(names, dtype=np.int64 if are_whole else object)[self.training.y.astype(int)]

    def _tell_levels(self, preprocessor: Preprocessor | None) -> None:
        """Say which levels were merged, and which of the new rows' are new."""
        old = self.training.features
        for note in preprocessor.notes[len(preprocessor.types.left_out) :] if preprocessor else ():
            tell(f"note: {self.training.table.path.name}: {note.worded(KEEP_OPTION)}")
        apart = (
            [old.columns[k] for k, each in preprocessor.one_hot.items() if not each.merges_spellings]
            if preprocessor
            else []
        )
        for name in (name for name, kind in self.training.kinds.items() if kind == "category"):
            known = set(old[name].dropna().unique())
            unseen = np.array(sorted(set(self.features[name].dropna().unique()) - known), dtype=object)
            spelt = unseen if name in apart else respelt(unseen, known)
            pairs = [f"{written!r} as {read!r}" for written, read in zip(unseen, spelt, strict=True) if written != read]
            where = f"note: {self.new.path.name}: column {name!r}"
            if pairs:
                tell(f"{where}: read {first_few(pairs, 3)}")
            if levels := [repr(label) for label in unseen[unseen == spelt]]:
                tell(f"{where} has {counted(len(levels), 'level')} not seen in training: {first_few(levels, 3)}")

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
