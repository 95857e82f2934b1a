"""Reading a run: its current plan, joined with the trials that belong to it."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from loobench.core.arrays import Array, Indices
from loobench.core.errors import InputError, warn
from loobench.core.facts import MetricFacts, TaskFacts
from loobench.store.answers import decode
from loobench.store.database import FILE_NAME, KEPT_ANSWERS, Stored, has_table, reading
from loobench.store.facts import stored_tasks
from loobench.store.opening import damaged, has_log_mode
from loobench.store.records import (
    BY_BLOCK,
    CLOCK,
    DISTURBED,
    FAILURES,
    OUTLINES,
    PUBLISHED,
    CellRecord,
    ClaimRecord,
    SuiteRecord,
)

LABELS = ["experiment", "dataset", "learner", "method", "n", "m", "level"]
#: Columns that ``results.csv`` has in every run.
STANDARD_METRICS = ["coverage", "length", "fdp", "power"]
#: Columns that ``leaderboard.csv`` has in every run.
STANDARD_TARGETS = ["coverage"]
COUNTS = ["fits", "predictions", "bounds"]
TIME = MetricFacts("seconds", "Time", "lower", "non-negative")
_TIMES = ["seconds", "probe_seconds"]
_OUTCOME = ["repeat", "status", "message", "guarantee", "guarantee_note"]
# A few lengthened times among many move a mean little.
_MOST_DISTURBED_SHARE = 0.05
_Blocks = dict[tuple[int, float, str], list[float]]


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
    claims: list[ClaimRecord]
    #: The store's folder. A report may be written to another ``folder``.
    source: Path
    #: For a recorded series, which has no repeats: a metric's means over blocks of steps, by cell, level and column.
    blocks: _Blocks

    @property
    def clock(self) -> int:
        """Which clock timed the trials. A trial's key covers the clock's code, so they all share one."""
        return self.provenance[-1].get(CLOCK, 1)

    @cached_property
    def trials(self) -> pd.DataFrame:
        """One row per trial, whatever its number of levels."""
        return self.results.drop_duplicates(["cell", "repeat"])

    @cached_property
    def succeeded(self) -> pd.DataFrame:
        """The results of the trials that succeeded."""
        return self.results[self.results["status"] == "ok"]

    @cached_property
    def _places(self) -> dict[tuple[int, float], Indices]:
        return self.succeeded.groupby(["cell", "level"]).indices

    @cached_property
    def _numbers(self) -> dict[str, Array]:
        columns = ["repeat", *self.metrics, *_TIMES, *COUNTS]
        return {column: self.succeeded[column].to_numpy(dtype=float, na_value=np.nan) for column in columns}

    def by_repeat(self, cell: int, column: str, level: float | None = None) -> Array:
        """A cell's values, NaN where a repeat has none, so that two cells can be paired.

        Times and counts are the same at every level, so for them ``level`` may be left out.
        """
        record = self.cells[cell]
        rows = self._places.get((cell, record.levels[0] if level is None else level), np.arange(0))
        values = np.full(record.repeats, np.nan)
        values[self._numbers["repeat"][rows].astype(int)] = self._numbers[column][rows]
        return values

    def units(self, cell: int, column: str, level: float) -> Array:
        """The values that count as independent: the repeats', or those of a recorded series' blocks of steps."""
        means = self.blocks.get((cell, level, column))
        return self.by_repeat(cell, column, level) if means is None else np.array(means)

    @cached_property
    def disturbed_cells(self) -> set[int]:
        """The cells whose times cannot be trusted, since the machine was busy."""
        shares = self.succeeded.groupby("cell")[DISTURBED].mean()
        return set(shares.index[shares > _MOST_DISTURBED_SHARE])

    def task_of(self, cell: int) -> TaskFacts:
        """The facts of a cell's task, with the metric by which its experiment ranks."""
        record = self.cells[cell]
        return self.tasks[record.task].ranked_by(self.experiment(record.experiment).get("rank_by"))

    def experiment(self, name: str) -> dict[str, Any]:
        """What the store has of an experiment."""
        return next((each for each in self.suite.experiments if each["name"] == name), {})

    def is_newcomer(self, cell: CellRecord) -> bool:
        """Whether its method or its learner was entered into the suite from the command line."""
        added = self.experiment(cell.experiment)
        entered = (cell.sweeps[axis]["family"] in added.get(f"added_{axis}s", ()) for axis in ("learner", "method"))
        return any(entered) and not cell.is_published

    def table(self) -> pd.DataFrame:
        """The rows of ``results.csv``."""
        return self.for_users(self.results if self.results[DISTURBED].any() else self.results.drop(columns=DISTURBED))

    def for_users(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Replace the ``cell`` column by one for each parameter that is swept or changed, such as ``learner__l2``.

        In a run with a published field, a last column says which rows are its.
        """
        swept = pd.DataFrame([dict(_parameters(cell)) for cell in self.cells])
        if any(published := [cell.is_published for cell in self.cells]):
            swept[PUBLISHED] = published
        return rows.join(swept, on="cell").drop(columns="cell")

    def outcomes(self, cells: Iterable[int], repeat: int | None = None) -> Iterator[tuple[int, int, list[Any]]]:
        """Read what ``keep_answers`` stored of these cells: the cell, the repeat, and an ``Outcome`` for each level.

        An outcome's ``X`` is None, since the dataset can draw it again.
        """
        query = f"""SELECT repeat, data FROM {KEPT_ANSWERS}
            WHERE key = ? AND repeat < ? AND repeat = ifnull(?, repeat) ORDER BY repeat"""
        with reading(self.source) as connection:
            for cell in cells if has_table(connection, "answers") else ():
                record = self.cells[cell]
                for number, data in connection.execute(query, [record.answers_key, record.repeats, repeat]):
                    try:
                        outcomes = decode(data)
                    except (ValueError, TypeError, LookupError, EOFError, BadZipFile) as error:
                        raise damaged(self.source / FILE_NAME, f"an answer cannot be read: {error}") from None
                    yield cell, number, outcomes

    def outlines(self, cells: Iterable[int]) -> dict[int, dict[str, Any]]:
        """What their task gave to be drawn, for those of the cells that have any."""
        query = "SELECT metrics FROM trials WHERE cell = ? AND repeat = 0 AND instr(metrics, ?)"
        with reading(self.source) as connection:
            found = {cell: connection.execute(query, [self.cells[cell].key, OUTLINES]).fetchone() for cell in cells}
        return {cell: json.loads(row[0])[0][OUTLINES] for cell, row in found.items() if row}

    def tally(self) -> dict[str, int]:
        """How many of the planned trials are ok, skipped, failed and still missing."""
        status = self.trials["status"]
        return {
            "ok": int((status == "ok").sum()),
            "skipped": int((status == "skipped").sum()),
            "failed": int(status.isin(FAILURES).sum()),
            "missing": sum(cell.repeats for cell in self.cells) - len(status),
        }


def _parameters(cell: CellRecord) -> Iterator[tuple[str, Any]]:
    for axis, sweep in cell.sweeps.items():
        if sweep["values"] or "shared" in sweep:
            yield f"{axis}__name", sweep["family"]
        for name in sweep["values"] | sweep.get("changed", {}):
            value = cell.parameter(axis, name)
            yield f"{axis}__{name}", json.dumps(value) if isinstance(value, list | dict) else value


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
        warn(f"{path} lacks some trials. {advice}")
    return run


def _load(folder: Path, connection: sqlite3.Connection) -> Run:
    suite = SuiteRecord(**json.loads(connection.execute("SELECT record FROM suite").fetchall()[0][0]))
    cells = Stored(connection).cells()
    metrics = list(dict.fromkeys([*STANDARD_METRICS, *(name for cell in cells for name in cell.metrics)]))
    numbers = [*metrics, *_TIMES]
    columns, blocks = ["cell", *LABELS, *_OUTCOME, *numbers, *COUNTS, " invocation", DISTURBED], _Blocks()
    results = pd.DataFrame.from_records(_rows(connection, cells, metrics, blocks), columns=columns)
    results = results.astype(dict.fromkeys(numbers, float) | dict.fromkeys(COUNTS, "Int64") | {DISTURBED: bool})
    invocations = dict(connection.execute("SELECT id, provenance FROM invocations"))
    used = sorted({*results.pop(" invocation"), max(invocations)})
    provenance = [json.loads(invocations[number]) for number in used]
    tracebacks, claims = _tracebacks(connection, cells), _claims(connection, max(invocations))
    tasks = stored_tasks(suite)
    return Run(folder, suite, cells, results, metrics, provenance, tasks, tracebacks, claims, folder, blocks)


def _claims(connection: sqlite3.Connection, invocation: int) -> list[ClaimRecord]:
    if not has_table(connection, "claims"):
        return []
    # A version that knows no claims may have run since, with other cells.
    found = connection.execute("SELECT record FROM claims WHERE invocation = ? ORDER BY rowid", [invocation])
    return [ClaimRecord(**json.loads(record)) for (record,) in found]


def _tracebacks(connection: sqlite3.Connection, cells: list[CellRecord]) -> dict[tuple[int, int], str]:
    if not has_table(connection, "tracebacks"):
        return {}
    positions = {cell.key: position for position, cell in enumerate(cells)}
    # A trial that has run again since has another invocation.
    found = connection.execute("SELECT cell, repeat, text FROM tracebacks JOIN trials USING (cell, repeat, invocation)")
    return {
        (positions[key], repeat): text
        for key, repeat, text in found
        if key in positions and repeat < cells[positions[key]].repeats
    }


def _rows(
    connection: sqlite3.Connection, cells: list[CellRecord], metrics: list[str], blocks: _Blocks
) -> Iterator[tuple[Any, ...]]:
    """Yield the rows of the results, and fill in ``blocks``."""
    query = """SELECT repeat, status, message, metrics, seconds, probe_seconds, fits, predictions, bounds, invocation
        FROM trials WHERE cell = ? AND repeat < ? ORDER BY repeat"""
    for position, cell in enumerate(cells):
        labels = (position, *cell.labels)
        for repeat, status, message, encoded, *costs in connection.execute(query, [cell.key, cell.repeats]):
            outcome = (repeat, status, message, cell.guarantee, cell.guarantee_note)
            for level, values in zip(cell.levels, json.loads(encoded) or [{}] * len(cell.levels), strict=True):
                yield (*labels, level, *outcome, *map(values.get, metrics), *costs, DISTURBED in values)
                for column in metrics if cell.repeats == 1 else ():
                    if means := values.get(column + BY_BLOCK):
                        blocks[position, level, column] = means
