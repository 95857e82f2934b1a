"""Whole commands, as a user starts them."""

from pathlib import Path

import pandas as pd
import pytest

from loobench.store.run import load_run
from support.large import assert_covers, peak_bytes
from support.large_files import PREDICT, write_tables
from support.runs import COMMAND, process, write, write_suite

pytestmark = pytest.mark.usefixtures("here")

TRIVIAL_PLUGIN = """
import numpy as np
import loobench

class Trivial(loobench.IntervalMethod):
    name = "trivial"
    uses_learner = False

    def predict_sets(self, train, fitted, test, alpha):
        return loobench.PredictionSets.around(np.zeros(len(test.X)), 3.0)

@loobench.hookimpl
def loobench_methods():
    return [Trivial]
"""


@pytest.mark.parametrize("rows", [10**5, 10**6])
def test_predict(benchmark, rows):
    data = write_tables(rows)
    benchmark.extra_info["peak_bytes"] = benchmark.pedantic(peak_bytes, PREDICT, rounds=3)
    assert_covers(pd.read_csv("out.csv", usecols=["lower", "upper"]).to_numpy(), data)


@pytest.mark.parametrize("trials", [10**4, 5 * 10**4, 10**5])
def test_trivial_trials(benchmark, trials):
    """One worker, and a method that fits nothing. Starting up, drawing data and the report count as overhead."""
    write("trivial.py", TRIVIAL_PLUGIN)
    suite = write_suite(top='plugins = "trivial.py"', methods='"trivial"', repeats=trials)
    command = [*COMMAND, "run", suite, "--out", "out", "--jobs", 1]
    benchmark.extra_info["peak_bytes"] = benchmark.pedantic(peak_bytes, command)
    assert load_run(Path("out")).tally()["ok"] == trials


@pytest.mark.parametrize("jobs", [1, 2])
def test_paper_suite(benchmark, jobs):
    """The whole suite with its report, after one repeat has filled the compiler's cache."""
    process("run", "paper", "--out", "warm", "--repeats", 1)
    benchmark.pedantic(peak_bytes, [*COMMAND, "run", "paper", "--out", "out", "--jobs", jobs])
    tally = load_run(Path("out")).tally()
    assert tally["failed"] == tally["missing"] == 0
