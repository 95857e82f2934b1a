"""auto on a million rows, in a process of its own so that its memory can be measured."""

import sys

from support.large import peak_bytes
from support.runs import ROOT

PROGRAM = """
from loobench import ConformalRegressor
from loobench.datasets.synthetic import Friedman

data = Friedman(d=20).checked_sample(10**6, 10**5, seed=0)
sets = ConformalRegressor(method="auto", random_state=0).fit(data.X, data.y).predict_sets(data.X_test)
assert abs(sets.contains(data.y_test).mean() - 0.9) < 0.02
assert sets.lengths().mean() < 1.2 * Friedman().optimal_length(0.1)
"""


def test_auto(benchmark):
    benchmark.extra_info["peak_bytes"] = benchmark.pedantic(peak_bytes, [sys.executable, "-c", PROGRAM], {"cwd": ROOT})
