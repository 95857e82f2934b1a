"""Today's code beside release 95a16f2. Each round runs the release and then today's, each in a process of its own."""

import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from support.large import peak_bytes
from support.large_files import write_tables
from support.runs import COMMAND, ROOT, write

pytestmark = pytest.mark.usefixtures("here")

RELEASE = "95a16f2"
STATISTICS = ["dataset", "learner", "method", "repeat", "status", "fits", "coverage", "length"]

# Today's plugins cannot load in the release, which would try them again and again. Neither side sees them.
HIDE_PLUGINS = """
import importlib.metadata

found = importlib.metadata.entry_points
importlib.metadata.entry_points = lambda **query: found(**query).select(
    **({"name": ""} if query.get("group") == "loobench" else {})
)
"""


AUTO = """
import statistics, sys, time, timeit
import numpy as np, pandas as pd
from loobench import ConformalRegressor

rows, columns, levels = map(int, sys.argv[1:])
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(rows + 500, columns))).add_prefix("x")
y = 2 * X["x0"] + np.sin(2 * X["x1"]) + X["x2"] * X["x3"] + rng.normal(size=len(X))
if levels:
    codes = rng.integers(levels, size=len(X))
    X["kind"], y = [f"kind {code}" for code in codes], y + rng.normal(size=levels)[codes]
ConformalRegressor(method="auto").fit(X.iloc[:300, :4], y[:300]).predict_interval(X.iloc[:9, :4])

start = time.perf_counter()
model = ConformalRegressor(method="auto", random_state=0).fit(X[:rows], y[:rows])
lower, upper = model.predict_interval(X[rows:]).T
seconds = time.perf_counter() - start
one_row = statistics.median(timeit.repeat(lambda: model.predict_interval(X[-1:]), number=1, repeat=21))
np.savez("found", seconds=seconds, one_row=one_row, coverage=y[rows:].between(lower, upper).mean())
"""


@pytest.fixture(scope="module")
def trees(tmp_path_factory):
    """The folder to import each side from, and one that hides the plugins."""
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "archive", RELEASE, "loobench", "suites"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout lacks commit {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder, ROOT / "loobench"], check=True)
    site = write(tmp_path_factory.mktemp("site") / "sitecustomize.py", HIDE_PLUGINS).parent
    return {"release": [folder, site], "today": [ROOT, site]}


@pytest.fixture
def side_by_side(benchmark, trees, monkeypatch):
    """Alternate ``measure()``, which returns seconds, peak bytes and a result. Return each side's last result."""

    def on(side, work):
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, trees[side])))
        return work()

    def compare(measure, rounds, warm_up=None):
        found = {side: [] for side in trees}

        def run(side):
            found[side].append(on(side, measure))

        for side in trees if warm_up else ():
            on(side, warm_up)
        benchmark.pedantic(lambda: run("today"), setup=lambda: run("release"), rounds=rounds)
        for side, prefix in (("release", "release_"), ("today", "")):
            seconds, peaks, _ = zip(*found[side], strict=True)
            benchmark.extra_info[f"{prefix}seconds"] = statistics.median(seconds)
            # The first round may have had to compile.
            benchmark.extra_info[f"{prefix}peak_bytes"] = peaks[-1]
        return found["release"][-1][2], found["today"][-1][2]

    return compare


def run_suite(*words):
    shutil.rmtree("out", ignore_errors=True)
    peak = peak_bytes(*COMMAND, "run", *words, "--out", "out")
    return peak, pd.read_csv("out/results.csv").query("status == 'ok'").reset_index(drop=True)


def test_paper(side_by_side):
    """The whole command, with its report."""

    def measure():
        start = time.perf_counter()
        peak, results = run_suite("paper")
        return time.perf_counter() - start, peak, results[STATISTICS]

    found = side_by_side(measure, rounds=1, warm_up=lambda: run_suite("paper", "--repeats", 1))
    assert_frame_equal(*found, rtol=1e-7)


def time_auto(rows, columns=15, levels=0, figure="seconds"):
    """With every core, as a user would have."""
    peak = peak_bytes("env", "-u", "OMP_NUM_THREADS", sys.executable, "-c", AUTO, rows, columns, levels)
    with np.load("found.npz") as found:
        assert found["coverage"] == pytest.approx(0.9, abs=0.07)
        return float(found[figure]), peak, None


@pytest.mark.parametrize("rows", [1000, 4000])
def test_auto_beside_release(side_by_side, rows):
    side_by_side(lambda: time_auto(rows), rounds=2)


def test_one_row(side_by_side):
    side_by_side(lambda: time_auto(1000, 70, figure="one_row"), rounds=1)


def test_many_levels(benchmark):
    plain = time_auto(3000)[0]
    benchmark.extra_info["ratio"] = benchmark.pedantic(time_auto, [3000, 15, 1000], rounds=1)[0] / plain


def test_first_predict(side_by_side, monkeypatch):
    """``predict`` on 200 rows with an empty compile cache, from the command's start to its end."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("cache").absolute()))
    write_tables(200)

    def measure():
        shutil.rmtree("cache", ignore_errors=True)
        start = time.perf_counter()
        peak = peak_bytes(*COMMAND, "predict", "train.csv", "new.csv", "--target", "y", "--out", "out.csv")
        return time.perf_counter() - start, peak, len(pd.read_csv("out.csv"))

    assert side_by_side(measure, rounds=1) == (200, 200)
