"""Today's code beside release 95a16f2. Each round runs the release and then today's, each in a process of its own."""

import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import time

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from support.large import peak_bytes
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
