"""n = m up to a million rows of 20 features, the fit included, beside MAPIE with scikit-learn's Ridge."""

import sys
from functools import partial

import numpy as np
import pytest
from mapie.regression import CrossConformalRegressor
from sklearn.linear_model import Ridge

from support.large import assert_covers, in_turns, mapie_split, peak_bytes, problem, solve
from support.runs import ROOT


def mapie_cv_plus(data):
    mapie = CrossConformalRegressor(Ridge(), 0.9, method="plus", cv=10, random_state=0)
    return mapie.fit_conformalize(data.X, data.y).predict_interval(data.X_test)[1][:, :, 0]


def intervals_of(name, data):
    peers = {"mapie-split": mapie_split, "mapie-cv-plus": mapie_cv_plus}
    return peers[name](data) if name in peers else solve(name, data)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        *((name, 10**power) for power in (4, 5, 6) for name in ("mapie-split", "gradient", "curvature")),
        ("mapie-cv-plus", 10**4),
        *(("full-exact", 10**power) for power in (4, 5, 6)),
    ],
)
def test_intervals(benchmark, name, rows):
    data = problem(rows)
    rounds = 3 if name == "mapie-cv-plus" else max(7, 10**6 // rows)
    intervals = benchmark.pedantic(intervals_of, [name, data], rounds=rounds, warmup_rounds=1)
    benchmark.extra_info["length"] = float(np.mean(np.diff(intervals)))
    assert_covers(intervals, data)


@pytest.mark.parametrize(
    ("name", "other", "rows"),
    [
        ("gradient", "mapie-split", 10**6),
        ("curvature", "mapie-split", 10**6),
        ("full-exact", "curvature", 10**3),
        ("full-exact", "curvature", 10**6),
    ],
)
def test_alternated(benchmark, name, other, rows):
    """Two methods take turns, so that the machine's drift cancels in their ratio."""
    data = problem(rows)
    calls = (partial(intervals_of, method, data) for method in (name, other))
    intervals, seconds, other_seconds = in_turns(benchmark, *calls, rounds=max(21, 10**5 // rows))
    benchmark.extra_info["ratio"] = float(np.median(seconds / other_seconds))
    assert_covers(intervals, data)


@pytest.mark.parametrize("rows", [10**5, 10**6])
def test_screening(benchmark, rows):
    data = problem(rows)
    p_values = benchmark.pedantic(solve, ["loo-cfbh", data], rounds=5, warmup_rounds=1)
    assert np.mean((p_values <= 0.1) & (data.y_test <= 0)) == pytest.approx(0.1, abs=3 / np.sqrt(rows))


@pytest.mark.parametrize("name", ["gradient", "curvature", "loo-cfbh"])
def test_memory(benchmark, name):
    """The whole process counts: the interpreter, the data and drawing it."""
    peak = benchmark.pedantic(peak_bytes, [sys.executable, "-m", "support.large", name], {"cwd": ROOT / "tests"})
    benchmark.extra_info["peak_bytes"] = peak
    assert peak > 8 * 21 * 2e6, "the data alone is larger, so the measurement is wrong"
