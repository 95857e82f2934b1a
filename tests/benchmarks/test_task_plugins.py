"""Five outputs at once, beside five single responses."""

import sys
from functools import partial

import numpy as np
import pytest

from support.large import in_turns, peak_bytes

PROGRAM = """
import numpy as np
from loobench import ConformalPredictor

def table(task):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200_000, 20))
    Y = X[:, :5] + rng.standard_normal((200_000, 5)) + rng.standard_normal((200_000, 1))
    return X, Y > 0.5 if task == "multi-label" else Y

def answer(task, X, y):
    return ConformalPredictor(task, "loo-stab", random_state=0).fit(X[:100_000], y[:100_000]).predict(X[100_000:])
"""


@pytest.mark.parametrize("task", ["regions", "multi-label"])
def test_five_outputs(benchmark, task):
    exec(PROGRAM, names := {})
    (X, Y), answer = names["table"](task), names["answer"]
    together, singly = partial(answer, task, X, Y), lambda: [answer("intervals", X, 1.0 * y) for y in Y.T]
    found, seconds, single_seconds = in_turns(benchmark, together, singly, rounds=3)
    benchmark.extra_info["ratio"] = float(np.median(seconds / single_seconds))
    benchmark.extra_info["peak_bytes"] = peak_bytes(
        sys.executable, "-c", f"{PROGRAM}\nanswer({task!r}, *table({task!r}))"
    )
    Y = Y[100_000:]
    kept = found.contains(Y) if task == "regions" else 1 - (Y & ~found).sum(axis=1) / np.maximum(Y.sum(axis=1), 1)
    assert kept.mean() == pytest.approx(0.9, abs=0.005)
