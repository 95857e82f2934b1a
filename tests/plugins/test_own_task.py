"""A task in one file, with a parameter and a response of two columns, needs no change to loobench."""

import json
from pathlib import Path

import pandas as pd
import pytest

from support.runs import cli, store_run, write, write_suite

BOXES = """
import numpy as np
import loobench

class Boxes(loobench.Task):
    '''Cover two responses at once with a box, whose second side is ``aspect`` times its first.'''

    name = "boxes"
    target_metric, quality_metric, baseline = "inside", "area", "split-box"
    response_columns = 2
    aspect: float = 1.0

    def answers(self, method, train, test, levels):
        return [method.box(train, test, alpha, np.array([1.0, self.aspect])) for alpha in levels]

class BoxScore(loobench.Score):
    name, task = "longer-side", "boxes"

    def values(self, errors):
        return np.abs(errors).max(axis=1)

class SplitBox(loobench.Method):
    name, task, guarantee = "split-box", "boxes", "exact"
    score: BoxScore = BoxScore()
    slack: float = 0.0

    def box(self, train, test, alpha, sides):
        kept, held_out = train.split(0.5)
        models = [train.learner.fit(train.X[kept], column[kept], train.seed) for column in train.y.T]
        centres, own = (np.column_stack([m.predict(X) for m in models]) for X in (train.X[held_out], test.X))
        scores = self.score.values((train.y[held_out] - centres) / sides)
        half = (loobench.conformal_quantile(scores, alpha + self.slack) + 1e-9) * sides
        return own - half, own + half

class Pairs(loobench.Dataset):
    name = "pairs"

    def sample(self, n, m, rng):
        X = rng.standard_normal((n + m, 2))
        y = X + rng.standard_normal((n + m, 2)) * [1, 4]
        return loobench.Sample(X[:n], y[:n], X[n:], y[n:])

class Inside(loobench.Metric):
    name, task, better, values = "inside", "boxes", "higher", "share"

    def compute(self, outcome):
        lower, upper = outcome.answer
        return np.mean(((lower <= outcome.y) & (outcome.y <= upper)).all(axis=1))

class Area(loobench.Metric):
    name, task, better = "area", "boxes", "lower"

    def compute(self, outcome):
        lower, upper = outcome.answer
        return np.prod(upper - lower, axis=1).mean()

@loobench.hookimpl
def loobench_tasks(): return [Boxes]
@loobench.hookimpl
def loobench_methods(): return [SplitBox]
@loobench.hookimpl
def loobench_scores(): return [BoxScore]
@loobench.hookimpl
def loobench_datasets(): return [Pairs]
@loobench.hookimpl
def loobench_metrics(): return [Inside, Area]
"""


@pytest.fixture(autouse=True)
def plugin(here):
    write("boxes.py", BOXES)


def suite(**keys):
    usual = {"task": '"boxes"', "datasets": '["pairs"]', "methods": '["split-box"]', "n": 100, "m": 50, "repeats": 10}
    return write_suite(top='plugins = ["boxes.py"]', **usual | keys)


@pytest.mark.slow
def test_it_runs_reports_and_compares():
    cli("run", suite(aspect=4.0), "--out", "tall", "--jobs", 1)
    store_run(out="again")
    store_run(suite(), out="square")
    cli("report", "square")
    tall, square = (pd.read_csv(f"{name}/summary.csv").iloc[0] for name in ("tall", "square"))
    assert tall["inside_mean"] == pytest.approx(0.9, abs=0.05)
    assert tall["area_mean"] < 0.5 * square["area_mean"]
    assert "Area" in Path("tall/index.html").read_text()

    def compared(other):
        return json.loads(cli("compare", "tall", other, "--format", "json", "--threshold", "1e9%").stdout)

    assert (len(compared("again")["cells"]), compared("again")["regressions"]) == (1, [])
    assert "task aspect 4.0 → 1.0" in str(compared("square")["incomparable"])


@pytest.mark.parametrize("name", ["split-box", "longer-side", "pairs"])
def test_its_components_pass_their_checks(name):
    shown = cli("check", name, "--plugin", "boxes.py", *(() if name == "pairs" else ("--param", "aspect=2"))).stdout
    assert "Passed. That is evidence" in shown
    assert name == "pairs" or "PASS  rotation" in shown


def test_a_method_of_it_that_covers_too_little_fails_them():
    assert (
        "Failed: validity, rotation"
        in cli("check", "split-box", "--plugin", "boxes.py", "--param", "slack=0.1", status=1).stdout
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"aspct": 2.0}, "unknown key 'aspct'. Did you mean 'aspect'?"),
        ({"aspect": '"wide"'}, "parameter 'aspect' should be a valid number"),
        ({"seed": 3}, "belongs above the first [[experiment]]"),
    ],
)
def test_a_wrong_key_is_named(keys, words):
    assert words in cli("run", suite(**keys), "--dry-run", status=2).stderr


@pytest.mark.slow
def test_a_response_with_other_columns_is_skipped():
    run, _ = store_run(suite(datasets='["linear"]', repeats=1))
    assert run.results["message"].tolist() == ["task 'boxes' takes a response of 2 columns, and this one has 1"]
