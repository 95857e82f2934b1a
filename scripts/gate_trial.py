"""Measure the error rates of the regression gate, on planted changes and on none. Each study prints its counts.

python scripts/gate_trial.py suite benchmarks bisect history workflow
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import random
import re
import subprocess
import sys
import tempfile
import textwrap
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import product
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from click.testing import CliRunner

from loobench.cli import main as loobench
from loobench.continuous.side import Side

SUITE = """
plugins = "subject.py"

[[experiment]]
name = "trial"
m = 20
datasets = ["diabetes", { name = "linear", d = 10 }]
learners = ["subject", "ridge"]
methods = "split"
"""
DESCENT = """
import numpy as np

STEPS, WASTED_STEPS = 200, {wasted}

def descend(X, y):
    path = [np.zeros(X.shape[1])]
    for _ in range(STEPS + WASTED_STEPS):
        path.append(path[-1] - 0.05 * X.T @ (X @ path[-1] - y) / len(y))
    return path[STEPS]
"""
PLUGIN = """
from types import SimpleNamespace
import loobench
from descent import descend

class Subject(loobench.Learner):
    name = "subject"

    def fit(self, X, y, seed):
        weights = descend(X, y)
        return SimpleNamespace(predict=lambda X: X @ weights)

@loobench.hookimpl
def loobench_learners():
    return [Subject]
"""
BENCHMARKS = """
import numpy as np
from descent import descend

X = np.random.default_rng(0).standard_normal((300, 10))

def test_subject(benchmark):
    benchmark(descend, X, X[:, 0])

def test_solve(benchmark):
    benchmark(np.linalg.lstsq, X, X[:, 0])

def test_sort(benchmark):
    benchmark(sorted, X.ravel().tolist())
"""
#: Edits of the learner that `new-plugin` writes, each with the end of its commit's message.
CHANGES = {
    "a comment": ("SOLVER_ERROR = 1e-7", "SOLVER_ERROR = 1e-7  # In the weights.", ""),
    "an accepted change": ("strong_convexity=self.l2", "strong_convexity=self.l2 / 1.2", "Accept: mine"),
    "a fit that is 10% slower": (
        "        weights = root(gradient, np.zeros(X.shape[1]), tol=1e-12).x\n",
        "        from time import perf_counter as now\n        start = now()\n"
        "        weights = root(gradient, np.zeros(X.shape[1]), tol=1e-12).x\n"
        "        end = start + 1.1 * (now() - start)\n        while now() < end:\n            pass\n",
        "",
    ),
    "a copy of the rows": ("        def gradient(", "        X = X.copy()\n\n        def gradient(", ""),
    "a looser τ": ("strong_convexity=self.l2", "strong_convexity=self.l2 / 1.2", ""),
    "an unsafe τ": ("strong_convexity=self.l2", "strong_convexity=self.l2 * 1000", ""),
}
#: A study yields, for each try, its condition and which things happened.
Tries = Iterator[tuple[str, dict[str, bool]]]


def git(*words: str) -> str:
    identity = ["-c", "user.name=Trial", "-c", "user.email=trial@example.org"]
    return subprocess.run(["git", *identity, *words], check=True, capture_output=True, text=True).stdout.strip()


def commit(wasted_steps: int) -> str:
    """Wasted steps cost time and change no result. Twenty of them add 10%."""
    files = {"suite.toml": SUITE, "subject.py": PLUGIN, "test_speed.py": BENCHMARKS}
    for name, text in (files | {"descent.py": DESCENT.format(wasted=wasted_steps)}).items():
        Path(name).write_text(text)
    git("init")
    git("add", *files, "descent.py")
    git("commit", "--allow-empty", "-m", "A step")
    return git("rev-parse", "HEAD")


def command(words: str) -> str:
    """The command itself, called in this process, with new checkouts and new worker processes."""
    result = CliRunner().invoke(loobench, words.split(), catch_exceptions=False)
    if result.exit_code not in (0, 1):
        raise SystemExit(result.output)
    return result.stdout


def load_in_bursts(wanted: Event) -> None:
    """Work and rest in turn for 10 to 300 ms, each time on a random core, which may be that of the trials."""
    matrix, values, cores = np.ones((100, 100)), np.ones(4_000_000), sorted(os.sched_getaffinity(0))
    while wanted.wait():
        os.sched_setaffinity(0, [random.choice(cores)])
        end = time.monotonic() + random.uniform(0.01, 0.3)
        while time.monotonic() < end:
            np.einsum("ij,jk", matrix, matrix)
            values *= 1.0
        time.sleep(random.uniform(0.01, 0.3))


def side_by_side(options: str, tries: int) -> Tries:
    """The four conditions take turns, so that all meet the same machine. The load starts with the first trial."""
    context, run = multiprocessing.get_context("spawn"), Side.run
    wanted = context.Event()
    context.Process(target=load_in_bursts, args=[wanted], daemon=True).start()

    def run_under_load(*arguments: Any) -> Any:
        if not wanted.is_set():
            wanted.set()
        return run(*arguments)

    base, revisions = commit(0), {"identical": commit(0), "slowed": commit(20)}
    for _, load, name in product(range(tries), ["no added load", "bursts"], revisions):
        with mock.patch.object(Side, "run", run_under_load if load == "bursts" else run):
            found = json.loads(command(f"continuous {base} {revisions[name]} {options} --strict --format json"))
        wanted.clear()
        named = ["subject" in each for each in found["regressions"]]
        yield f"{load}, {name}", {"alarm": found["failed"], "subject named": any(named), "other named": not all(named)}


def suite(tries: int) -> Tries:
    return side_by_side("--suite suite.toml --repeats 40", tries)


def benchmarks(tries: int) -> Tries:
    return side_by_side("--benchmarks test_speed.py", tries)


def bisect(tries: int) -> Tries:
    for _ in range(tries // 2):
        culprit = random.randrange(1, 33)
        commits = [commit(30 * (number >= culprit)) for number in range(33)]
        shown = command(f"bisect {commits[0]} {commits[-1]} --benchmarks test_speed.py")
        yield "15% among 32 commits", {"found": re.findall("first bad commit is (\\w+)", shown) == [commits[culprit]]}


def history(tries: int) -> Tries:
    """Forty real runs of the same code give the noise. Each history draws 30 of them, in blocks of five in a row."""
    commit(0)
    for _ in range(40):
        words = ["-m", "pytest", "test_speed.py", "--benchmark-autosave", "--benchmark-max-time=0.2"]
        subprocess.run([sys.executable, *words], check=True, capture_output=True)
    files = sorted(Path(".benchmarks").rglob("*.json"))
    for base, new in zip(files[::2], files[1::2], strict=True):
        found = json.loads(command(f"compare {base} {new} --format json"))
        yield "compare on files of equal code", {"alarm": found["failed"]}
    Path("drawn").mkdir()
    for _, shape in product(range(5 * tries), ["flat", "step", "creep"]):
        at, starts = random.randrange(5, 26), random.choices(range(len(files) - 4), k=6)
        for number, file in enumerate(file for start in starts for file in files[start : start + 5]):
            content = json.loads(file.read_text()) | {"datetime": f"2026-01-01T00:{number:02}:00"}
            factors = {"flat": 1, "step": 1.1 if number >= at else 1, "creep": 1.01**number}
            content["benchmarks"][0]["stats"]["median"] *= factors[shape]
            Path("drawn", f"{number:02}.json").write_text(json.dumps(content))
        lines = command("history drawn").splitlines()[:-1]
        worse = [line for line in lines if "test_subject" in line and line.endswith("(worse)")]
        is_placed = any(abs(int(line[:2]) - at) <= 1 and "creeping" not in line for line in worse)
        is_creep = any("creeping" in line for line in worse)
        yield (
            shape,
            {"marked": bool(lines), "subject worse": bool(worse), "step in place": is_placed, "creep": is_creep},
        )


def workflow(tries: int) -> Tries:
    """Each change once, through the step of the workflow that compares. The verdicts are printed."""
    command("new-plugin mine")
    os.chdir("mine")
    text, module = Path(".github/workflows/gate.yml").read_text(), Path("src/loobench_mine/__init__.py")
    script = textwrap.dedent(re.findall(r"(?s)name: Compare with the base\n.*?run: \|\n(.*?)\n      - ", text)[0])
    git("init")
    git("add", ".")
    git("commit", "-m", "Start")
    base = git("rev-parse", "HEAD")
    for name, (old, new, trailer) in CHANGES.items():
        git("switch", "--detach", base)
        module.write_text(module.read_text().replace(old, new))
        git("commit", "--all", "-m", f"Make {name}\n\n{trailer}")
        ended = subprocess.run(["bash", "-ec", script], env=os.environ | {"BASE": base}, capture_output=True)
        print(f"## {name}", Path("verdict.md").read_text().partition("<details>")[0], sep="\n")
        yield name, {"passed": ended.returncode == 0, "failed": ended.returncode == 1}


def main() -> None:
    studies: list[Callable[[int], Tries]] = [suite, benchmarks, bisect, history, workflow]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=[study.__name__ for study in studies])
    parser.add_argument("--tries", type=int, default=20)
    given = parser.parse_args()
    for study in (study for study in studies if study.__name__ in given.studies):
        tallies = defaultdict[str, Counter[str]](Counter)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for condition, happened in study(given.tries):
                tallies[condition].update({"tries": 1} | {key: int(each) for key, each in happened.items()})
        for condition, tally in tallies.items():
            print(f"{study.__name__}, {condition}: {dict(tally)}", flush=True)


if __name__ == "__main__":
    main()
