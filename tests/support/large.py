"""The large problems of the benchmarks. Run as a program, it solves one, so that its memory can be measured."""

import subprocess
import sys
import time

import numpy as np

from loobench.datasets.synthetic import Linear
from loobench.learners import RLM
from loobench.methods import FullExact, LeaveOneOutScreen, LeaveOneOutStable
from support.problems import p_values_of, sets_of

# A process starts with its parent's peak, so a small one in between does the measuring.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def peak_bytes(*command, cwd=None):
    """Run a command, and return the largest resident size of any of its processes."""
    words = [sys.executable, "-c", _MEASURE, *map(str, command)]
    return int(subprocess.run(words, check=True, stdout=subprocess.PIPE, cwd=cwd).stdout.split()[-1])


def in_turns(benchmark, work, other, clock=time.perf_counter, **rounds):
    """Benchmark ``work``, with ``other`` before each round. Return its result, and each one's seconds."""
    seconds = {work: [], other: []}

    def timed(call):
        start = clock()
        result = call()
        seconds[call].append(clock() - start)
        return result

    def time_other():
        timed(other)

    result = benchmark.pedantic(lambda: timed(work), setup=time_other, **rounds)
    return result, np.array(seconds[work]), np.array(seconds[other])


def assert_covers(intervals, data):
    lower, upper = intervals.T
    coverage = np.mean((lower <= data.y_test) & (data.y_test <= upper))
    assert abs(coverage - 0.9) <= 3 / np.sqrt(len(lower)), coverage


def problem(rows):
    return Linear(d=20).checked_sample(rows, rows, seed=0)


def mapie_split(data):
    from mapie.regression import SplitConformalRegressor
    from sklearn.linear_model import Ridge

    cut = len(data.y) * 7 // 10
    mapie = SplitConformalRegressor(Ridge(), 0.9, prefit=False).fit(data.X[:cut], data.y[:cut])
    return mapie.conformalize(data.X[cut:], data.y[cut:]).predict_interval(data.X_test)[1][:, :, 0]


def solve(name, data):
    if name == "loo-cfbh":
        return p_values_of(LeaveOneOutScreen(), RLM(), data)
    if name == "full-exact":
        return sets_of(FullExact(), RLM(), data).hull()
    return sets_of(LeaveOneOutStable(), RLM(bound=name), data).hull()


if __name__ == "__main__":
    solve(sys.argv[1], problem(10**6))
