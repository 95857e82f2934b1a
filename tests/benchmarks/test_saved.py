"""A saved model: its size, one row's time, and the memory of ``apply`` on a million rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import loobench
from support.large import peak_bytes
from support.large_files import PREDICT, write_tables
from support.runs import COMMAND, process

pytestmark = pytest.mark.usefixtures("here")


def test_file_of_auto(benchmark):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1001, 70))).add_prefix("x")
    y = X["x0"] + np.sin(2 * X["x1"]) + rng.normal(size=1001)
    model = loobench.ConformalRegressor(method="auto", random_state=0).fit(X[:1000], y[:1000])
    model.save("a.loobench")
    loaded = loobench.load("a.loobench")
    found = benchmark.pedantic(loaded.predict_interval, [X[1000:]], rounds=50, warmup_rounds=1)
    benchmark.extra_info["file_bytes"] = Path("a.loobench").stat().st_size
    assert np.array_equal(found, model.predict_interval(X[1000:]))


@pytest.mark.parametrize("training_rows", [10**4, 10**6])
def test_apply(benchmark, training_rows):
    write_tables(10**6)
    Path("train.csv").write_text("".join(Path("train.csv").read_text().splitlines(keepends=True)[: training_rows + 1]))
    words = [word for word in PREDICT[len(COMMAND) :] if word not in ("new.csv", "--out", "out.csv")]
    process(*words, "--save", "a.loobench")
    command = [*COMMAND, "apply", "a.loobench", "new.csv", "--out", "out.csv"]
    benchmark.extra_info["peak_bytes"] = benchmark.pedantic(peak_bytes, command, rounds=1)
    assert (
        pd.read_csv("out.csv", usecols=["lower", "upper"], engine="pyarrow").eval("upper - lower") > 0
    ).sum() == 10**6
