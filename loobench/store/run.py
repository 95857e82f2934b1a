"""Reading a run: its current plan, joined with the trials that belong to it."""

import json
import sqlite3
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from loobench.core.errors import InputError, LoobenchWarning
from loobench.core.facts import MetricFacts, TaskFacts
from loobench.store.database import FILE_NAME, reading
from loobench.store.facts import stored_tasks
from loobench.store.opening import damaged, has_log_mode
from loobench.store.records import FAILURES, CellRecord, SuiteRecord

LABELS = ["experiment", "dataset", "learner", "method", "n", "m", "level"]
#: Columns that ``results.csv`` has in every run.
STANDARD_METRICS = ["coverage", "length", "fdp", "power"]
#: Columns that ``leaderboard.csv`` has in every run.
STANDARD_TARGETS = ["coverage"]
COUNTS = ["fits", "predictions", "bounds"]
TIME = MetricFacts("seconds", "Time", "lower", "non-negative")
_OUTCOME = ["repeat", "status", "message", "guarantee", "guarantee_note"]


@dataclass(frozen=True)
class Run:
    """A run folder's content.

    ``results`` has one row per trial and level; its ``cell`` column indexes ``cells``. ``provenance``
    has one entry for each invocation that made some of those trials, and for the latest. ``tracebacks``
    holds those of failed trials, by cell and repeat.
    """

    folder: Path
    suite: SuiteRecord
    cells: list[CellRecord]
    results: pd.DataFrame
    metrics: list[str]
    provenance: list[dict[str, Any]]
    tasks: dict[str, TaskFacts]
    tracebacks: dict[tuple[int, int], str]

    def task_of(self, cell: int) -> TaskFacts:
        return self.tasks[self.cells[cell].task]

    def table(self) -> pd.DataFrame:
        """The rows of ``results.csv``."""
        return self.results.drop(columns="cell")

    def trials(self) -> pd.DataFrame:
        """One row per trial, whatever its number of levels."""
        return self.results.drop_duplicates(["cell", "repeat"])

    def tally(self) -> dict[str, int]:
        """How many of the planned trials are ok, skipped, failed and still missing."""
        status = self.trials()["status"]
        return {
            "ok": int((status == "ok").sum()),
            "skipped": int((status == "skipped").sum()),
            "failed": int(status.isin(FAILURES).sum()),
            "missing": sum(cell.repeats for cell in self.cells) - len(status),
        }


def load_run(folder: Path) -> Run:
    """Read a run folder without changing it."""
    path = folder / FILE_NAME
    with reading(folder) as connection:
        lacks_log = has_log_mode(path) and not path.with_name(f"{FILE_NAME}-wal").exists()
        advice = f"If it is a copy, the rest is in {FILE_NAME}-wal beside the original: copy the whole folder."
        if not connection.execute("SELECT 1 FROM suite").fetchone():
            raise InputError(f"{path} holds no run. {advice if lacks_log else 'It was stopped before it began.'}")
        try:
            run = _load(folder, connection)
        except (ValueError, TypeError, LookupError) as error:
            raise damaged(path, f"a record cannot be read: {error}") from None
    if lacks_log and run.tally()["missing"]:
        warnings.warn(f"{path} lacks some trials. {advice}", LoobenchWarning, stacklevel=2)
    return run


def _load(folder: Path, connection: sqlite3.Connection) -> Run:
    suite = SuiteRecord(**json.loads(connection.execute("SELECT record FROM suite").fetchall()[0][0]))
    records = connection.execute("SELECT record FROM cells ORDER BY position")
    cells = [CellRecord.from_json(record) for (record,) in records]
    metrics = list(dict.fromkeys([*STANDARD_METRICS, *(name for cell in cells for name in cell.metrics)]))
    numbers = [*metrics, "seconds", "probe_seconds"]
    results = pd.DataFrame.from_records(
        _rows(connection, cells, metrics), columns=["cell", *LABELS, *_OUTCOME, *numbers, *COUNTS, " invocation"]
    )
    results = results.astype(dict.fromkeys(numbers, float) | dict.fromkeys(COUNTS, "Int64"))
    invocations = dict(connection.execute("SELECT id, provenance FROM invocations"))
    used = sorted({*results.pop(" invocation"), max(invocations)})
    provenance = [json.loads(invocations[number]) for number in used]
    return Run(folder, suite, cells, results, metrics, provenance, stored_tasks(suite), _tracebacks(connection, cells))


def _tracebacks(connection: sqlite3.Connection, cells: list[CellRecord]) -> dict[tuple[int, int], str]:
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'tracebacks'").fetchone():
        return {}
    positions = {cell.key: position for position, cell in enumerate(cells)}
    # A trial that has run again since has another invocation.
    found = connection.execute("SELECT cell, repeat, text FROM tracebacks JOIN trials USING (cell, repeat, invocation)")
    return {
        (positions[key], repeat): text
        for key, repeat, text in found
        if key in positions and repeat < cells[positions[key]].repeats
    }


def _rows(connection: sqlite3.Connection, cells: list[CellRecord], metrics: list[str]) -> Iterator[tuple[Any, ...]]:
    query = """SELECT repeat, status, message, metrics, seconds, probe_seconds, fits, predictions, bounds, invocation
        FROM trials WHERE cell = ? AND repeat < ? ORDER BY repeat"""
    for position, cell in enumerate(cells):
        labels = (position, cell.experiment, cell.dataset, cell.learner, cell.method, cell.n, cell.m)
        for repeat, status, message, encoded, *costs in connection.execute(query, [cell.key, cell.repeats]):
            outcome = (repeat, status, message, cell.guarantee, cell.guarantee_note)
            for level, values in zip(cell.levels, json.loads(encoded) or [{}] * len(cell.levels), strict=True):
                yield (*labels, level, *outcome, *map(values.get, metrics), *costs)
