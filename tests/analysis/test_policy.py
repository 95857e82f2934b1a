"""Tolerances, accepted changes, and what a verdict says."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support.records import cell, made_run, noisy
from support.runs import cli, store_run, write, write_mean_suite, write_suite

pytestmark = pytest.mark.usefixtures("here")
LENGTHS = noisy(2.76, 0.1, 0)


def verdict(*options, status=0):
    return cli("compare", "base", "new", *options, status=status).stdout


def test_a_tiny_change_is_tolerated_and_is_legible_where_it_fails():
    made_run("base", cell("a", length=LENGTHS))
    made_run("new", cell("a", length=LENGTHS + 2e-5))
    assert "within tolerance" in verdict()
    old, new, share = re.search(
        r"length (\S+) → (\S+) \((\S+)%, worse", verdict("--tolerance", "length=0", status=1)
    ).groups()
    assert float(new) > float(old)
    assert float(share) == pytest.approx(100 * 2e-5 / LENGTHS.mean(), rel=0.05)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ([], 1),
        (["--tolerance", "length=3%", "--tolerance", "coverage=0.03"], 0),
        (["--tolerance", "length=1%", "--tolerance", "coverage=0.03"], 1),
        (["--tolerance", "length=0.03", "--tolerance", "coverage=0.01"], 1),
        (["--accept", "length", "--accept", "coverage"], 0),
        (["--accept", "length"], 1),
        (["--accept", "length:a", "--accept", "coverage: rlm / a-2"], 0),
        (["--accept", "a"], 1),
        (["--accept", "rlm"], 0),
        (["--accept", ""], 1),
        (["--tolerance", "lenght=3%"], 2),
        (["--tolerance", "length=3"], 2),
        (["--tolerance", "length"], 2),
    ],
)
def test_tolerances_and_accepted_changes(options, status):
    made_run("base", cell("a", length=LENGTHS), cell("a-2"))
    made_run("new", cell("a", length=LENGTHS * 1.02), cell("a-2", coverage=0.88))
    shown = verdict(*options, status=status)
    assert status == 2 or "(+2.00%" in shown


def test_an_accepted_change_is_shown_and_one_that_names_nothing_is_told():
    made_run("base", cell("a"), cell("gone"))
    made_run("new", cell("a", length=4))
    assert "say so with --accept length --accept lost" in verdict("--strict", status=1)
    shown = verdict("--strict", "--accept", "length", "--accept", "lost", "--accept", "time", "--format", "markdown")
    assert "### Accepted as meant\n\n- e / data / rlm / a (n=100, m=50, alpha=0.1): length 3.000 → 4.000" in shown
    assert "'time' names nothing that got worse" in shown


@pytest.mark.slow
def test_a_suite_sets_tolerances_and_the_command_line_overrides_them():
    for out, shift in (("base", 0), ("new", 50)):
        write_mean_suite(repeats=6)
        write("mean.py", Path("mean.py").read_text().replace("y.mean()", f"y.mean() + {shift}"))
        write(
            "suite.toml",
            'tolerance = { length = "1e6%", time = "1e9%", coverage = 1 }\n' + Path("suite.toml").read_text(),
        )
        store_run(out=out)
    assert "within tolerance" in verdict()
    verdict("--tolerance", "length=1%", status=1)


@pytest.mark.parametrize(
    ("table", "cause"), [("{ lenght = 0.1 }", "Did you mean 'length'"), ("{ length = 5 }", "5% or 500%")]
)
def test_a_suites_bad_tolerance_is_refused(table, cause):
    write_suite(top=f"tolerance = {table}")
    assert cause in cli("run", "suite.toml", "--dry-run", status=2).stderr


def test_a_verdict_names_its_commits_and_suite_and_its_figures_agree():
    for name, factor, commit in (("base", 1, "a" * 40), ("new", 1.14 * np.geomspace(0.4, 2.5, 20), "b" * 40)):
        git = {"suite": {"commit": commit, "date": "2026-01-01T00:00:00", "dirty": False}, "loobench": None}
        made_run(name, cell("a", seconds=np.geomspace(0.02, 0.005, 20) * factor), git=git)
    shown = verdict("--format", "markdown")
    assert "Suite made: new (bbbbbbbb) against base (aaaaaaaa)." in shown
    assert "A slowdown of 1 cell is not settled" in shown.splitlines()[0]
    base, new, ratio = map(float, re.search(r"\| (\S+) ms \| (\S+) ms \| × (\S+) .*not settled", shown).groups())
    assert new / base == pytest.approx(ratio, abs=0.02)


def benchmarks(name, median, rounds=40, probe=None, params=None, **extra):
    stats = {"median": median, "iqr": median / 50 * (rounds > 1), "rounds": rounds}
    extra |= {"probe_seconds": probe} if probe else {}
    return write(
        name, json.dumps({"benchmarks": [{"fullname": "t", "params": params, "extra_info": extra, "stats": stats}]})
    )


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        (float("nan"), float("nan"), 1),
        ("UNSERIALIZABLE[{'a', 'b', 'c'}]", "UNSERIALIZABLE[{'c', 'a', 'b'}]", 1),
        ("UNSERIALIZABLE[{'a', 'b'}]", "UNSERIALIZABLE[{'a', 'c'}]", 0),
    ],
)
def test_equal_parameters_are_comparable_however_they_were_written(old, new, status):
    benchmarks("base", 0.002, params={"fill": old}), benchmarks("new", 0.006, params={"fill": new})
    assert ("slower, × 3.00" if status else "Incomparable") in verdict(status=status)


@pytest.mark.parametrize("probe", [None, 1e-4])
def test_one_round_settles_only_a_large_change(probe):
    benchmarks("base", 2.0, 10, probe), benchmarks("new", 2.3, 1, probe)
    assert "Not settled" in verdict()
    verdict("--strict", status=1)
    benchmarks("base", 2.0, 1, probe), benchmarks("new", 60.0, 1, probe)
    assert "slower, × 30.00" in verdict("--strict", status=1)


def test_without_a_probe_a_small_change_is_not_settled():
    benchmarks("base", 1.0), benchmarks("new", 1.2)
    assert "Not settled" in verdict()
    benchmarks("base", 1.0, probe=1e-4), benchmarks("new", 1.2, probe=1e-4)
    verdict(status=1)


def test_a_median_of_zero_is_read():
    benchmarks("base", 0.0), benchmarks("new", 0.0)
    assert "too quick for the clock" in cli("compare", "base", "new").stderr


@pytest.mark.parametrize(
    ("tolerance", "status"), [("bytes=10%", 1), ("bytes=30%", 0), ("score=-5%", 1), ("score=5%", 0), ("gone=5%", 1)]
)
def test_numbers_in_extra_info_are_gated_on_request(tolerance, status):
    benchmarks("base", 1.0, bytes=1000, score=0.9, gone=1), benchmarks("new", 1.0, bytes=1200, score=0.8)
    verdict()
    verdict("--tolerance", tolerance, status=status)


@pytest.mark.slow
def test_the_pytest_plugin_records_the_probe(monkeypatch):
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    write("test_b.py", "def test_b(benchmark): benchmark.pedantic(sum, [[1]])")
    subprocess.run([sys.executable, "-m", "pytest", "-q", "--benchmark-json=out.json"], check=True, capture_output=True)
    assert json.loads(Path("out.json").read_text())["benchmarks"][0]["extra_info"]["probe_seconds"] > 0
