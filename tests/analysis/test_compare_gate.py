"""What must not pass a comparison in silence, and what must not fail one."""

import json
import os
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from loobench.analysis.changes import family_confidence, metric_change
from loobench.analysis.compare import compare
from loobench.analysis.history import history
from loobench.analysis.policy import Policy
from loobench.core.facts import MetricFacts
from loobench.store.facts import stored_tasks
from loobench.store.records import INTERLEAVED, SuiteRecord
from support.records import cell, made_run, noisy
from support.runs import COMMAND, cli, write

pytestmark = pytest.mark.usefixtures("here")
TASK = stored_tasks(SuiteRecord("", "", "", "", [], []))["intervals"]


def edit(folder, table, column, **changes):
    with closing(sqlite3.connect(f"{folder}/results.sqlite")) as connection, connection:
        record = json.loads(connection.execute(f"SELECT {column} FROM {table}").fetchone()[0])
        connection.execute(f"UPDATE {table} SET {column} = ?", [json.dumps(record | changes)])


def make(base, new):
    made_run("base", *base)
    made_run("new", *new)


def compared(*options, status=0):
    found = json.loads(cli("compare", "base", "new", "--format", "json", *options, status=status).stdout)
    assert found["failed"] == bool(status)
    return found


def suite_of(folder, learners='"rlm"', methods='"a"', metrics="[]"):
    text = f'[[experiment]]\nname = "e"\ndatasets = "data"\nlearners = {learners}\n'
    text += f"methods = {methods}\nmetrics = {metrics}"
    edit(folder, "suite", "record", text=text)


@pytest.mark.parametrize(
    "new",
    [cell("a", status="skipped"), cell("a", status=["ok"] * 19 + ["skipped"]), cell("a", status="skipped", n=0)],
    ids=["the cell", "one repeat", "its data are absent, so its size is unknown"],
)
def test_what_ran_and_is_now_skipped_is_a_regression(new):
    make([cell("a")], [new])
    assert list(compared(status=1)["newly_skipped"].values()) == ["why"]
    assert "Newly skipped" in cli("compare", "base", "new", status=1).stdout
    assert "skipped: why (worse)" in cli("history", "base", "new").stdout
    cli("compare", "new", "base")


def test_a_changed_default_is_judged_and_named():
    make([cell("a", length=3.7)], [cell("a", l2=50.0, length=19.6)])
    for folder in ("base", "new"):
        suite_of(folder)
    for form in ("text", "markdown"):
        shown = cli("compare", "base", "new", "--format", form, status=1).stdout
        assert "length 3.700 → 19.60 (+429.73%, worse); default changed: learner l2 1.0 → 50.0" in shown
    assert "default changed: learner l2 50.0 → 1.0" in cli("compare", "new", "base").stdout


@pytest.mark.parametrize(
    ("written", "is_judged"),
    [
        ({"learners": '[{ name = "rlm" }, { name = "rlm", label = "other", l2 = 3 }]', "methods": '["b", "a"]'}, True),
        ({"learners": '{ name = "rlm", l2 = 50.0 }'}, False),
        ({"methods": '{ name = "a", learner_overrides.rlm.l2 = 50.0 }'}, False),
    ],
    ids=["elsewhere", "in its entry", "as an override"],
)
def test_a_value_that_the_suite_changed_is_no_default(written, is_judged):
    make([cell("a", length=3.7)], [cell("a", l2=50.0, length=19.6)])
    suite_of("base")
    suite_of("new", **written)
    assert bool(compared(status=int(is_judged))["incomparable"]) != is_judged


@pytest.mark.parametrize("key", ["(content)", "path"])
def test_changed_data_is_no_default(key):
    for folder, digest, length in (("base", "sha256:1", 3), ("new", "sha256:2", 9)):
        record, trials = cell("a", length=length)
        settings = record.settings | {"dataset": {"name": "data", key: digest}}
        made_run(folder, (replace(record, settings=settings), trials))
        suite_of(folder)
    assert list(compared()["incomparable"].values()) == [f"dataset {key} sha256:1 → sha256:2"]


def cut(made, repeats):
    return made[0], made[1][:repeats]


@pytest.mark.parametrize(
    ("base", "new", "status"),
    [
        ([cell("a")], [cell("b")], 1),
        ([cell("a", status="skipped")], [cell("a", status="skipped")], 1),
        ([cell("a"), cell("b")], [cell("a")], 1),
        ([cell("a"), cell("b")], [cell("a"), cell("b", l2=2.0)], 1),
        ([cell("a"), cell("b")], [cell("a"), cut(cell("b"), 0)], 1),
        ([cell("a"), cell("b")], [cell("a"), cut(cell("b"), 7)], 1),
        ([cell("a")], [cell("a"), cell("b")], 0),
        ([cell("a")], [cell("a", repeats=10)], 0),
        ([cell("a"), cell("b", status="skipped")], [cell("a")], 0),
        ([cell("a"), cut(cell("b"), 0)], [cell("a"), cut(cell("b"), 0)], 0),
    ],
    ids=str.split("disjoint none-ran removed incomparable not-run unfinished added fewer never-ran left-out-of-both"),
)
def test_strict_fails_when_cells_are_lost_or_nothing_is_compared(base, new, status):
    make(base, new)
    assert compared()["regressions"] == []
    assert ("Under --strict" in cli("compare", "base", "new", "--strict", status=status).stdout) == bool(status)


def test_only_a_cell_that_some_run_began_is_listed_as_not_measured():
    make([cut(cell("a"), 0), cell("b")], [cut(cell("a"), 0), cut(cell("b"), 0)])
    assert [name.split()[6] for name in compared()["unmeasured"]] == ["b"]


def test_a_small_run_says_what_it_could_not_have_seen():
    def limits(repeats):
        draws = (noisy(1, 0.05, seed, repeats) for seed in range(4))
        make(*([cell("a", repeats=repeats, seconds=next(draws), length=next(draws))] for _ in range(2)))
        return compared()["cells"][0]["detectable"], cli("compare", "base", "new").stdout

    (few, said_of_few), (many, said_of_many) = limits(3), limits(400)
    assert 0.1 < many < 0.12 < few
    assert "Smallest change that could have been seen:\n  time: " in said_of_few
    assert said_of_few.count("The run is too small to see a change of") == 2
    assert "too small" not in said_of_many
    assert "length: none, with so few repeats" in limits(1)[1]


@pytest.mark.parametrize(("repeats", "rows"), [(3, 10), (5, 100), (10, 20), (20, 50), (40, 100), (100, 100)])
@pytest.mark.parametrize("same_sets", [True, False], ids=["sets that only move", "sets that are drawn anew"])
def test_a_small_change_is_caught_or_the_run_is_called_too_small(repeats, rows, same_sets):
    """A 3% rise in length and a 0.03 drop in coverage. The limit is stated at 97.5%, so 5 of 200 may slip through."""
    rng, slipped = np.random.default_rng(0), {"length": 0, "coverage": 0}
    for _ in range(200):
        length, hits = rng.normal(3, 0.3, repeats), rng.binomial(rows, 0.9, repeats)
        longer = 1.03 * (length if same_sets else rng.normal(3, 0.3, repeats))
        fewer = rng.binomial(hits, 0.87 / 0.9) if same_sets else rng.binomial(rows, 0.87, repeats)
        for column, values in {"length": [length, longer], "coverage": [hits / rows, fewer / rows]}.items():
            change = metric_change(TASK.metric(column), TASK, 0.1, np.array(values), rows, family_confidence(1))
            slipped[column] += not (change.regression or change.detectable > 0.03)
    assert max(slipped.values()) <= 5


def test_a_drop_that_leaves_the_target_met_is_listed():
    make([cell("a", coverage=0.95)], [cell("a", coverage=0.92)])
    assert "Worse, but still on target:\n  e / data" in cli("compare", "base", "new").stdout


def declare(better, folder="new"):
    facts = replace(TASK, metrics=TASK.metrics | {"my_score": MetricFacts("my_score", "Mine", better)})
    edit(folder, "suite", "record", experiments=[{"name": "e", "task": "intervals", "facts": asdict(facts)}])


@pytest.mark.parametrize(
    ("better", "value", "status"),
    [
        ("lower", -1, 1),
        ("lower", -3, 0),
        ("higher", -3, 1),
        ("higher", -1, 0),
        (None, -1, 0),
        (None, -3, 0),
        ("higher", -np.inf, 1),
        ("lower", -np.inf, 0),
        ("lower", np.nan, 1),
    ],
)
def test_a_plugins_metric_is_judged_by_its_declared_direction(better, value, status):
    make([cell("a", my_score=-2)], [cell("a", my_score=value)])
    declare(better)
    assert "my_score -2.000 → " in cli("compare", "base", "new", status=status).stdout


def test_a_metric_whose_parameters_the_suite_changed_is_not_judged():
    make([cell("a", my_score=1)], [cell("a", my_score=2)])
    declare("lower")
    suite_of("base", metrics='"my-score"')
    suite_of("new", metrics='{ name = "my-score", scale = 2 }')
    compared()


def test_trials_that_ran_in_pairs_are_not_corrected_by_the_probe():
    make([cell("a", seconds=0.01)], [cell("a", seconds=0.012, probe=1.2e-4)])
    for marks, status in (("xy", 0), ("xx", 1)):
        for folder, mark in zip(("base", "new"), marks, strict=True):
            edit(folder, "invocations", "provenance", **{INTERLEAVED: mark})
        compared(status=status)


def test_memory_addresses_do_not_keep_benchmarks_apart():
    def file(name, address, median, size=1):
        fit = f"<function fit at {address}>"
        parameters = {"fit": f"UNSERIALIZABLE[{fit}]", "rngs": [f"Generator(PCG64) at {address.upper()}"], "n": size}
        stats = {"median": median, "iqr": 0.01, "rounds": 30}
        names = ["plain", f"named[{fit}]", f"named[<function fit at {address}0>]"]
        return write(
            name, json.dumps({"benchmarks": [{"fullname": n, "params": parameters, "stats": stats} for n in names]})
        )

    base = file("base.json", "0x7f3a9c1d2e50", 1)
    assert "3 regressions; 3 cells" in cli("compare", base, file("a.json", "0x7fbb00aa11c0", 2), status=1).stdout
    assert (
        "Incomparable" in cli("compare", base, file("b.json", "0x7fbb00aa11c0", 2, size=2), "--strict", status=1).stdout
    )


@pytest.mark.parametrize(("loaded", "warns"), [(["blas 1", "blas 2"], False), ([], False), (["blas 3"], True)])
def test_a_blas_library_that_happened_to_be_loaded_is_no_other_machine(loaded, warns):
    make([cell("a")], [cell("a")])
    for folder, libraries in (("base", ["blas 1"]), ("new", loaded)):
        edit(folder, "invocations", "provenance", machines=[{"cpu": "Chip", "blas": libraries, "versions": {}}])
    assert bool(compared()["warnings"]) == warns


def test_history_leaves_a_damaged_store_out_and_charts_the_others():
    for name in "abc":
        made_run(f"runs/{name}", cell("a"))
    Path("runs/b/results.sqlite").write_text("results")
    result = cli("history", "runs", "--out", "page.html")
    assert result.stdout.startswith("2 runs")
    assert "warning: b is left out: runs/b/results.sqlite is damaged" in result.stderr
    assert "b is left out" in Path("page.html").read_text()
    assert "at least two" in cli("history", "runs/a", "runs/b", status=2).stderr
    assert "there is no" in cli("history", "runs", "mistyped", status=2).stderr


@pytest.mark.parametrize(
    ("words", "status"), [("compare base base", 0), ("compare base new", 1), ("compare base gone", 2), ("--help", 0)]
)
def test_a_closed_pipe_changes_no_exit_status(words, status):
    make([cell("a")], [cell("a", length=4)])
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        errors = closed if status == 2 else subprocess.PIPE
        ended = subprocess.run([*COMMAND, *words.split()], stdout=closed, stderr=errors)
    assert (ended.returncode, ended.stderr or b"") == (status, b"")


@pytest.mark.parametrize(
    ("before", "after", "status"),
    [
        ("exact", "heuristic", 1),
        ("exact", "probabilistic", 1),
        ("heuristic", "infeasible", 1),
        ("heuristic", "exact", 0),
    ],
)
def test_a_weaker_guarantee_is_a_regression_and_its_shorter_sets_no_gain(before, after, status):
    lengths = noisy(3, 0.1, 0)
    made_run("runs/a", cell("m", guarantee=before, length=lengths))
    made_run("runs/b", cell("m", guarantee=after, length=0.9 * lengths), started="2026-02-01T00:00:00+00:00")
    assert f"guarantee {before} → {after}" in cli("compare", "runs/a", "runs/b", status=status).stdout
    (trend,) = history([Path("runs")], Policy()).machines[0].trends
    kinds = {step.quantity: step.kind for step in trend.steps}
    assert kinds == ({"guarantee": "worse", "length": "changed"} if status else dict.fromkeys(kinds, "better"))


@pytest.mark.slow
def test_intervals_hold_jointly_over_times_metrics_and_cells():
    def run(folder, seed):
        draw = partial(np.random.default_rng(seed).normal, 1, 0.05, 10)
        columns = ("seconds", "length", "winkler", *(f"other_{k}" for k in range(6)))
        return made_run(folder, *(cell(name, repeats=10, **{each: draw() for each in columns}) for name in "ab"))

    found = [compare((run(f"a{k}", [k, 0]), run(f"b{k}", [k, 1])), policy=Policy({"time": 0})) for k in range(100)]
    wrong = sum(
        any(each.slower or each.faster or any(change.significant for change in each.metrics) for each in one.cells)
        for one in found
    )
    assert wrong <= stats.binom.ppf(0.999, 100, 0.05)
