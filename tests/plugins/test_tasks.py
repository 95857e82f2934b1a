"""A task is a plugin like any other, and the layers above the registry know none by name."""

import ast
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from loobench import InputError
from loobench.registry import Registry
from loobench.store.facts import stored_tasks
from loobench.store.records import SuiteRecord
from loobench.suite.loading import load_suite
from loobench.suite.plan import plan_suite
from support.runs import ROOT, cli, store_run, write, write_suite

CEILINGS = '''
import numpy as np
import loobench

class Ceilings(loobench.Task):
    """Give each row a ceiling that its response seldom passes."""

    name = "ceilings"
    level_key = "risk"
    level_symbol = "ρ"
    target_metric = "overrun"
    quality_metric = "headroom"
    best_word = "tightest"
    baseline = "split"

    def answers(self, method, train, test, levels):
        return [method.ceilings(train, test, risk) for risk in levels]

class SplitCeiling(loobench.Method):
    name = "split"
    task = "ceilings"
    guarantee = "exact"
    padding: float = 0.0

    def ceilings(self, train, test, risk):
        kept, held_out = train.split(0.5)
        model = train.learner.fit(train.X[kept], train.y[kept], train.seed)
        excess = train.y[held_out] - model.predict(train.X[held_out])
        return model.predict(test.X) + loobench.conformal_quantile(excess, risk) + self.padding + EXTRA

class Overrun(loobench.Metric):
    name, task, better, values = "overrun", "ceilings", "lower", "share"

    def compute(self, outcome):
        return np.mean(outcome.y > outcome.answer)

class Headroom(loobench.Metric):
    name, task, better, title = "headroom", "ceilings", "lower", "Room to spare"

    def compute(self, outcome):
        return np.mean(outcome.answer - outcome.y)

@loobench.hookimpl
def loobench_tasks():
    return [Ceilings]

@loobench.hookimpl
def loobench_methods():
    return [SplitCeiling]

@loobench.hookimpl
def loobench_metrics():
    return [Overrun, Headroom]

EXTRA = 0.0
'''


def write_ceilings(source=CEILINGS, **keys):
    write("ceilings.py", source)
    methods = '["split", { name = "split", padding = 1.0, label = "padded" }]'
    defaults = {"task": '"ceilings"', "risk": "[0.2, 0.4]", "methods": methods, "repeats": 40, "m": 100}
    return write_suite(top='plugins = ["ceilings.py"]', **defaults | keys)


@pytest.mark.slow
def test_a_task_from_one_file_runs_reports_and_compares_and_its_run_outlives_the_file(here):
    shown = cli("run", write_ceilings(), "--out", "base", "--jobs", 1).stdout
    assert "Room to spare" in shown
    assert "split is the tightest" in " ".join(shown.split())
    results = pd.read_csv("base/results.csv")
    assert set(results["level"]) == {0.2, 0.4}
    assert results.groupby("method")["headroom"].mean().diff().abs().iloc[1] == pytest.approx(1)
    assert "ceilings  (from ceilings.py)" in cli("list", "tasks", "--plugin", "ceilings.py").stdout

    write_ceilings(CEILINGS.replace("EXTRA = 0.0", "EXTRA = 0.5"))
    store_run(out="new")
    before = Path("base/report.md").read_text()
    for name in ("ceilings.py", "base/report.md"):
        Path(name).unlink()
    cli("report", "base")
    assert Path("base/report.md").read_text() == before
    assert "the overrun target of 0.2" in before
    assert list(Path("base/figures").glob("*.png"))

    found = json.loads(cli("compare", "base", "new", "--format", "json", "--threshold", "1e9%", status=1).stdout)
    assert len(found["regressions"]) == 4
    assert all("risk=" in name for name in found["regressions"])
    # Lower ceilings are tighter, and a regression only where they are overrun too often.
    back = json.loads(cli("compare", "new", "base", "--format", "json", "--threshold", "1e9%", status=1).stdout)
    assert {change["metric"] for each in back["cells"] for change in each["metrics"] if change["regression"]} == {
        "overrun"
    }
    cli("history", "base", "new", "--out", "history.html")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"risk": None, "alpha": 0.1}, r"task 'ceilings' takes 'risk' and not 'alpha'"),
        ({"risk": None, "risc": 0.1}, r"line \d+.*unknown key 'risc'.*'risk'"),
        ({"task": '"ceiling"'}, r"unknown task 'ceiling'.*'ceilings'"),
        ({"methods": '["loo-stab"]'}, r"loo-stab is for task 'intervals'"),
        ({"source": CEILINGS.replace('"ceilings", "lower", "Room', '"ceilings", None, "Room')}, r"'headroom'.*better"),
    ],
)
def test_a_fault_in_its_use_is_named(here, keys, message):
    with pytest.raises(InputError, match=message):
        plan_suite(load_suite(write_ceilings(**keys)))


def test_the_built_in_tasks_declare_what_is_assumed_of_runs_that_store_no_facts():
    registry = Registry(installed=False)
    for name, assumed in stored_tasks(SuiteRecord("", "", "", "", [], [])).items():
        metrics = [registry.create("metric", column.replace("_", "-"), task=name) for column in assumed.metrics]
        assert registry.create("task", name).facts(metrics) == assumed


def named_in(path):
    """The words of a file's code and messages. Docstrings and comments are prose, and imports are paths."""
    if path.suffix != ".py":
        text = re.sub(r"[|.]\s*length\b|95% intervals", "", path.read_text())
        return set(re.findall(r"[a-z]+", text.lower()))
    tree = ast.parse(path.read_text())
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    texts = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in docstrings:
            texts.append(node.value)
        texts += [getattr(node, part) or "" for part in ("id", "attr", "arg") if hasattr(node, part)]
    # A confidence interval is no task, and an exponent or a list's length is no metric.
    text = re.sub(
        r"(?i)(95%|student) intervals|intervals (are 95%|hold)|to the power|(min|max)_length", "", " ".join(texts)
    )
    return set(re.findall(r"[a-z]+", text.lower()))


def test_suite_runner_analysis_and_report_name_no_task_and_no_metric(tmp_path):
    registry = Registry(installed=False)
    names = {known.cls.name for kind in ("task", "metric") for known in registry.components[kind].values()}
    assert {"intervals", "screening", "coverage", "length", "fdp", "power"} <= names
    # "size" is also an everyday word, so only its use as a column counts.
    names.remove("size")
    layers = [ROOT / "loobench" / layer for layer in ("suite", "runner", "analysis", "report")]
    files = [path for layer in layers for path in layer.rglob("*.*") if "__pycache__" not in path.parts]
    assert {path.name: found for path in files if (found := names & named_in(path))} == {}
    assert [path.name for path in files if re.search(r'["\']size["\']|size_(mean|sd|low|high)', path.read_text())] == []
    planted = write(
        tmp_path / "planted.py", 'def f(row):\n    return row.coverage_mean if row.task == "screening" else 0'
    )
    assert names & named_in(planted) == {"coverage", "screening"}
