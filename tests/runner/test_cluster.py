import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from pandas.testing import assert_frame_equal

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
    """A scheduler's address and its two workers, on loopback and in a folder of their own."""
    home = tmp_path / "cluster"
    home.mkdir()
    dask, quiet = [sys.executable, "-m", "dask"], {"cwd": home, "stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    started(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", "address.json", **quiet)

    def announced():
        with suppress(OSError, ValueError):
            return json.loads((home / "address.json").read_text())["address"]

    address = wait_until(announced)
    options = [*local, "--nthreads", 1, "--local-directory", home]
    workers = [started(*dask, "worker", address, *options, **quiet) for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    return address, workers


def test_a_cluster_that_loses_a_worker_gives_the_local_results(here, tmp_path, cluster, started):
    address, workers = cluster
    gate, seen = tmp_path / "gate", tmp_path / "seen"
    seen.mkdir()
    write("project/t.csv", "x,y\n" + "".join(f"{i * 0.37 % 1},{i % 7}\n" for i in range(60)))
    write("project/helper.py", "SHIFT = 1")
    write("project/mean.py", "import helper\n" + MEAN_PLUGIN.replace("y.mean()", "y.mean() + helper.SHIFT"))
    action = f"Path('{seen}', str(os.getpid())).touch()\\nwhile Path('{gate}').exists(): time.sleep(0.05)"
    write_suite(
        "project/suite.toml",
        top='plugins = "mean.py"',
        datasets='["linear", { name = "table", path = "t.csv", target = "y" }]',
        learners=f'[{{ name = "mean", action = "{action}" }}, "rlm"]',
    )
    gate.touch()
    run = started(*COMMAND, "run", "project/suite.toml", "--out", "out", "--scheduler", address)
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

    for action, status in (("os._exit(3)", "failed"), ("time.sleep(600)", "timeout")):
        faulty, _ = store_run(write_mean_suite(action, repeats=1, timeout=1), status, scheduler=address)
        assert faulty.results["status"].tolist() == [status]
    assert workers[1].poll() is None
