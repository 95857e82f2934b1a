"""What loobench adds to the bare work: on the clock, in an estimator, and by checking the new rows."""

from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from loobench import ConformalRegressor, conformal_rank, run_suite
from loobench.datasets.synthetic import Linear
from loobench.learners import RLM
from loobench.methods import LeaveOneOutStable, Split
from loobench.runner.timing import timed
from loobench.tasks import Intervals
from support.large import assert_covers, in_turns, mapie_split, problem


def bare_split(learner, data):
    order = np.random.default_rng(0).permutation(len(data.y))
    fitting, scored = order[:70], order[70:]
    model = learner.fit(data.X[fitting], data.y[fitting], 0)
    scores, rank = np.abs(data.y[scored] - model.predict(data.X[scored])), conformal_rank(len(scored), 0.1)
    radius, centres = np.partition(scores, rank - 1)[rank - 1], model.predict(data.X_test)
    return centres - radius, centres + radius


def bare_loo_stab(learner, data):
    """Algorithm 1 with the whole matrix of τ, which at this size is the quickest way."""
    model = learner.fit(data.X, data.y, 0)
    bound = learner.leave_one_out(model, data.X, data.y, data.X_test)
    scores = np.abs(data.y - model.predict(data.X)) + np.outer(bound.scale, bound.train)
    rank, centres = conformal_rank(len(data.y), 0.1), model.predict(data.X_test)
    radius = np.partition(scores, rank - 1, axis=1)[:, rank - 1] + bound.test * bound.scale
    return centres - radius, centres + radius


@pytest.mark.parametrize("name", ["split", "loo-stab"])
def test_clock(benchmark, name):
    method, bare = {"split": (Split(), bare_split), "loo-stab": (LeaveOneOutStable(), bare_loo_stab)}[name]
    task, learner, data = Intervals(), RLM(l2=2.0, bound="paper"), Linear(d=100).checked_sample(100, 100, 0)
    test, on_the_clock = task.query(data, method), []

    def work():
        sets, seconds, _ = timed(lambda: task.answers(method, task.training(data, learner, 0), test, [0.1])[0])
        on_the_clock.append(seconds)
        return sets

    sets, _, bare_seconds = in_turns(benchmark, work, partial(bare, learner, data), rounds=2000)
    benchmark.extra_info["ratio"] = float(np.median(np.array(on_the_clock) / bare_seconds))
    benchmark.extra_info["seconds"] = float(np.median(on_the_clock))
    lower, upper = bare(learner, data)
    assert sets.lengths().mean() == pytest.approx(np.mean(upper - lower), rel=1e-9 if name == "loo-stab" else 0.5)


def test_clock_in_a_real_run(benchmark, tmp_path):
    """A trial's few calls find cold caches, where a loop of the bare steps does not."""
    learner, data = RLM(l2=2.0, bound="paper"), Linear(d=100).checked_sample(100, 100, 0)
    rows = run_suite("paper", tmp_path, only="simulation", repeats=20, report=False)
    seconds = rows.query("method == 'split' and learner == 'rlm'")["seconds"]
    benchmark(bare_split, learner, data)
    benchmark.extra_info["ratio"] = float(seconds.median() / benchmark.stats["median"])
    assert seconds.count() == 40


def estimated(data, bound="curvature", method="loo-stab", **settings):
    model = ConformalRegressor(RLM(bound=bound), method, prepare=False, random_state=0, **settings)
    return model.fit(data.X, data.y).predict_interval(data.X_test)


@pytest.mark.parametrize("way", ["gradient", "curvature", "full-exact"])
@pytest.mark.parametrize("threads", [1, 2])
def test_estimator_beside_mapie(benchmark, way, threads):
    data, settings = problem(10**6), {"method" if way == "full-exact" else "bound": way}
    calls = partial(estimated, data, auto_check=False, **settings), partial(mapie_split, data)
    with threadpool_limits(threads):
        intervals, seconds, mapie_seconds = in_turns(benchmark, *calls, rounds=15)
    benchmark.extra_info["ratio"] = float(np.median(seconds / mapie_seconds))
    assert_covers(intervals, data)


@pytest.mark.parametrize("rows", [500, 10**6])
def test_automatic_check(benchmark, rows):
    data = problem(rows)
    calls = (partial(estimated, data, auto_check=is_on) for is_on in (True, False))
    intervals, seconds, unchecked = in_turns(benchmark, *calls, rounds=200 if rows < 10**6 else 15)
    benchmark.extra_info["ratio"] = float(np.median(seconds / unchecked))
    benchmark.extra_info["added"] = float(np.median(seconds - unchecked))
    assert_covers(intervals, data)
