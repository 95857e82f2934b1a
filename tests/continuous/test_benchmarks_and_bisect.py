"""Benchmarks side by side, and `bisect`. A benchmark's timer is made up here, so that no machine's noise decides."""

import json
from pathlib import Path

import pytest

from support.repositories import commit, contents, git
from support.runs import MEAN_PLUGIN, cli, write, write_mean_suite

pytestmark = pytest.mark.slow
BENCHMARKS = """
import pytest
import subject

now = [0.0]

def clock():
    now[0] += 1e-7
    return now[0]

def spend(seconds):
    now[0] += seconds

@pytest.fixture(scope="module")
def prepared():
    print("prepared", file=open(LOG, "a"))

@pytest.mark.benchmark(timer=clock)
@pytest.mark.parametrize("fill", [float("nan"), {"a", "b", "c"}], ids=["nan", "set"])
def test_fill(benchmark, prepared, fill):
    benchmark(spend, subject.COST if fill != fill else 0.005)
    benchmark.extra_info |= {"rows": subject.ROWS, "accuracy": 0.9, "note": "text"}

@pytest.mark.benchmark(timer=clock)
def test_frail(benchmark):
    assert subject.WORKS, "it broke"
    benchmark(spend, 0.005)

def test_no_benchmark():
    assert False
"""


def subject(cost=0.005, rows=100, works=True):
    write("subject.py", f"COST, ROWS, WORKS = {cost}, {rows}, {works}")
    write("benchmarks/test_speed.py", f"LOG = {str(Path('../log').absolute())!r}\n{BENCHMARKS}")


def test_benchmarks_run_in_pairs_and_their_numbers_are_gated(scratch):
    subject()
    write("pytest.ini", "[pytest]\naddopts = -n 2 --benchmark-disable")
    commit()
    subject(cost=0.0055, rows=150, works=False)
    before = contents()
    options = ["--tolerance", "rows=10%", "--tolerance", "accuracy=-1%", "--format", "json"]
    words = ["continuous", "main", "--benchmarks", "benchmarks", "--repeats", "6", "--out", "../kept"]
    found = json.loads(cli(*words, *options, status=1).stdout)
    faults = {(each["name"].partition("::")[2], each["quantity"]) for each in found["faults"]}
    assert faults == {
        ("test_fill[nan]", "time"),
        ("test_fill[nan]", "rows"),
        ("test_fill[set]", "rows"),
        ("test_frail", "failure"),
    }
    assert [cell["ratio"]["value"] for cell in found["cells"]] == pytest.approx([1.1, 1.0], abs=1e-3)
    assert list(found["newly_failing"].values()) == ["AssertionError: it broke"]
    assert Path("../log").read_text().split() == ["prepared"] * 2
    assert json.loads(cli("compare", "../kept/base.json", "../kept/new.json", *options, status=1).stdout) == found
    assert contents() == before
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("text", "words", "cause"),
    [
        ("import gone", ["--benchmarks", "test_b.py"], "cannot run the benchmarks: test_b.py: ModuleNotFoundError"),
        ("def test_a(): pass", ["--benchmarks", "test_b.py"], "no test there takes the `benchmark` fixture"),
        ("", ["--benchmarks", "mistyped"], "there is no file or folder mistyped"),
        ("", [], "say what to run"),
    ],
)
def test_benchmarks_that_cannot_run_get_their_cause(text, words, cause):
    write("test_b.py", text)
    commit()
    assert cause in cli("continuous", "main", *words, status=2).stderr


def test_bisect_names_each_culprit_and_steps_over_a_commit_that_does_not_run(scratch):
    commits = []
    for number in range(6):
        subject(cost=0.005 if number < 2 else 0.00575, rows=100 if number < 4 else 200)
        if number == 3:
            write("subject.py", "not Python")
        commits.append(commit(message=f"Step {number}"))
    write("subject.py", "an edit under way")
    before = contents()
    words = ["--benchmarks", "benchmarks", "--repeats", "5", "--tolerance", "rows=1%"]
    result = cli("bisect", commits[0], "main", *words)
    first, slower, second, skipped, last, *rows = result.stdout.splitlines()
    assert first == f"The first bad commit is {commits[2]} Step 2"
    assert "test_fill[nan]: slower, × 1.15" in slower
    assert "one of these" in second
    assert (skipped.strip(), last.strip()) == (f"{commits[3]} Step 3", f"{commits[4]} Step 4")
    assert all("rows 100.0 → 200.0" in line for line in rows) and len(rows) == 2
    assert "Stepping over it" in result.stderr
    assert contents() == before
    assert not list(scratch.iterdir())
    assert "must be an earlier commit" in cli("bisect", "main", commits[0], *words, status=2).stderr


def test_bisect_follows_a_metric_into_a_merged_branch():
    write_mean_suite(repeats=8)
    good = commit()
    git("switch", "-c", "side")
    write("mean.py", MEAN_PLUGIN.replace("y.mean()", "y.mean() + 50"))
    culprit = commit(message="Shift it")
    git("switch", "main")
    commit()
    git("merge", "--no-ff", "-m", "Merge", "side")
    shown = cli("bisect", good, "main", "--suite", "suite.toml", "--threshold", "1e9%").stdout
    assert shown.startswith(f"The first bad commit is {culprit} Shift it\n")
    assert "length" in shown
