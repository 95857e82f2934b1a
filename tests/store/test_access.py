"""Stores that are locked, read-only, half copied or on other kinds of file system."""

import ctypes
import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path, PureWindowsPath

import pytest

from loobench import InputError, LoobenchWarning
from loobench.store import opening
from loobench.store.database import writing
from loobench.store.run import load_run
from support.records import cell, made_run
from support.runs import cli

STORE = Path("run/results.sqlite")


@pytest.fixture(autouse=True)
def run(here, blank_figures, monkeypatch):
    monkeypatch.setattr(opening, "PATIENCE_SECONDS", 0.01)
    return made_run("run", cell("a"))


@contextmanager
def permitted(mode, *paths):
    """Change permissions, and have them bind this thread even if it is root's."""
    libc, header = ctypes.CDLL(None), (ctypes.c_uint32 * 2)(0x20080522, 0)
    held = (ctypes.c_uint32 * 6)()
    assert libc.capget(header, held) == 0
    before = {path: Path(path).stat().st_mode for path in paths}
    for path in paths:
        Path(path).chmod(mode)
    assert libc.capset(header, (ctypes.c_uint32 * 6)(0, held[1], held[2], 0, held[4], held[5])) == 0
    try:
        yield
    finally:
        libc.capset(header, held)
        for path, earlier in before.items():
            Path(path).chmod(earlier)


def killed_after(statements):
    """Run statements on the store in a process that is then killed."""
    code = "import os, sqlite3, sys\nc = sqlite3.connect(sys.argv[1])\n"
    code += "c.executescript(sys.argv[2])\nos.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-S", "-c", code, STORE, statements]).returncode == -signal.SIGKILL


def listing(folder="run"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


LOGGED = "PRAGMA journal_mode = WAL;"
LEFT_AS = {
    "finished": "",
    "stopped by version 0.1.0": f"{LOGGED} UPDATE trials SET fits = 1, message = 'in the log';",
    "killed within a commit": "PRAGMA cache_size = 1; BEGIN; UPDATE trials SET message = zeroblob(1e5);",
}


@pytest.mark.parametrize("state", LEFT_AS)
def test_a_read_only_run_is_compared_and_reported_on(state, monkeypatch, tmp_path):
    killed_after(LEFT_AS[state])
    before = listing()
    assert any(name.startswith("results.sqlite-") for name in before) == (state != "finished")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with permitted(0o555, "run", *Path("run").iterdir()):
        assert "No regression; 1 cell" in cli("compare", "run", "run").stdout
        shown = cli("report", "run")
        cli("report", "run", "--out", "chosen")
    assert "Cannot write to run (Permission denied)" in shown.stderr
    assert Path(re.search("Report: (.*)", shown.stdout)[1]).is_file()
    assert Path("chosen/results.csv").read_text().count(",ok,") == 20
    assert ("in the log" in Path("chosen/results.csv").read_text()) == ("0.1.0" in state)
    assert listing() == before


@pytest.mark.parametrize("state", LEFT_AS)
def test_a_store_that_is_written_again_loses_nothing_and_is_one_file(state):
    killed_after(LEFT_AS[state])
    run = load_run(Path("run"))
    with writing(Path("run")) as store:
        store.begin(run.suite, run.cells, run.provenance[-1])
    assert set(listing()) == {".lock", "results.sqlite"}
    assert not opening.has_log_mode(STORE)
    assert load_run(Path("run")).table().equals(run.table())


@pytest.mark.parametrize("state", LEFT_AS)
def test_what_a_deleted_store_left_behind_does_not_enter_a_new_one(state):
    killed_after(LEFT_AS[state])
    STORE.unlink()
    assert made_run("run", cell("b", repeats=2)).tally() == {"ok": 2, "skipped": 0, "failed": 0, "missing": 0}


def test_report_overwrites_only_a_report():
    made_run("other", cell("b"))
    Path("index.html").write_text("mine")
    assert "another run" in cli("report", "run", "--out", "other", status=2).stderr
    assert "would be overwritten" in cli("report", "run", "--out", ".", status=2).stderr
    for _ in range(2):
        cli("report", "run", "--out", "chosen")


@pytest.mark.parametrize("path", ["run", STORE])
def test_an_unreadable_store_is_not_called_damaged(path):
    with permitted(0, path):
        told = cli("compare", "run", "run", status=2).stderr
    assert told == "error: cannot read run/results.sqlite: Permission denied\n"


def test_an_unwritable_store_is_not_called_damaged():
    with permitted(0o444, STORE), pytest.raises(InputError, match=r"cannot write .*readonly"):
        made_run("run", cell("a"))


def test_a_locked_store_is_not_called_damaged():
    with closing(sqlite3.connect(STORE)) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert "is locked by another program" in cli("compare", "run", "run", status=2).stderr


def test_a_reader_holds_up_no_trial_and_the_finished_run_is_whole_in_one_file(run, monkeypatch):
    record, trials = cell("a", length=7)
    with closing(sqlite3.connect(STORE)) as reader:
        # The reader lets go only when the writer says that it waits.
        monkeypatch.setattr("loobench.store.database.warn", lambda _: reader.rollback())
        with writing(Path("run")) as store:
            store.begin(run.suite, run.cells, run.provenance[-1])
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM trials").fetchall()
            for repeat, trial in enumerate(trials):
                store.save([(record, repeat, trial)])
            assert reader.in_transaction
        Path("copy").mkdir()
        shutil.copy(STORE, "copy")
    assert load_run(Path("copy")).results["length"].tolist() == [7] * 20


def test_no_write_ahead_log_is_used_since_network_file_systems_cannot_share_one(run):
    record, trials = cell("a")
    with writing(Path("run")) as store:
        store.begin(run.suite, run.cells, run.provenance[-1])
        store.save([(record, 0, trials[0])])
        assert set(listing()) == {".lock", "results.sqlite"}
        assert not opening.has_log_mode(STORE)


def test_a_copy_without_its_log_gets_a_message():
    def copy_of(table):
        shutil.rmtree("run")
        made_run("run", cell("a"))
        killed_after(
            f"CREATE TABLE t AS SELECT * FROM {table}; DELETE FROM {table};"
            f"{LOGGED} INSERT INTO {table} SELECT * FROM t;"
        )
        assert load_run(Path("run")).tally()["ok"] == 20
        Path("copy").mkdir(exist_ok=True)
        return Path(shutil.copy(STORE, "copy")).parent

    assert "the rest is in results.sqlite-wal" in cli("report", copy_of("suite"), status=2).stderr
    with pytest.warns(LoobenchWarning, match="lacks some trials.*results.sqlite-wal"):
        load_run(copy_of("trials"))


def test_a_unc_path_and_awkward_names_open():
    # Linux reads //tmp/x as /tmp/x, and Windows as the share x of the server tmp.
    unc = PureWindowsPath(f"/{STORE.absolute()}")
    assert unc.drive.startswith("\\\\")
    with closing(sqlite3.connect(opening.read_only_uri(unc), uri=True)) as connection:
        assert connection.execute("SELECT count(*) FROM trials").fetchone() == (20,)
    assert opening.read_only_uri(PureWindowsPath(r"C:\a b\r")) == "file:///C%3A/a%20b/r?mode=ro"
    awkward = os.fsdecode(b"a?b#c%20 \xff")
    assert load_run(Path("run").rename(awkward)).tally()["ok"] == 20
