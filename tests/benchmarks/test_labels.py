"""LOO-StabCP for labels, with 10 classes, beside full conformal prediction."""

import tracemalloc

import pytest

from loobench import Query, Training
from loobench.datasets.labelled import Mixture
from loobench.learners import RLM
from loobench.methods import LabelFull, LabelLeaveOneOutStable

METHODS = {"loo-stab": LabelLeaveOneOutStable(), "full": LabelFull(score="margin")}


def solve(name, data):
    train = Training.of(RLM(), data.X, data.y, 0, has_labels=True)
    return METHODS[name].checked_labels(train, METHODS[name].fit(train), Query(data.X_test), 0.1)


@pytest.mark.parametrize(("name", "rows"), [("full", 1000), *(("loo-stab", 10**power) for power in (3, 4, 5))])
def test_labels(benchmark, name, rows):
    data = Mixture(classes=10, separation=3.0).checked_sample(rows, rows, seed=0)
    sets = benchmark.pedantic(solve, [name, data], rounds=3 if name == "full" else 7, warmup_rounds=1)
    tracemalloc.start()
    solve(name, data)
    benchmark.extra_info |= {"peak_bytes": tracemalloc.get_traced_memory()[1], "size": float(sets.sizes().mean())}
    tracemalloc.stop()
    assert sets.contains(data.y_test).mean() > 0.87
    assert sets.sizes().mean() < 2
