"""Weighted methods, alternated with their unweighted selves on the same rows. The fit is included."""

from functools import partial

import numpy as np
import pytest

from loobench.datasets.shifted import Tilted
from loobench.datasets.synthetic import Linear
from loobench.learners import RLM
from loobench.methods import FullExact, LeaveOneOutStable
from loobench.tasks import Intervals
from support.large import assert_covers, in_turns


class Untouched(Tilted):
    """Test rows as the base gives them, since drawing a million from a larger pool would take gigabytes."""

    def sample(self, n, m, rng):
        data = self.base.sample(n, m, rng)
        weights = {"weights": self._weights(data.X), "test_weights": self._weights(data.X_test)}
        return type(data)(data.X, data.y, data.X_test, data.y_test, **weights)


def intervals(method, learner, data):
    task = Intervals()
    return task.answers(method, task.training(data, learner, 0), task.query(data, method), [0.1])[0].hull()


@pytest.mark.parametrize(
    ("cls", "bound", "rows"),
    [(LeaveOneOutStable, "gradient", 10**6), (LeaveOneOutStable, "curvature", 10**6), (FullExact, "curvature", 10**5)],
)
def test_weighted(benchmark, cls, bound, rows):
    data = Untouched(base=Linear(d=20)).checked_sample(rows, rows, 0)
    calls = (partial(intervals, cls(weighted=weighted), RLM(l2=0.01, bound=bound), data) for weighted in (True, False))
    found, seconds, plain_seconds = in_turns(benchmark, *calls, rounds=9, warmup_rounds=1)
    benchmark.extra_info["ratio"] = float(np.median(seconds / plain_seconds))
    # The noise is the same for every row, so the weights hardly matter to the coverage.
    assert_covers(found, data)
