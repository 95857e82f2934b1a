"""What an author sees when a plugin goes wrong."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from loobench import IntervalMethod, PredictionSets, conformal_quantile
from loobench.cli import main
from loobench.methods import LeaveOneOutStable, SplitScreen
from loobench.methods.fits import fit_on_all
from loobench.scores import Absolute, Residual
from loobench.testing import check_method, examine_method, examine_score
from support.runs import COMMAND, MEAN_PLUGIN, cli, process, store_run, write, write_suite
from support.tables import save

pytestmark = pytest.mark.usefixtures("here")

LINE = MEAN_PLUGIN.splitlines().index('        exec(self.action, globals(), {"X": X, "y": y, "seed": seed})') + 1


def suite_whose_fit_does(statement):
    source = MEAN_PLUGIN.splitlines()
    source[LINE - 1] = f"        {statement}"
    write("mean.py", "\n".join(source))
    return write_suite(top='plugins = ["mean.py"]', learners='["mean"]', methods='["split"]')


@pytest.mark.slow
def test_a_fault_in_fit_shows_the_plugins_frame_and_stores_the_whole_traceback():
    shown = cli("run", suite_whose_fit_does("np.linalg.inv(np.zeros((2, 2)))"), "--out", "out", status=1).stdout
    assert f"LinAlgError: Singular matrix (mean.py, line {LINE}, in fit)" in shown
    assert "tracebacks.txt" in shown
    Path("out/tracebacks.txt").unlink()
    cli("report", "out")
    stored = Path("out/tracebacks.txt").read_text()
    assert all(text in stored for text in ("repeat 0, and 2 other trials", "np.linalg.inv(", "_raise_linalgerror"))
    assert str(Path.home()) not in stored

    cli("run", suite_whose_fit_does("pass"), "--out", "out")
    assert not Path("out/tracebacks.txt").exists()


def test_a_fault_on_import_shows_the_plugins_frame_and_list_has_the_traceback():
    write("bad.py", "import json\n\nSETTINGS = json.loads('{')\n")
    result = cli("list", "plugins", "--plugin", "bad.py", status=1)
    assert "(bad.py, line 3, in <module>)" in result.stderr
    assert all(text in result.stdout for text in ("Traceback", "SETTINGS = json.loads", "decoder.py"))


@pytest.mark.parametrize("command", ["run", "check", "predict", "screen"])
@pytest.mark.slow
def test_debug_lets_a_fault_in_fit_through(command):
    suite = suite_whose_fit_does("1 / 0")
    table = save("t.csv", pd.DataFrame(np.random.default_rng(0).random((50, 2)), columns=["x", "y"]))
    fitting = [table, table, "--target", "y", "--learner", "mean", "--plugin", "mean.py"]
    words = {
        "run": [suite],
        "check": ["mean", "--plugin", "mean.py"],
        "predict": [*fitting, "--method", "split"],
        "screen": [*fitting, "--above", 0.5],
    }[command]
    assert f"(mean.py, line {LINE}, in fit)" in " ".join(cli(command, *words, status=1).output.split())
    with pytest.raises(ZeroDivisionError):
        cli(command, *words, "--debug")


def test_debug_lets_a_fault_on_import_through_and_is_on_every_command_that_loads_plugins():
    with pytest.raises(ZeroDivisionError):
        cli("list", "--plugin", write("bad.py", "1 / 0"), "--debug")
    flags = {name: {flag for each in command.params for flag in each.opts} for name, command in main.commands.items()}
    assert all("--debug" in found for name, found in flags.items() if "--plugin" in found or name == "new-plugin")


@pytest.mark.slow
def test_a_breakpoint_is_met_once_a_trial_and_those_times_are_not_kept():
    suite = suite_whose_fit_does("'DEBUGGED' in os.environ and breakpoint()")
    words = [*COMMAND, "run", str(suite), "--out", "out", "--debug"]
    typed = "p f'rows={len(y)}'\nc\n" * 3
    result = subprocess.run(words, input=typed, capture_output=True, text=True, env=os.environ | {"DEBUGGED": "1"})
    assert (result.returncode, result.stdout.count("rows=28")) == (0, 3)
    assert store_run()[1] == 3


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("self.weights = y", ["cannot set 'weights'", "learners are immutable", "return a model", f"line {LINE}"]),
        ("self.action = 'x'", ["cannot set 'action'", "immutable"]),
        ("raise MemoryError", ["out of memory", f"mean.py, line {LINE}"]),
        ("np.empty((10**8, 10**8))", ["out of memory: Unable to allocate"]),
    ],
)
def test_a_common_mistake_is_explained_in_a_run_and_by_predict(statement, words):
    stored = store_run(suite_whose_fit_does(statement))[0].results["message"][0]
    table = save("t.csv", pd.DataFrame(np.random.default_rng(0).random((50, 2)), columns=["x", "y"]))
    options = ["--target", "y", "--learner", "mean", "--method", "split", "--plugin", "mean.py"]
    shown = cli("predict", table, table, *options, status=2).stderr
    assert all(word in stored and word in shown for word in words)


@pytest.mark.parametrize(
    ("lower", "upper", "fault"),
    [
        ([0, 1], [2, 3], "pieces that overlap"),
        ([2, 0], [3, 1], "pieces that overlap or are out of order"),
        ([9, np.nan], [-9, np.nan], "a piece whose ends are reversed"),
        ([-9, np.nan], [np.nan, np.nan], "a piece with one NaN end"),
        ([np.nan, -9], [np.nan, 9], "a NaN piece before a real one"),
    ],
)
def test_malformed_pieces_fail_the_check_which_names_the_row(lower, upper, fault):
    class Malformed(IntervalMethod):
        name = "malformed"

        def predict_sets(self, train, fitted, test, alpha):
            ends = np.tile([[[-99.0, np.nan]], [[99.0, np.nan]]], (1, len(test.X), 1))
            ends[:, 3:4] = np.array([[lower], [upper]])
            return PredictionSets(*ends)

    with pytest.raises(AssertionError, match=f"row 3 has {fault}"):
        check_method(Malformed())


class IgnoresTau(LeaveOneOutStable):
    def predict_sets(self, train, fitted, test, alpha):
        return PredictionSets.around(fitted.model.predict(test.X), conformal_quantile(fitted.scores, alpha))


class ScoresThePilot(LeaveOneOutStable):
    def fit(self, train):
        return fit_on_all(replace(train, pilot=0))


class SplitsThePilot(IntervalMethod):
    name = "careless"

    def predict_sets(self, train, fitted, test, alpha):
        model = train.learner.fit(train.X[::2], train.y[::2], train.seed)
        scores = np.abs(train.y[1::2] - model.predict(train.X[1::2]))
        return PredictionSets.around(model.predict(test.X), conformal_quantile(scores, alpha))


class ScreensThePilot(SplitScreen):
    def fit(self, train):
        return super().fit(replace(train, pilot=0))


@pytest.mark.parametrize(
    ("method", "check"),
    [(IgnoresTau, "rotation"), (ScoresThePilot, "pilot"), (SplitsThePilot, "pilot"), (ScreensThePilot, "pilot")],
)
def test_a_method_that_drops_tau_or_scores_the_pilot_fails(method, check):
    assert check in [failure.name for failure in examine_method(method()).failures]


class NarrowSets(Absolute):
    def sets(self, outputs, limits):
        return PredictionSets.around(outputs, 0.5 * limits)


class Steep(Absolute):
    def values(self, y, outputs):
        return 3 * np.abs(y - outputs)

    def sets(self, outputs, limits):
        return PredictionSets.around(outputs, limits / 3)


class Falling(Residual):
    name = "falling"

    def values(self, y, outputs, threshold):
        return outputs - y


@pytest.mark.parametrize(("score", "check"), [(NarrowSets, "sets"), (Steep, "lipschitz"), (Falling, "monotone")])
def test_a_faulty_score_fails_its_check(score, check):
    assert check in [failure.name for failure in examine_score(score()).failures]


@pytest.mark.parametrize("tau", [1e-9, 1e-3])
def test_a_heuristic_bound_that_is_exceeded_exits_0_and_the_verdict_says_so(tau):
    source = f"""
        import numpy as np, loobench
        from loobench.learners import RLM

        class Hopeful(RLM):
            name, guarantee = "hopeful", "heuristic"

            def leave_one_out(self, model, X, y, X_test):
                return loobench.ProductBound(np.ones(len(X)), np.ones(len(X_test)), np.full(len(X_test), {tau}))

        @loobench.hookimpl
        def loobench_learners():
            return [Hopeful]
    """
    verdict = cli("check", "hopeful", "--plugin", write("hopeful.py", source)).stdout.splitlines()[-1]
    assert "the bound does not hold" in verdict


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), [("split", "method"), ("linear", "dataset"), ("normalized", "score")])
def test_check_finds_the_kind_from_the_name(name, kind):
    assert cli("check", name).stdout.startswith(f"{kind} {name}")
    assert f"Did you mean {name!r}?" in cli("check", name + "x", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["method", "dataset", "score", "task"])
def test_a_new_plugin_of_each_kind_passes_its_test_and_check_and_runs_its_suite(kind):
    cli("new-plugin", "my-idea", "--kind", kind)
    module = "my-idea/src/loobench_my_idea/__init__.py"
    # As pip would leave it.
    write("my-idea/src/my_idea-1.dist-info/METADATA", "Name: my-idea\nVersion: 1\n")
    write("my-idea/src/my_idea-1.dist-info/entry_points.txt", "[loobench]\nmy-idea = loobench_my_idea\n")
    process("-q", "my-idea/tests", command=[sys.executable, "-m", "pytest"], PYTHONPATH="my-idea/src")
    checked = ["split", "--task", "my-idea"] if kind == "task" else ["my-idea"]
    assert "Passed." in cli("check", *checked, "--plugin", module).stdout
    write("my-idea/suite.toml", f'plugins = ["../{module}"]\n' + Path("my-idea/suite.toml").read_text())
    assert set(store_run("my-idea/suite.toml", repeats=2)[0].results["status"]) == {"ok"}


def test_list_shows_tasks_and_scores():
    assert "levels: q; target: fdp; ranked by: power" in cli("list", "tasks").stdout
    shown = " ".join(cli("list", "scores").stdout.split())
    assert "needs a learner that offers quantiles" in shown
    assert 'score="absolute"' in cli("list", "methods").stdout
