"""Kept answers, and what else a researcher reuses: frames, swept parameters and the count of what is stored."""

import sqlite3
import sys
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from pandas.testing import assert_frame_equal

import loobench
from loobench.report.folder import write_report
from loobench.store.answers import UnknownClass, decode, encode
from support.records import cell, made_run
from support.runs import cli, store_run, timeless, write_mean_suite, write_suite

pytestmark = pytest.mark.usefixtures("here")

COUNTING = "open('fits', 'a').write('.')"
LATER = '["worst-slab-coverage"]'


@dataclass(frozen=True)
class Band:
    ends: object


class Pair(NamedTuple):
    low: object
    high: object


@given(arrays.arrays(st.sampled_from([float, bool, np.int32, "U3"]), arrays.array_shapes(min_side=0)))
def test_what_is_packed_comes_back(array):
    sys.modules.setdefault(__name__, SimpleNamespace(Band=Band, Pair=Pair))
    ((found, others),) = decode(encode([(Band(Pair(array, None)), {1: [np.float64("inf"), "é"]})]), exactly=True)
    assert (type(found), type(found.ends), others) == (Band, Pair, {1: [np.inf, "é"]})
    assert (found.ends.low.dtype, found.ends.low.shape) == (array.dtype, array.shape)
    assert found.ends.low.tobytes() == array.tobytes()


def test_a_class_that_is_not_loaded_is_not_imported_and_other_objects_are_refused():
    stranger = dataclass(type("Stranger", (), {"__annotations__": {"x": int}}))
    stranger.__module__ = "this"
    data = encode([stranger(1)])
    assert decode(data) == [SimpleNamespace(x=1)]
    assert "this" not in sys.modules
    with pytest.raises(UnknownClass):
        decode(data, exactly=True)
    with pytest.raises(loobench.LoobenchError, match="cannot store a set"):
        encode([{1}])


def dry_run(*options):
    return cli("run", "suite.toml", "--out", "out", "--dry-run", *options).stdout.splitlines()[-1]


@pytest.mark.slow
def test_a_metric_added_later_needs_no_fit_and_equals_a_fresh_runs():
    keys = {"m": 200, "keep_answers": "true"}
    write_mean_suite(COUNTING, **keys)
    assert dry_run().endswith("(3 to run, 0 to reuse)")
    assert not Path("out").exists()
    before, _ = store_run()
    fits = Path("fits").read_text()
    write_mean_suite(COUNTING, metrics=LATER, **keys)
    assert dry_run().endswith("(0 to run, 0 to reuse, 3 to score from kept answers)")
    assert "Ran 0 trials" in cli("run", "suite.toml", "--out", "out", "--jobs", 1, "--no-report").stderr
    assert Path("fits").read_text() == fits
    after = loobench.load_run("out").results
    assert_frame_equal(after[before.table().columns], before.table())
    assert after["worst_slab_coverage"].notna().all()
    assert dry_run().endswith("(0 to run, 3 to reuse)")
    assert dry_run("--repeats", 5).endswith("(2 to run, 3 to reuse)")
    assert dry_run("--fresh").endswith("(3 to run, 0 to reuse)")
    assert_frame_equal(timeless(after), timeless(store_run(fresh=True)[0].table()))
    assert Path("fits").read_text() != fits

    write_mean_suite(COUNTING + " ", metrics=LATER, **keys)
    assert dry_run().endswith("(3 to run, 0 to reuse)")
    write_mean_suite(COUNTING, metrics=LATER, m=200)
    store_run(fresh=True)
    with closing(sqlite3.connect("out/results.sqlite")) as connection:
        assert connection.execute("SELECT count(*) FROM answers").fetchone() == (0,)
    with pytest.raises(loobench.InputError, match="set keep_answers = true"):
        loobench.load_run("out").answers()
    write_mean_suite(COUNTING, metrics=LATER, **keys)
    assert dry_run().endswith("(3 to run, 0 to reuse)")


@pytest.mark.parametrize(
    ("keys", "metric", "by_hand"),
    [
        ({"datasets": '"diabetes"', "methods": '"split"'}, "length", lambda rows: (rows.upper - rows.lower).mean()),
        (
            {"task": '"screening"', "datasets": '"breast-cancer"', "methods": '"cfbh"', "q": "[0.1, 0.3]"},
            "power",
            lambda rows: rows.selected[rows.y > rows.threshold].mean(),
        ),
        (
            {"task": '"classification"', "datasets": '"wine"', "methods": '"split"'},
            "coverage",
            lambda rows: np.mean([row[f"in_{row['y']:g}"] for row in rows.to_dict("records")]),
        ),
    ],
    ids=["intervals", "screening", "classification"],
)
def test_the_kept_answers_give_the_reported_metrics(keys, metric, by_hand):
    write_suite(keep_answers="true", learners='{ name = "rlm", sweep = { l2 = [1.0, 0.1] } }', n=100, **keys)
    cli("run", "suite.toml", "--out", "out", "--debug", "--no-report")
    run = loobench.load_run("out")
    found = {key: by_hand(rows) for key, rows in run.answers().groupby(["learner__l2", "repeat", "level"])}
    assert found == pytest.approx(run.results.set_index(["learner__l2", "repeat", "level"])[metric].to_dict())
    one = run.answers("e", learner="rlm(l2=1)", repeat=2)
    assert (set(one["repeat"]), set(one["learner__l2"]), set(one["row"])) == ({2}, {1.0}, set(range(10)))
    with pytest.raises(loobench.InputError, match="no learner 'rlm'"):
        run.answers(learner="rlm")


def test_the_frames_are_the_csv_files_and_no_report_leaves_no_outdated_page():
    cells = [
        cell(method, dataset=dataset, l2=l2, swept=True, length=1 + l2)
        for method in "ab"
        for dataset in "xy"
        for l2 in (0.5, 2.0)
    ]
    write_report(made := made_run("run", *cells), figures=False)
    assert Path("run/index.html").exists()
    write_report(made, pages=False)
    assert {path.name for path in Path("run").glob("**/[!.]*.*")} == {
        *("results.sqlite", "results.csv", "summary.csv", "leaderboard.csv")
    }
    run = loobench.load_run("run")
    assert run.summary.groupby("learner__l2")["length_mean"].mean().to_dict() == {0.5: 1.5, 2.0: 3.0}
    assert set(run.results["learner__name"]) == {"rlm"}
    for name in ("results", "summary", "leaderboard"):
        frame, written = getattr(run, name), pd.read_csv(f"run/{name}.csv")
        assert list(frame.columns) == list(written.columns)
        numbers = list(frame.select_dtypes(float).columns)
        assert_frame_equal(frame[numbers], written[numbers], check_dtype=False)
    assert run.claims.empty
