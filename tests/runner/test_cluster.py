import json
import os
import signal
import sqlite3
import subprocess
import sys
import warnings
from collections import Counter, deque
from contextlib import closing, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from pandas.testing import assert_frame_equal

from loobench import InputError
from loobench.runner.cluster import ClusterPool
from loobench.runner.worker import Job
from loobench.store.run import load_run
from support.runs import COMMAND, MEAN_PLUGIN, store_run, timeless, wait_until, write, write_mean_suite, write_suite

distributed = pytest.importorskip("distributed")


@pytest.fixture
def started():
    """Start processes, each in a group of its own, and end those groups afterwards."""
    processes = []

    def start(*words, **options):
        processes.append(psutil.Popen([str(word) for word in words], start_new_session=True, **options))
        return processes[-1]

    yield start
    for process in processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def cluster(tmp_path, started):
    """A scheduler's address and a way to start workers, on loopback and in a folder of their own."""
    home = tmp_path / "cluster"
    home.mkdir()
    dask, quiet = [sys.executable, "-m", "dask"], {"cwd": home, "stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    # Dask then gives up at once on every trial that was queued on a worker that dies.
    impatient = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    started(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", "address.json", env=impatient, **quiet)

    def announced():
        with suppress(OSError, ValueError):
            return json.loads((home / "address.json").read_text())["address"]

    address = wait_until(announced)

    def worker(*words, **variables):
        options = [*local, "--nthreads", 1, "--local-directory", home, *words]
        return started(*dask, "worker", address, *options, env=os.environ | variables, **quiet)

    return address, worker


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(here, tmp_path, cluster, started):
    address, worker = cluster
    workers = [worker("--no-nanny"), worker("--nanny")]
    gate, seen = tmp_path / "gate", tmp_path / "seen"
    seen.mkdir()
    write("project/t.csv", "x,y\n" + "".join(f"{i * 0.37 % 1},{i % 7}\n" for i in range(60)))
    write("project/helper.py", "SHIFT = 1")
    write("project/mean.py", "import helper\n" + MEAN_PLUGIN.replace("y.mean()", "y.mean() + helper.SHIFT"))
    action = "assert int(os.environ['MALLOC_TRIM_THRESHOLD_']) > 2**25\\n"
    action += f"Path('{seen}', str(os.getpid())).touch()\\nwhile Path('{gate}').exists(): time.sleep(0.05)"
    write_suite(
        "project/suite.toml",
        top='plugins = "mean.py"',
        datasets='["linear", { name = "table", path = "t.csv", target = "y" }]',
        learners=f'[{{ name = "mean", action = "{action}" }}, "rlm"]',
    )
    gate.touch()
    run = started(*COMMAND, "run", "project/suite.toml", "--out", "out", "--no-report", "--scheduler", address)
    wait_until(lambda: len(list(seen.iterdir())) == 2)
    # Both workers are inside a trial now. Hiding the files shows that they use their own copies.
    Path("project").rename("hidden")
    os.killpg(workers[0].pid, signal.SIGKILL)
    gate.unlink()
    assert run.wait(300) == 0
    Path("hidden").rename("project")
    remote = load_run(Path("out"))
    assert remote.tally() == {"ok": 18, "skipped": 6, "failed": 0, "missing": 0}
    assert remote.provenance[-1]["executor"] == "dask"
    assert_frame_equal(timeless(remote.table()), timeless(store_run("project/suite.toml", "local")[0].table()))
    assert not list((tmp_path / "cluster").rglob("*.sqlite"))

    faults = ", ".join(f"{{ name = 'mean', action = '{action}' }}" for action in ("os._exit(3)", "time.sleep(600)"))
    faulty, _ = store_run(write_mean_suite(learners=f"[{faults}]", repeats=1, timeout=1), "faulty", scheduler=address)
    assert faulty.results["status"].tolist() == ["failed", "timeout"]
    assert workers[1].poll() is None


def installed_plugin(folder, version, shift):
    """A folder that holds a plugin as pip would have installed it."""
    write(folder / "shifted.py", MEAN_PLUGIN.replace("y.mean()", f"y.mean() + {shift}"))
    write(folder / f"shifted-{version}.dist-info/METADATA", f"Name: shifted\nVersion: {version}\n")
    write(folder / f"shifted-{version}.dist-info/entry_points.txt", "[loobench]\nshifted = shifted\n")
    return str(folder)


@pytest.mark.slow
def test_another_plugin_version_gets_no_trial_even_while_all_other_workers_are_lost(
    here, tmp_path, cluster, started, monkeypatch
):
    address, worker = cluster
    ours, theirs = installed_plugin(tmp_path / "ours", "1.0", 0), installed_plugin(tmp_path / "theirs", "2.0", 1000)
    monkeypatch.syspath_prepend(ours)
    monkeypatch.setenv("PYTHONPATH", ours)
    gate, seen, log = tmp_path / "gate", tmp_path / "seen", Path("log")
    seen.mkdir()
    action = f"Path('{seen}', str(seed)).touch()\\n"
    action += f"while len(os.listdir('{seen}')) > 2 and Path('{gate}').exists(): time.sleep(0.05)"
    write_suite(learners=f'{{ name = "mean", action = "{action}" }}', methods='"split"', repeats=8)
    worker("--no-nanny", PYTHONPATH=theirs)
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match=r"no Dask .*shifted 2.0, not 1.0"):
        store_run(scheduler=address)
    assert not Path("out/results.sqlite").exists()

    gate.touch()
    first = worker("--no-nanny")
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    with log.open("w") as errors:
        run = started(
            *COMMAND, "run", "suite.toml", "--out", "out", "--no-report", "--scheduler", address, stderr=errors
        )
    wait_until(lambda: len(list(seen.iterdir())) == 3 and load_run(Path("out")).tally()["ok"] == 2)
    os.killpg(first.pid, signal.SIGKILL)
    wait_until(lambda: "Every Dask worker was lost; waiting" in log.read_text())
    gate.unlink()
    worker("--no-nanny")
    assert run.wait(300) == 0
    assert "gets no trials, since it has shifted 2.0, not 1.0" in log.read_text()
    assert "Ran 8 trials" in log.read_text()
    remote = load_run(Path("out"))
    assert remote.tally() == {"ok": 8, "skipped": 0, "failed": 0, "missing": 0}
    assert remote.results["length"].nunique() == 8
    assert remote.results["length"].max() < 1000
    with closing(sqlite3.connect("out/results.sqlite")) as connection:
        assert connection.execute("SELECT count(*) FROM trials").fetchone() == (8,)


def test_a_trial_is_blamed_for_a_lost_worker_only_once_it_has_run_alone():
    guilty, innocent, later = (Job(key, 0, b"", None) for key in ("guilty", "innocent", "later"))
    pool, jobs = object.__new__(ClusterPool), iter([later])
    pool._running, pool._again, pool._suspects, pool._losses = {}, deque(), deque(), Counter()
    pool._roster = SimpleNamespace(admitted={"worker": 1})
    killed = (distributed.KilledWorker, None, None)
    assert pool._records([(guilty, killed), (innocent, killed)]) == []
    assert [pool._next(jobs), pool._next(jobs)] == [guilty, innocent]
    assert pool._records([(guilty, killed), (innocent, killed)]) == []
    for job in (guilty, innocent):
        assert pool._next(jobs) == job
        pool._running = {"future": (job, {"worker"})}
        assert pool._next(jobs) is None
        pool._running = {}
    ((blamed, record),) = pool._records([(guilty, killed)])
    assert (blamed, record.status, pool._next(jobs)) == (guilty, "failed", later)
