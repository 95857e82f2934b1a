"""Measure how often `loobench compare` alarms, with and without a slowdown, on a machine that is busy half the time.

Each round makes three runs on one worker: a base, the same code again, and the code with loo-stab 1.5 times slower.
"""

import multiprocessing
import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from loobench.analysis.compare import compare
from loobench.api.suites import request_run
from loobench.runner.execution import RunOptions, execute
from loobench.store.database import locked
from loobench.store.run import Run, load_run

ROUNDS = 20
SUITE = """
plugins = "subject.py"

[[experiment]]
name = "trial"
repeats = 30
m = 100
datasets = ["boston", { name = "linear", d = 20 }]
learners = ["rlm", "sgd"]
methods = ["full", "split", "ro-stab", "subject"]
"""
PLUGIN = """
import time
import loobench
from loobench.methods import LeaveOneOutStable

def stretched(call, *arguments):
    start = time.perf_counter()
    result = call(*arguments)
    end = start + {factor} * (time.perf_counter() - start)
    while time.perf_counter() < end:
        pass
    return result

class Subject(LeaveOneOutStable):
    name = "subject"

    def fit(self, train):
        return stretched(super().fit, train)

    def predict_sets(self, *arguments):
        return stretched(super().predict_sets, *arguments)

@loobench.hookimpl
def loobench_methods():
    return [Subject]
"""


def load_half_the_time() -> None:
    """Work and rest in turn, for spells from shorter than a run to longer."""
    matrix, values = np.ones((300, 300)), np.ones(4_000_000)
    while True:
        spell = random.uniform(0.5, 8)
        end = time.monotonic() + spell
        while time.monotonic() < end:
            np.einsum("ij,jk", matrix, matrix)
            values *= 1.0
        time.sleep(spell)


def run(folder: Path, name: str, factor: float) -> Run:
    (folder / "subject.py").write_text(PLUGIN.format(factor=factor))
    request = request_run(folder / "suite.toml", folder / name, RunOptions(jobs=1, fresh=True))
    with locked(request.folder):
        execute(request.plan, request.folder, request.options, request.command, lambda *_: None)
    return load_run(request.folder)


def main() -> None:
    load = multiprocessing.get_context("spawn").Process(target=load_half_the_time, daemon=True)
    load.start()
    tally = Counter[str]()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "suite.toml").write_text(SUITE)
        for number in range(1, ROUNDS + 1):
            base = run(folder, "base", 1.0)
            same = compare(base, run(folder, "same", 1.0)).regressions
            slowed = compare(base, run(folder, "slowed", 1.5)).regressions
            named = sum("/ subject " in cell for cell in slowed)
            tally["unchanged code: alarms"] += bool(same)
            tally["slowed code: alarms that name the method"] += bool(named)
            tally["slowed code: all four of its cells are named"] += named == 4
            tally["slowed code: another method is named too"] += named < len(slowed)
            print(f"round {number}: unchanged {same}; slowed {named} of 4 cells, and {len(slowed) - named} others")
    load.terminate()
    for outcome, count in tally.items():
        print(f"{outcome}: {count} of {ROUNDS}")


if __name__ == "__main__":
    main()
