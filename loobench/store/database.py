"""The SQLite file that records a run. docs/files.md describes its format."""

import json
import math
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from loobench.core.errors import InputError, warn
from loobench.core.files import replacing
from loobench.store import opening
from loobench.store.records import DEBUG_EXECUTOR, CellRecord, ClaimRecord, SuiteRecord, TrialRecord

FILE_NAME = "results.sqlite"
FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"loob", "big")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE suite (record TEXT NOT NULL);
CREATE TABLE cells (position INTEGER PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE invocations (id INTEGER PRIMARY KEY, provenance TEXT NOT NULL);
CREATE TABLE trials (
    cell TEXT NOT NULL, repeat INTEGER NOT NULL, experiment TEXT NOT NULL, invocation INTEGER NOT NULL,
    status TEXT NOT NULL, message TEXT NOT NULL, seconds REAL, probe_seconds REAL,
    fits INTEGER, predictions INTEGER, bounds INTEGER, metrics TEXT NOT NULL,
    PRIMARY KEY (cell, repeat)
) WITHOUT ROWID;
"""
# A store may lack these tables, and a reader that does not know them passes them by. So they need no new format.
_FURTHER_TABLES = (
    """CREATE TABLE IF NOT EXISTS tracebacks (
        cell TEXT NOT NULL, repeat INTEGER NOT NULL, invocation INTEGER NOT NULL, text TEXT NOT NULL,
        PRIMARY KEY (cell, repeat)
    )""",
    """CREATE TABLE IF NOT EXISTS answers (
        key TEXT NOT NULL, repeat INTEGER NOT NULL, cell TEXT NOT NULL, invocation INTEGER NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (key, repeat)
    )""",
    "CREATE TABLE IF NOT EXISTS claims (invocation INTEGER NOT NULL, record TEXT NOT NULL)",
)
#: Answers count for as long as the trial that gave them is stored.
KEPT_ANSWERS = "answers JOIN trials USING (cell, repeat, invocation)"
# A trial that was made while debugging serves only further debugging.
_TRUSTED = f"""(:debugging OR invocation NOT IN
    (SELECT id FROM invocations WHERE json_extract(provenance, '$.executor') = '{DEBUG_EXECUTOR}'))"""
# A commit waits for the disk. Trials that end in quick succession share one, so that commits take a small
# part of the time, and no trial waits long.
_COMMITTING_SHARE = 0.02
_LONGEST_UNSAVED_SECONDS = 1.0
# The last trials of a run are worth a longer wait for a reader.
_LAST_COMMIT_TRIES = 30


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out of a run folder. The lock ends with the process, however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock", blocking=False).acquire()
    except Timeout:
        raise InputError(f"another loobench process is writing to {folder}; wait, or choose another folder") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    with lock:
        yield


@contextmanager
def reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """Open a store read-only, once it is known to be whole and of a format that this version reads."""
    path = folder / FILE_NAME
    try:
        if not path.is_file():
            raise InputError(f"{folder} is not a run folder: it has no {FILE_NAME}")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with opening.snapshot(path) as connection:
        if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise opening.damaged(path, "it is not a loobench store")
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT:
            raise InputError(
                f"{path} has format {version}, and this version reads up to {FORMAT}. "
                "It was left untouched; upgrade loobench."
            )
        if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise opening.damaged(path, verdict.splitlines()[-1])
        for table in ("suite", "cells", "invocations", "trials"):
            connection.execute(f"SELECT * FROM {table} LIMIT 1")
        yield connection


def has_table(connection: sqlite3.Connection, name: str) -> bool:
    return connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [name]).fetchone() is not None


class Stored:
    """What a store already has."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def cells(self) -> list[CellRecord]:
        """The cells of the current plan."""
        records = self._connection.execute("SELECT record FROM cells ORDER BY position")
        try:
            return [CellRecord.from_json(record) for (record,) in records]
        except (ValueError, TypeError, AttributeError) as error:
            # Whoever opened the store knows its path, and reports this as damage.
            raise sqlite3.DatabaseError(f"a record cannot be read: {error}") from None

    def finished(self, key: str, *, debugging: bool = False, status: str | None = None) -> set[int]:
        """The repeats that succeeded or were skipped, or those of them with this status."""
        query = f"""SELECT repeat FROM trials
            WHERE cell = :key AND status IN ('ok', 'skipped') AND status = ifnull(:status, status) AND {_TRUSTED}"""
        found = self._connection.execute(query, {"key": key, "status": status, "debugging": debugging})
        return {repeat for (repeat,) in found}

    def trials(self, cell: CellRecord) -> list[TrialRecord]:
        """A cell's trials in order, without answers or tracebacks."""
        query = """SELECT metrics, status, message, seconds, probe_seconds, fits, predictions, bounds
            FROM trials WHERE cell = ? AND repeat < ? ORDER BY repeat"""
        found = self._connection.execute(query, [cell.key, cell.repeats])
        return [TrialRecord(*outcome).with_values(values) for values, *outcome in found]

    def answered(self, answers_key: str, *, debugging: bool = False) -> set[int]:
        """The repeats whose answers were kept."""
        if not has_table(self._connection, "answers"):
            return set()
        query = f"SELECT repeat FROM {KEPT_ANSWERS} WHERE key = :key AND {_TRUSTED}"
        return {repeat for (repeat,) in self._connection.execute(query, {"key": answers_key, "debugging": debugging})}

    def answered_trial(self, answers_key: str, repeat: int) -> TrialRecord:
        """One of those trials, with its answers."""
        query = f"""SELECT data, invocation, metrics, message, seconds, probe_seconds, fits, predictions, bounds
            FROM {KEPT_ANSWERS} WHERE key = ? AND repeat = ?"""
        data, invocation, values, *outcome = self._connection.execute(query, [answers_key, repeat]).fetchall()[0]
        return replace(TrialRecord("ok", *outcome).with_values(values), answers=data, timed_by=invocation)


class Store(Stored):
    """Writes to a run's store. Hold ``locked`` while it is open."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        super().__init__(connection)
        self._invocation = 0
        self._unsaved: list[tuple[CellRecord, int, TrialRecord]] = []
        self._amended: dict[str, Any] | None = None
        self._due = -math.inf

    def begin(
        self,
        suite: SuiteRecord,
        cells: list[CellRecord],
        provenance: dict[str, Any],
        claims: Iterable[ClaimRecord] = (),
    ) -> None:
        """Make these cells the current plan. Trials of other cells stay stored, but are not reported."""
        with self._connection as transaction:
            for statement in _FURTHER_TABLES:
                transaction.execute(statement)
            for table in ("suite", "cells", "claims"):
                transaction.execute(f"DELETE FROM {table}")
            transaction.execute("INSERT INTO suite VALUES (?)", [json.dumps(asdict(suite))])
            transaction.executemany("INSERT INTO cells VALUES (?, ?)", enumerate(cell.to_json() for cell in cells))
            cursor = transaction.execute("INSERT INTO invocations VALUES (NULL, ?)", [json.dumps(provenance)])
            self._invocation = cursor.lastrowid or 0
            stated = [(self._invocation, json.dumps(asdict(claim))) for claim in claims]
            transaction.executemany("INSERT INTO claims VALUES (?, ?)", stated)

    def adopt(self, provenance: dict[str, Any], trials: Iterable[tuple[CellRecord, int, TrialRecord]]) -> None:
        """Take trials that were run elsewhere. Call it before ``begin``, since the last invocation is the run's own."""
        with self._connection as transaction:
            cursor = transaction.execute("INSERT INTO invocations VALUES (NULL, ?)", [json.dumps(provenance)])
        self._unsaved += [(cell, repeat, replace(trial, timed_by=cursor.lastrowid)) for cell, repeat, trial in trials]

    def amend(self, provenance: dict[str, Any]) -> None:
        """Replace this invocation's provenance, with the next commit."""
        self._amended = provenance

    def forget(self, experiments: Iterable[str] | None) -> None:
        """Delete the trials of these experiments, or of all."""
        with self._connection as transaction:
            if experiments is None:
                transaction.execute("DELETE FROM trials")
            else:
                transaction.executemany("DELETE FROM trials WHERE experiment = ?", [(name,) for name in experiments])
            if has_table(transaction, "answers"):
                transaction.execute("DELETE FROM answers WHERE (cell, repeat) NOT IN (SELECT cell, repeat FROM trials)")

    def save(self, trials: Iterable[tuple[CellRecord, int, TrialRecord]]) -> None:
        """Take trials, each given with its cell and its repeat, and commit all that wait if it is time to.

        While another program reads the store they go on waiting, and the run is not held up.
        """
        self._unsaved.extend(trials)
        started = time.monotonic()
        if self._unsaved and started >= self._due:
            self._commit(patience=0)
            now = time.monotonic()
            self._due = now + min((now - started) / _COMMITTING_SHARE, _LONGEST_UNSAVED_SECONDS)

    def finish(self, path: Path) -> None:
        """Commit the trials that still wait."""
        for _ in range(_LAST_COMMIT_TRIES):
            if not self._unsaved or self._commit(opening.PATIENCE_SECONDS):
                return
            warn(f"Another program has {path} locked; waiting for it, to save the last trials.")
        raise InputError(f"{path} is locked by another program, so trials were not saved; close that, and run again")

    def _commit(self, patience: float) -> bool:
        self._connection.execute(f"PRAGMA busy_timeout = {int(patience * 1000)}")
        try:
            self._connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if opening.is_busy(error):
                return False
            raise
        finally:
            self._connection.execute(f"PRAGMA busy_timeout = {int(opening.PATIENCE_SECONDS * 1000)}")
        rows, tracebacks, answers = [], [], []
        for cell, repeat, trial in self._unsaved:
            origin = (cell.key, repeat, cell.experiment, trial.timed_by or self._invocation)
            costs = (trial.seconds, trial.probe_seconds, trial.fits, trial.predictions, trial.bounds)
            rows.append((*origin, trial.status, trial.message, *costs, trial.values_as_json()))
            if trial.traceback:
                tracebacks.append((cell.key, repeat, self._invocation, trial.traceback))
            if trial.answers:
                answers.append((cell.answers_key, repeat, cell.key, self._invocation, trial.answers))
        with self._connection as transaction:
            transaction.executemany("INSERT OR REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
            transaction.executemany("INSERT OR REPLACE INTO tracebacks VALUES (?, ?, ?, ?)", tracebacks)
            transaction.executemany("INSERT OR REPLACE INTO answers VALUES (?, ?, ?, ?, ?)", answers)
            if self._amended:
                update = "UPDATE invocations SET provenance = ? WHERE id = ?"
                transaction.execute(update, [json.dumps(self._amended), self._invocation])
        self._unsaved, self._amended = [], None
        return True


@contextmanager
def writing(folder: Path) -> Iterator[Store]:
    """Open a run's store for writing, creating it if there is none."""
    path = folder / FILE_NAME
    try:
        if not path.exists():
            opening.remove_side_files(path)
            with replacing(path) as temporary, closing(sqlite3.connect(temporary)) as new:
                new.executescript(_SCHEMA)
        with reading(folder):
            pass
        # With SQLite's usual journal, each commit leaves the run whole in the one file, on any file system.
        if opening.has_log_mode(path):
            opening.leave_log_mode(path)
        with closing(sqlite3.connect(path, timeout=opening.PATIENCE_SECONDS)) as connection:
            store = Store(connection)
            try:
                yield store
            finally:
                store.finish(path)
    except sqlite3.Error as error:
        raise opening.explained(path, error, "write") from None


def add_to_provenance(folder: Path, key: str, value: Any) -> None:
    """Add an entry to the provenance of a finished run that nobody else has open."""
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection, connection:
        update = "UPDATE invocations SET provenance = json_set(provenance, ?, json(?))"
        connection.execute(update, [f"$.{key}", json.dumps(value)])
