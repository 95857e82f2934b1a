"""Today's code beside release 9727382. Each round runs the release and then today's, each in a process of its own."""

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
from support.large_files import PREDICT, write_tables
from support.runs import COMMAND, ROOT, write

pytestmark = pytest.mark.usefixtures("here")

RELEASE = "9727382"
STATISTICS = ["dataset", "learner", "method", "repeat", "status", "fits", "coverage", "length"]

# Today's plugins cannot load in the release, which would try them again and again. Neither side sees them.
HIDE_PLUGINS = """
import importlib.metadata

found = importlib.metadata.entry_points
importlib.metadata.entry_points = lambda **query: found(**query).select(
    **({"name": ""} if query.get("group") == "loobench" else {})
)
"""

ESTIMATOR = """
import statistics, timeit
import numpy as np
from loobench import ConformalRegressor

rng = np.random.default_rng(0)
X = rng.standard_normal((600, 10))
y = X @ rng.standard_normal(10) + rng.standard_normal(600)

def work():
    return ConformalRegressor(prepare=False, random_state=0).fit(X[:500], y[:500]).predict_interval(X[500:])

np.savez("found", intervals=work(), seconds=statistics.median(timeit.repeat(work, number=1, repeat=150)))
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

    def compare(measure, rounds):
        found = {side: [] for side in trees}

        def run(side):
            monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, trees[side])))
            found[side].append(measure())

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


@pytest.mark.parametrize(("experiment", "repeats"), [("neural", 4), ("bagging", 2)])
def test_timed_seconds(side_by_side, experiment, repeats):
    def measure():
        peak, results = run_suite("paper", "--only", experiment, "--repeats", repeats, "--jobs", 1)
        return results["seconds"].sum(), peak, results[STATISTICS]

    release, today = side_by_side(measure, rounds=2)
    if experiment == "neural":
        assert_frame_equal(today, release, rtol=1e-7)
    else:
        # Small trees tie often, and the two sides draw their own winners.
        assert_frame_equal(today[STATISTICS[:-2]], release[STATISTICS[:-2]])
        assert today["length"].mean() == pytest.approx(release["length"].mean(), rel=0.02)


def test_predict_files(side_by_side):
    """The whole command, on two files of 500,000 rows and 20 columns."""
    write_tables(500_000)

    def measure():
        start = time.perf_counter()
        peak = peak_bytes(*PREDICT)
        return time.perf_counter() - start, peak, pd.read_csv("out.csv", engine="pyarrow")

    assert_frame_equal(*side_by_side(measure, rounds=3), rtol=1e-7)


def test_estimator(side_by_side):
    def measure():
        peak = peak_bytes(sys.executable, "-c", ESTIMATOR)
        with np.load("found.npz") as found:
            return float(found["seconds"]), peak, found["intervals"]

    release, today = side_by_side(measure, rounds=2)
    assert today == pytest.approx(release, rel=1e-7)


def test_first_run(side_by_side, monkeypatch):
    """``run quick`` with an empty compile cache, from the command's start to its end."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("cache").absolute()))

    def measure():
        shutil.rmtree("cache", ignore_errors=True)
        start = time.perf_counter()
        peak, results = run_suite("quick")
        return time.perf_counter() - start, peak, results.query("experiment == 'intervals'")[STATISTICS]

    assert_frame_equal(*side_by_side(measure, rounds=2), rtol=1e-7)
