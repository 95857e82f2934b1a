"""Whole commands, as a user starts them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import csv

from loobench.store.run import load_run
from support.large import peak_bytes, problem
from support.runs import COMMAND, process, write_mean_suite

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("rows", [10**5, 10**6])
def test_predict(benchmark, rows):
    data = problem(rows)
    for name, X, extra in (("train.csv", data.X, {"y": data.y}), ("new.csv", data.X_test, {})):
        columns = {f"x{k}": X[:, k] for k in range(20)} | extra
        csv.write_csv(pa.table({key: values.round(6) for key, values in columns.items()}), name)
    command = [*COMMAND, "predict", "train.csv", "new.csv", "--target", "y", "--out", "out.csv"]
    benchmark.extra_info["peak_bytes"] = benchmark.pedantic(peak_bytes, command, rounds=3)
    out = pd.read_csv("out.csv", usecols=["lower", "upper"])
    covered = (out["lower"] <= data.y_test) & (data.y_test <= out["upper"])
    assert covered.mean() == pytest.approx(0.9, abs=3 / np.sqrt(rows))


@pytest.mark.parametrize("trials", [10**4, 5 * 10**4, 10**5])
def test_trivial_trials(benchmark, trials):
    """One worker. Starting up, drawing data, the trials themselves and the report all count as overhead."""
    command = [*COMMAND, "run", write_mean_suite(repeats=trials), "--out", "out", "--jobs", 1]
    benchmark.extra_info["peak_bytes"] = benchmark.pedantic(peak_bytes, command)
    assert load_run(Path("out")).tally()["ok"] == trials


@pytest.mark.parametrize("jobs", [1, 2])
def test_paper_suite(benchmark, jobs):
    """The whole suite with its report, after one repeat has filled the compiler's cache."""
    process("run", "paper", "--out", "warm", "--repeats", 1)
    benchmark.pedantic(peak_bytes, [*COMMAND, "run", "paper", "--out", "out", "--jobs", jobs])
    tally = load_run(Path("out")).tally()
    assert tally["failed"] == tally["missing"] == 0
