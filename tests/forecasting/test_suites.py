"""Forecasting in the benchmark: recorded series, their intervals, their leaderboards and their figure."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import loobench
from loobench.analysis.intervals import mean_of
from loobench.runner.trial import _block_means
from support.runs import cli, write, write_suite

PLUGIN = """
import numpy as np
import loobench

class Walk(loobench.SeriesDataset):
    name = "walk"
    number: int = 0

    def load(self):
        return loobench.Series(np.random.default_rng(self.number).normal(size=2000).cumsum())

class Known(Walk):
    name = "known"
    is_tuned_on = True

@loobench.hookimpl
def loobench_datasets():
    return [Walk, Known]
"""
CLAIM = """
[[claim]]
text = "The last value is a fair forecast of a random walk."
tuned = false
method = "rolling"
against = "auto"
metric = "winkler"
ratio = "< 1.5"
"""


@pytest.mark.slow
def test_recorded_series_run_once_and_are_judged_by_blocks(here):
    write("walks.py", PLUGIN)
    write_suite(
        top='plugins = ["walks.py"]' + CLAIM,
        task='"forecasting"',
        horizon=2,
        n=None,
        m=None,
        datasets='[{ name = "walk", sweep.number = [0, 1, 2] }, { name = "known", sweep.number = [3, 4] }]',
        methods='["auto", { name = "rolling", forecast = "last" }]',
    )
    cli("run", "suite.toml", "--out", "out", "--jobs", 1)
    run = loobench.load_run("out")
    assert len(run.results) == 10 and (run.results["status"] == "ok").all()

    steps = run.answers(dataset="walk(number=1)", method="auto")
    lengths = steps["upper"] - steps["lower"]
    scores = lengths + 20 * ((steps["lower"] - steps["y"]).clip(0) + (steps["y"] - steps["upper"]).clip(0))
    blocks = scores.to_numpy().reshape(10, 100).mean(axis=1)
    row = run.summary.query("dataset == 'walk(number=1)' and method == 'auto'").iloc[0]
    assert row["winkler_mean"] == pytest.approx(scores.mean())
    assert (row["winkler_low"], row["winkler_high"]) == pytest.approx(
        stats.ttest_1samp(blocks, 0).confidence_interval()
    )
    covered = steps["y"].between(steps["lower"], steps["upper"])
    assert row["worst_window_coverage_mean"] == pytest.approx(covered.rolling(100).mean().min())

    (claim,) = pd.read_csv("out/claims.csv").itertuples()
    assert (claim.settings, claim.verdict) == (3, "holds") and claim.low < claim.high
    assert run.leaderboard.groupby("tuned")["tables"].max().to_dict() == {False: 3, True: 2}
    assert Path("out/figures/e.bands.png").exists()


def test_intervals_from_blocks_allow_for_serial_dependence():
    draws = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(400, 1103)))[:, 100:]
    by_blocks = np.mean([mean_of(np.array(_block_means(each))).excludes_zero for each in draws])
    by_steps = np.mean([mean_of(each).excludes_zero for each in draws])
    assert by_blocks < 0.1 and by_steps > 0.5
    assert np.mean(_block_means(draws[0])) == pytest.approx(draws[0].mean())
