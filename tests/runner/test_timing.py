"""The harness's clock is replaced by one that only the test's own code advances, so nothing here is timed."""

import pytest

from loobench.runner import timing
from support.runs import store_run, write, write_mean_suite, write_suite


@pytest.fixture(autouse=True)
def never_queued(monkeypatch):
    monkeypatch.setattr("loobench.runner.contention.queued_seconds", lambda: 0.0)


FAKE_CLOCK = """
import loobench.runner.timing

now, compiled = [0.0], []

def read():
    now[0] += 1e-9
    return now[0]

def fit():
    loobench.runner.timing.method_clock = read
    loobench.runner.contention.queued_seconds = lambda: 0.0
    now[0] += 0.01 if compiled else 1.0
    compiled.append(True)
"""


@pytest.mark.slow
def test_a_slow_first_call_is_not_reported_in_any_worker(here):
    write("fake_clock.py", FAKE_CLOCK)
    run, _ = store_run(write_mean_suite("import fake_clock; fake_clock.fit()", repeats=8), jobs=2)
    assert run.results["seconds"].tolist() == pytest.approx([0.01] * 8, abs=1e-6)


def test_short_calls_are_repeated_and_a_stall_is_outvoted(monkeypatch):
    now, costs = [0.0], iter([5e-3, 1e-5, 1e-5])

    def work():
        now[0] += next(costs)

    monkeypatch.setattr(timing, "method_clock", lambda: now[0])
    assert timing.measure(work, usual=1.0).seconds == pytest.approx(1e-5)


@pytest.mark.parametrize(
    ("costs", "calls", "seconds"), [([5.2e-3], 1, 5.2e-3), ([8e-3, 5.1e-3], 2, 5.1e-3), ([8e-3, 6e-3, 4e-3], 3, 6e-3)]
)
def test_a_call_that_agrees_with_the_last_time_is_not_repeated(monkeypatch, costs, calls, seconds):
    made = []
    monkeypatch.setattr(timing, "method_clock", lambda: sum(made))
    assert timing.measure(lambda: made.append(costs[len(made)]), usual=5e-3).seconds == pytest.approx(seconds)
    assert len(made) == calls


@pytest.mark.parametrize(
    ("usual", "costs", "seconds"),
    [
        (5e-4, [5.2e-4, 4.9e-4], 4.9e-4),
        (5e-4, [5.2e-4, 9e-4, 4.8e-4], 5.2e-4),
        (2e-4, [2.6e-4, 2.1e-4, 2e-4, 1.9e-4, 1.8e-4], 2e-4),
    ],
)
def test_below_a_millisecond_only_a_warm_and_watched_call_stands_alone(monkeypatch, usual, costs, seconds):
    made = []
    monkeypatch.setattr(timing, "method_clock", lambda: sum(made))
    assert timing.measure(lambda: made.append(costs[len(made)]), usual=usual).seconds == pytest.approx(seconds)
    assert made == costs


def test_the_harness_counts_the_work_of_one_call(here):
    run, _ = store_run(
        write_suite(methods='["oracle", { name = "full", search = "grid" }, "split", "ro-stab", "loo-stab"]', repeats=1)
    )
    n, m = 40, 10
    assert run.results.set_index("method")[["fits", "predictions", "bounds"]].T.to_dict("list") == {
        "oracle": [m, (n + 1) * m, 0],
        "full": [100 * m, 100 * (n + 1) * m, 0],
        "split": [1, 12 + m, 0],
        "ro-stab": [m, (n + 1) * m, (n + 1) * m],
        "loo-stab": [1, n + m, (n + 1) * m],
    }


def test_workers_have_one_thread(here, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    pools = "import numba, threadpoolctl; counts = [pool['num_threads'] for pool in threadpoolctl.threadpool_info()]"
    run, _ = store_run(write_mean_suite(f"{pools}; raise ValueError({{numba.get_num_threads(), *counts}})"))
    assert run.results["message"][0].startswith("ValueError: {1}")


def test_a_long_stall_in_the_first_call_of_short_work_is_outvoted(monkeypatch):
    readings = iter([0.0, 0.05, 1.0, 1.001, 2.0, 2.001])
    monkeypatch.setattr(timing, "method_clock", lambda: next(readings))
    assert timing.measure(lambda: None, usual=0.001).seconds == pytest.approx(0.001)


@pytest.mark.parametrize(("warm", "cost", "calls"), [(True, 1.0, 1), (False, 1.0, 2), (True, 0.02, 2)])
def test_only_a_long_call_of_a_warm_method_is_timed_at_once(monkeypatch, warm, cost, calls):
    made = []
    monkeypatch.setattr(timing, "method_clock", lambda: cost * len(made))
    assert timing.measure(lambda: made.append(1), usual=None, warm=warm).seconds == pytest.approx(cost)
    assert len(made) == calls
