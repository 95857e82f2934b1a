"""Steps and creep over a whole history."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from loobench.analysis.change_points import changes_in
from support.records import cell, made_run, noisy
from support.repositories import commit, git
from support.runs import cli, write

pytestmark = pytest.mark.usefixtures("here")
LEAST, RISK = np.log(1.05), 0.025


def saved(folder, number, median, node="hostname", python="3.11.9", commit_info=None, started=None):
    stats = {"median": median, "iqr": median / 50, "rounds": 30}
    content = {
        "machine_info": {"node": node, "system": "Linux", "python_version": python},
        "commit_info": commit_info or {"id": "unversioned", "time": None},
        "datetime": started or f"2026-01-01T00:{number:02}:00",
        "benchmarks": [{"fullname": "t", "extra_info": {"probe_seconds": 1e-4}, "stats": stats}],
    }
    write(f"{folder}/{number:04}.json", json.dumps(content))


def marked(times):
    for number, median in enumerate(times):
        saved(".benchmarks/Linux-CPython-3.11-64bit", number, median)
    return cli("history", ".benchmarks").stdout.splitlines()[:-1]


def test_a_step_that_no_pair_of_neighbours_shows_is_found():
    (line,) = marked(noisy(1, 0.015, 0, 30) * np.where(np.arange(30) < 18, 1, 1.08))
    assert line.startswith("0018.json: t: time × 1.0")


def test_a_creep_is_found_and_drawn():
    (line,) = marked(noisy(1, 0.02, 0, 30) * 1.01 ** np.arange(30))
    assert line.startswith("0029.json: t: time × 1.3") and line.endswith("creeping since 0000.json (worse)")
    assert 'class="creep worse"' in Path("reports/history.html").read_text()


@pytest.mark.parametrize(("at", "lines"), [(10, 0), (19, 1)])
def test_one_slow_run_is_a_stall_unless_it_is_the_latest(at, lines):
    assert len(marked(noisy(1, 0.01, 0, 20) * np.where(np.arange(20) == at, 2, 1))) == lines


def test_a_metric_that_creeps_within_its_tolerance_is_found():
    for number in range(6):
        made_run(f"runs/{number}", cell("a", length=3 * 1.00008**number), started=f"2026-01-0{number + 1}T00:00:00")
    assert "length 3.000 → 3.001, creeping since 0 (worse)" in cli("history", "runs").stdout


@pytest.mark.parametrize("other", [{"node": "other"}, {"python": "3.12.1"}])
def test_each_machine_and_python_has_its_own_trend(other):
    for number in range(4):
        saved(f"all/{number % 2}", number, 1 + number % 2, **other if number % 2 else {})
    shown = cli("history", "all").stdout
    assert (shown.count("2 runs:"), "step changes: 0" in shown) == (2, True)
    assert "hostname" not in Path("reports/history.html").read_text()


def test_hosts_that_are_new_each_time_are_one_machine():
    for number in range(4):
        saved("all", number, 1 + number // 2, node=f"runner-{number}")
    assert "step changes: 1" in cli("history", "all").stdout


def test_commits_of_one_second_are_in_the_order_of_git():
    git("init")
    first, second = ({"id": commit(), "time": "2026-01-01T00:00:00+00:00"} for _ in range(2))
    saved("all", 0, 2.0, commit_info=second)
    saved("all", 1, 1.0, commit_info=first)
    assert "0000.json: t: time × 2.00 (worse)" in cli("history", "all").stdout
    for name, ancestors, length in (("a", 2, 4), ("b", 1, 3)):
        state = {"commit": name * 40, "date": first["time"], "ancestors": ancestors}
        made_run(f"runs/{name}", cell("m", length=length), git={"suite": state, "loobench": None})
    assert "length 3.000 → 4.000 (worse)" in cli("history", "runs").stdout


@pytest.mark.parametrize("length", [8, 30, 100])
def test_few_flat_histories_are_marked_though_their_noise_is_large_and_has_long_tails(length):
    flat = 0.05 * np.random.default_rng(0).standard_t(4, (300, length))
    assert sum(any(changes_in(each, LEAST, RISK)) for each in flat) <= stats.binom.ppf(0.99, 300, 0.05)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(4, 9), st.sampled_from([-0.3, -0.1, 0.1, 0.5])), min_size=2, max_size=4))
def test_clean_steps_are_found_exactly(pieces):
    lengths, rises = np.array(pieces).T
    found = list(changes_in(np.repeat(rises.cumsum(), lengths.astype(int)), LEAST, RISK))
    assert [each.end for each in found] == lengths.cumsum()[:-1].tolist()
    assert [each.size for each in found] == pytest.approx(rises[1:])
