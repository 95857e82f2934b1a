"""Workers and keys that behave alike on other systems and in other environments."""

import hashlib
import os
import signal
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import pytest

from loobench.runner import pool, sources
from loobench.runner.identity import Identifier
from loobench.runner.sources import Requirements
from loobench.suite.loading import load_suite
from loobench.suite.plan import plan_suite
from support.runs import store_run, write, write_mean_suite

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.slow
def test_a_worker_that_grows_is_kept_and_a_hang_in_compiled_code_times_out(monkeypatch):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    note = "Path(f'pid {os.getpid()}').touch(); assert int(os.environ['MALLOC_TRIM_THRESHOLD_']) > 2**25"
    # loky looks at a worker's memory after a job, at most once a second.
    grow = "if not hasattr(os, 'ballast'): os.ballast = np.ones(45_000_000); time.sleep(1.1)"
    actions = [note, grow, f"{note}; pass"]
    learners = ", ".join(f"{{ name = 'mean', action = \"{action}\" }}" for action in actions)
    # This holds the interpreter, as compiled code may, for longer than any test.
    hang = write_mean_suite("sum(range(10**13))", name='"hang"', repeats=1, timeout=0.3).read_text()
    write("suite.toml", write_mean_suite(learners=f"[{learners}]", repeats=1).read_text() + hang[hang.index("[[") :])
    monkeypatch.setattr(pool, "record_of_death", deaths := Mock(wraps=pool.record_of_death))
    run, _ = store_run()
    assert run.results["status"].tolist() == ["ok", "ok", "ok", "timeout"]
    deaths.assert_called_once_with(-signal.SIGALRM, 0.3)
    assert len(list(Path().glob("pid *"))) == 1
    assert os.environ["MALLOC_TRIM_THRESHOLD_"] == "65536"


def test_a_checkout_with_crlf_has_the_same_keys_and_settings():
    def record():
        return Identifier().identify(plan_suite(load_suite("suite.toml")).cells[0])[0]

    write("t.csv", "x,y\n" + "".join(f"{i * 0.37 % 1},{i % 7}\n" for i in range(60)))
    write_mean_suite(datasets='{ name = "table", path = "t.csv", target = "y" }')
    plain = record()
    for path in map(Path, ("t.csv", "mean.py", "suite.toml")):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    converted = record()
    assert converted.key == plain.key
    assert converted.settings == plain.settings


@pytest.mark.parametrize("chunk", [1, 2, 3, 100])
def test_only_the_line_ends_of_text_are_ignored(chunk, monkeypatch):
    def digest(content):
        Path("file").write_bytes(content)
        return sources.file_digest(Path("file"))

    monkeypatch.setattr(sources, "_CHUNK_BYTES", chunk)
    assert digest(b"a\r\nb\r\n\r") == digest(b"a\nb\n\r") == hashlib.sha256(b"a\nb\n\r").hexdigest()[:16]
    assert len({digest(each) for each in (b"a\n", b"a\r", b"a", b"a\r\r\n", b"a\r\n\0", b"a\n\0")}) == 6


def test_a_worker_must_have_the_clients_libraries_and_sources():
    ours = Requirements.of([sources.SourceFinder().of_modules(["loobench.runner.timing"])])
    assert ours.differences() == []
    numpy = ours.libraries["numpy"]
    for change, difference in (
        ({"libraries": {"numpy": "1.0"}}, f"it has numpy {numpy}, not 1.0"),
        ({"libraries": {"absent_here": "1.0"}}, "it lacks absent_here 1.0"),
        ({"packages": {"numpy": "1.0"}}, f"it has numpy {numpy}, not 1.0"),
        ({"digests": {"absent_here": "0"}}, "it lacks the module absent_here"),
        ({"digests": {"loobench.runner.trial": "0"}}, "its module loobench.runner.trial has other source code"),
    ):
        assert replace(ours, **change).differences() == [difference]
