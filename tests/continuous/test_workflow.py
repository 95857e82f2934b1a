"""The workflow that `new-plugin` writes, by its own commands. scripts/gate_trial.py adds a slowdown."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from support.repositories import commit, git
from support.runs import cli

MODULE = Path("src/loobench_mine/__init__.py")
WORKFLOW = Path(".github/workflows/gate.yml")


@pytest.fixture(autouse=True)
def scaffolded(scratch, monkeypatch):
    cli("new-plugin", "mine")
    monkeypatch.chdir("mine")
    git("init", "--initial-branch", "main")


def gate(base):
    """Run the step that compares, with fewer repeats and no judging of time. Returns its status and its verdict."""
    step = re.search(r"name: Compare with the base\n.*?run: \|\n(.*?)\n      - ", WORKFLOW.read_text(), re.DOTALL)[1]
    script = textwrap.dedent(step).replace("--repeats 40", "--repeats 6 --threshold 1e9%")
    variables = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    ended = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, env=variables | {"BASE": base})
    assert ended.returncode in (0, 1), ended.stderr
    return ended.returncode, Path("verdict.md").read_text()


def edit(old, new):
    assert old in MODULE.read_text()
    MODULE.write_text(MODULE.read_text().replace(old, new))


def test_the_first_commit_passes_and_leaves_the_tree_clean():
    commit()
    assert gate("0" * 40) == (0, "This is the first commit, so there is nothing to compare it with.\n")
    assert git("status", "--porcelain") == ""


@pytest.mark.slow
def test_an_unsafe_bound_and_more_memory_fail_and_only_the_second_can_be_accepted():
    base = commit()
    edit("strong_convexity=self.l2", "strong_convexity=1000 * self.l2")
    edit("        weights = root(", "        spare = np.ones(200_000)\n        weights = root(")
    new = commit(message="Sharpen the bound\n\nAccept: peak-memory\nAccept: bounds")
    status, verdict = gate(base)
    assert status == 1
    headline, *_ = verdict.splitlines()
    assert "an exact learner that fails its audit" in headline
    assert "Accepted as meant: peak_memory" in headline
    assert "learner mine: leave-one-out bound: largest movement / τ" in verdict
    assert f"Suite mine: HEAD ({new[:8]}) against {base}." in verdict
    assert "test_speed.py::test_fit" in verdict


@pytest.mark.skipif(not shutil.which("actionlint"), reason="no actionlint")
def test_actionlint_accepts_the_workflow():
    ended = subprocess.run(["actionlint", WORKFLOW], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (0, "")
