"""What a release stored keeps opening, whole. scripts/pin_release.py recorded these folders. Never edit them."""

import json
import shutil
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import loobench
from loobench.report import drawing
from loobench.suite.schema import Claim, Experiment, MethodEntry, SuiteFile
from support.runs import cli, timeless
from support.tables import output

HERE = Path(__file__).parent
RELEASES = ["9727382", "95a16f2", "12dd3de"]
MODELS = HERE / "12dd3de" / "models"
# Trial by trial, these may be worded anew.
WORDS = ["message", "guarantee_note"]


@pytest.fixture(params=RELEASES)
def release(request, here):
    shutil.copytree(HERE / request.param, here, dirs_exist_ok=True)


def stored_trials(folder):
    with closing(sqlite3.connect(Path(folder, "results.sqlite"))) as connection:
        return set(connection.execute("SELECT cell, repeat, status, metrics FROM trials"))


def test_the_newest_suite_has_every_key():
    """Keys that are added later need no place in it, so these are held by their number."""
    suite = tomllib.loads((HERE / "12dd3de" / "suite.toml").read_text())
    methods = [each for table in suite["experiment"] for each in table["methods"] if isinstance(each, dict)]
    entries = [*methods, *suite["experiment"][0]["datasets"]]
    tables = {SuiteFile: [suite], Experiment: suite["experiment"], MethodEntry: entries, Claim: suite["claim"]}
    known = [len(set().union(*each) & model.model_fields.keys()) for model, each in tables.items()]
    assert known == [9, 19, 8, 19]


def make_one_of_each_kind(plots, *_):
    """Stands in for the drawing of every figure, whose rendering does not depend on what stored the run."""
    for plot in {plot.func: plot for plot, _ in plots}.values():
        plot()
    return [drawing.Files(b"", b"") for _ in plots]


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["finished", "half-finished"])
def test_a_run_is_reported_whole_without_its_plugin(release, folder, monkeypatch):
    monkeypatch.setattr(drawing, "draw_all", make_one_of_each_kind)
    expected = {path: pd.read_csv(path) for path in Path(folder).glob("*.csv")}
    for path in (*expected, Path("plugin.py")):
        path.unlink()
    shown = cli("report", folder, "--verbose").stdout
    for path, before in expected.items():
        assert_frame_equal(pd.read_csv(path)[before.columns], before)
    assert len(loobench.load_run(folder).summary) == len(expected[Path(folder, "summary.csv")])
    assert ("not run yet" in shown) == (folder == "half-finished")
    assert "Against the paper" in Path(folder, "report.md").read_text()


@pytest.mark.parametrize("experiment", ["built-in", "screening", "labels", "quantiles", "series"])
def test_kept_answers_are_read(experiment):
    run = loobench.load_run(HERE / "12dd3de" / "finished")
    trials = run.results.query("experiment == @experiment and status == 'ok'")
    assert len(run.answers(experiment)) == trials["m"].sum() > 0


def test_two_runs_are_compared_and_charted(release):
    found = json.loads(cli("compare", "half-finished", "finished", "--format", "json", "--threshold", "1e9%").stdout)
    assert len(found["cells"]) > 10
    assert found["regressions"] == found["removed"] == []
    cli("history", "half-finished", "finished", "--out", "history.html")
    assert "loo-stab" in Path("history.html").read_text()


@pytest.mark.slow
def test_a_half_finished_run_resumes_to_the_released_results(release):
    before = stored_trials("half-finished")
    cli("run", "suite.toml", "--out", "half-finished", "--jobs", 1, "--no-report")
    assert before <= stored_trials("half-finished")
    expected, found = (timeless(pd.read_csv(f"{name}/results.csv")) for name in ("finished", "half-finished"))
    expected = expected.drop(columns=WORDS)
    # The default search of `full` was the paper's grid, which covered too little.
    on_grid = (expected["method"] == "full") & (expected["experiment"] == "built-in")
    # For labels, ridge regression took its temperature from a pilot.
    had_pilot = expected.eval("experiment == 'labels' and method == 'full-exact' and learner == 'ridge'")
    differs = on_grid | had_pilot
    assert found["status"][differs].equals(expected["status"][differs])
    expected, found = expected[~differs], found[~differs]
    # Beside methods that differ in their score, a label now shows its own.
    earlier = {"full-exact(score=over-size(spread=rlm(l2=0.1)))": "full-exact", "full(score=skewed)": "full"}
    found = found.replace({"method": earlier})
    assert_frame_equal(found[expected.columns], expected, rtol=1e-7)


def test_a_field_gives_every_trial(here):
    shutil.copytree(HERE / "12dd3de", here, dirs_exist_ok=True)
    cli("run", "field.toml", "--field", "published", "--out", "run", "--no-report")
    expected, found = (pd.read_csv(f"{folder}/results.csv") for folder in ("fields", "run"))
    assert found["published"].all()
    assert_frame_equal(found[expected.columns], expected, rtol=1e-7)


#: A later `auto` or forecaster may be better, so only their gist is held: to this share of a column's spread.
GISTS = {"predict": 0.5, "screen-auto": 1.0, "classify": 1.0, "forecast": 0.5, "covariates": 0.5}


@pytest.mark.parametrize(
    "name", sorted(path.stem for path in MODELS.glob("*.loobench") if not path.stem.startswith("python"))
)
def test_a_commands_model_gives_its_answers(name):
    words = {
        "forecast": [MODELS / "more-days.csv"],
        "covariates": [MODELS / "more-days.csv", "--future", MODELS / "more-ahead.csv"],
    }.get(name, [MODELS / "new.csv", "--no-cluster"])
    expected = pd.read_csv(MODELS / f"{name}.answers.csv")
    found = output(cli("apply", MODELS / f"{name}.loobench", *words))
    assert list(found) == list(expected)
    if name in GISTS:
        numbers = expected.select_dtypes("float")
        spreads = np.maximum(numbers.std(), 20 * ("step" in expected))
        assert ((found[numbers.columns] - numbers).abs().mean() <= GISTS[name] * spreads / 2).all()
    elif name == "given-labels":
        assert_frame_equal(found.drop(columns=["labels", "size"]), expected.drop(columns=["labels", "size"]))
        assert found["labels"][expected["size"] > 0].equals(expected["labels"][expected["size"] > 0])
    else:
        assert_frame_equal(found, expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["regressor", "pipeline", "frozen", "classifier", "selector", "forecaster"])
def test_an_estimator_gives_its_answers(name):
    model, new = loobench.load(MODELS / f"python-{name}.loobench"), pd.read_csv(MODELS / "new.csv")
    expected = np.loadtxt(MODELS / f"python-{name}.answers.csv")
    if name == "forecaster":
        assert_allclose(model.predict_interval().ravel(), expected, rtol=0.1)
    elif name == "selector":
        assert_allclose(model.p_values(new[model.feature_names_in_], threshold=0), expected, atol=0.15)
    elif name == "classifier":
        expected = expected.reshape(len(new), -1).astype(bool)
        has_label = expected.any(axis=1)
        assert np.array_equal(model.predict_sets(new[model.feature_names_in_])[has_label], expected[has_label])
    else:
        assert_allclose(model.predict_interval(new[model.feature_names_in_]).ravel(), expected, rtol=1e-6)
