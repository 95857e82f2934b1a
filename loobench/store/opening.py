"""Opening an SQLite file wherever it lies, and saying why when that fails."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from urllib.parse import quote

from loobench.core.errors import InputError

#: How long to wait for another program's lock.
PATIENCE_SECONDS = 10.0
_MAGIC = b"SQLite format 3\0"
_SIDE_FILES = ("-wal", "-journal")
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def damaged(path: Path, cause: object) -> InputError:
    """The error for a file whose content is at fault."""
    return InputError(f"{path} is damaged ({cause}). It was left untouched; move it away or use another folder.")


def _code(error: sqlite3.Error) -> int:
    """The primary result code, which is the low byte of the extended one."""
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF


def is_busy(error: sqlite3.Error) -> bool:
    """Whether another connection's lock is all that is wrong."""
    return _code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


def explained(path: Path, error: sqlite3.Error, action: str) -> InputError:
    """The error to show when SQLite could not ``action`` (read or write) a file."""
    if is_busy(error):
        return InputError(f"{path} is locked by another program; close that, or wait for it, and try again")
    if _code(error) in _DAMAGE:
        return damaged(path, error)
    return InputError(f"cannot {action} {path}: {error}")


def read_only_uri(path: PurePath) -> str:
    """The URI of an absolute path. ``as_uri`` would make a UNC path's server its authority, which SQLite refuses."""
    return f"file://{'' if path.as_posix().startswith('/') else '/'}{quote(os.fsencode(path.as_posix()))}?mode=ro"


def has_log_mode(path: Path) -> bool:
    """Whether a file expects a write-ahead log beside it, as version 0.1.0 left one that was stopped or being read."""
    with path.open("rb") as file:
        header = file.read(20)
    return header.startswith(_MAGIC) and header[18:20] == b"\2\2"


@contextmanager
def snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    """A transaction that reads a file, and writes nothing in its folder."""
    try:
        if not has_log_mode(path):
            uri = read_only_uri(path.absolute())
            with closing(sqlite3.connect(uri, uri=True, timeout=PATIENCE_SECONDS)) as connection:
                if _begin(connection):
                    yield connection
                    return
        # To read a log, or to undo a commit that was cut short, SQLite must write. So it does that to a copy.
        with tempfile.TemporaryDirectory(prefix="loobench-") as folder:
            for suffix in (*_SIDE_FILES, ""):
                if (source := path.with_name(path.name + suffix)).exists():
                    shutil.copyfile(source, Path(folder, source.name))
            with closing(sqlite3.connect(Path(folder, path.name))) as connection:
                _begin(connection)
                yield connection
    except sqlite3.Error as error:
        raise explained(path, error, "read") from None
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None


def _begin(connection: sqlite3.Connection) -> bool:
    """Start to read, unless that takes writing."""
    try:
        connection.execute("BEGIN")
        connection.execute("PRAGMA schema_version").fetchone()
    except sqlite3.Error as error:
        if _code(error) != sqlite3.SQLITE_READONLY:
            raise
        return False
    return True


def leave_log_mode(path: Path) -> None:
    """Move a write-ahead log's content into the file itself, in one step that a kill cannot harm."""
    with closing(sqlite3.connect(path, timeout=PATIENCE_SECONDS)) as connection:
        # The log's index then stays in this process's memory. A network file system cannot share it.
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        connection.execute("PRAGMA journal_mode = DELETE")
    path.with_name(f"{path.name}-shm").unlink(missing_ok=True)


def remove_side_files(path: Path) -> None:
    """Remove the journal or log of a file that was deleted, which SQLite would apply to a new one of that name."""
    for suffix in (*_SIDE_FILES, "-shm"):
        path.with_name(path.name + suffix).unlink(missing_ok=True)
