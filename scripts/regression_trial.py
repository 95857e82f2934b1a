"""Measure how often `loobench continuous` names a 10% slowdown, and how often it alarms between identical revisions.

Each try is the command itself, called in this process, with new checkouts and new worker processes. The tries of the
four conditions take turns, so that all meet the same machine.
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import random
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from itertools import product
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from click.testing import CliRunner

from loobench.cli import main as loobench
from loobench.continuous.side import Side

SUITE = """
plugins = "subject.py"

[[experiment]]
name = "trial"
m = 20
datasets = ["diabetes", { name = "linear", d = 10 }]
learners = ["subject", "ridge"]
methods = "split"
"""
PLUGIN = '''
import numpy as np
import loobench

STEPS, WASTED_STEPS = 200, {wasted}

class Line:
    def __init__(self, weights):
        self.weights = weights

    def predict(self, X):
        return X @ self.weights

class Subject(loobench.Learner):
    """Least squares by gradient descent. Wasted steps cost time and change no result."""

    name = "subject"

    def fit(self, X, y, seed):
        path = [np.zeros(X.shape[1])]
        for _ in range(STEPS + WASTED_STEPS):
            path.append(path[-1] - 0.05 * X.T @ (X @ path[-1] - y) / len(y))
        return Line(path[STEPS])

@loobench.hookimpl
def loobench_learners():
    return [Subject]
'''
REVISIONS = {"base": 0, "identical": 0, "slowed": 20}


def make_repository() -> None:
    """Commit and tag each revision in the working folder."""

    def git(*words: str) -> None:
        identity = ["-c", "user.name=Trial", "-c", "user.email=trial@example.org"]
        subprocess.run(["git", *identity, *words], check=True, capture_output=True)

    git("init")
    Path("suite.toml").write_text(SUITE)
    for name, wasted in REVISIONS.items():
        Path("subject.py").write_text(PLUGIN.format(wasted=wasted))
        git("add", ".")
        git("commit", "--allow-empty", "-m", name)
        git("tag", name)


def load_in_bursts(wanted: Event) -> None:
    """Work and rest in turn for 10 to 300 ms, each time on a random core, which may be that of the trials."""
    matrix, values, cores = np.ones((100, 100)), np.ones(4_000_000), sorted(os.sched_getaffinity(0))
    while wanted.wait():
        os.sched_setaffinity(0, [random.choice(cores)])
        end = time.monotonic() + random.uniform(0.01, 0.3)
        while time.monotonic() < end:
            np.einsum("ij,jk", matrix, matrix)
            values *= 1.0
        time.sleep(random.uniform(0.01, 0.3))


def one_try(revision: str, load: Event | None) -> dict[str, Any]:
    """The command's JSON. The load starts with the first trial, since before it there is nothing to disturb."""
    run = Side.run

    def run_under_load(*arguments: Any) -> Any:
        if load and not load.is_set():
            load.set()
        return run(*arguments)

    words = f"continuous base {revision} --suite suite.toml --repeats 40 --threshold 5% --format json"
    with mock.patch.object(Side, "run", run_under_load):
        result = CliRunner().invoke(loobench, words.split(), catch_exceptions=False)
    if load:
        load.clear()
    if result.exit_code not in (0, 1):
        raise SystemExit(result.output)
    return json.loads(result.stdout)


def main() -> None:
    """Print each try, and then the counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tries", type=int, default=20)
    tries = parser.parse_args().tries
    context = multiprocessing.get_context("spawn")
    wanted = context.Event()
    context.Process(target=load_in_bursts, args=[wanted], daemon=True).start()
    conditions = list(product(["no added load", "bursts"], ["identical", "slowed"]))
    tallies = {condition: Counter[str]() for condition in conditions}
    ratios: dict[tuple[str, str], list[float]] = {condition: [] for condition in conditions}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        make_repository()
        for number, (load, revision) in product(range(1, tries + 1), conditions):
            found = one_try(revision, wanted if load == "bursts" else None)
            named = sum("/ subject /" in cell for cell in found["regressions"])
            tallies[load, revision].update(
                {
                    "alarms": found["failed"],
                    "learner named": named > 0,
                    "both its cells named": named == 2,
                    "another learner named": named < len(found["regressions"]),
                }
            )
            ratios[load, revision] += [
                cell["ratio"]["value"] for cell in found["cells"] if "/ subject /" in cell["name"]
            ]
            shown = " ".join(f"{cell['ratio']['value']:.3f}{'!' if cell['slower'] else ''}" for cell in found["cells"])
            print(f"try {number}, {load}, {revision}: {shown}", flush=True)
    for condition, tally in tallies.items():
        counts = "; ".join(f"{outcome} {count:d} of {tries}" for outcome, count in tally.items())
        print(
            f"{', '.join(condition)}: {counts}; the learner's median ratio {statistics.median(ratios[condition]):.3f}"
        )


if __name__ == "__main__":
    main()
