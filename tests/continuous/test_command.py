"""`continuous` on real repositories. Times decide nothing here; scripts/gate_trial.py measures those."""

import json
import os
import re
import shutil
import signal
import subprocess
import tarfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from loobench import InputError, LoobenchWarning
from loobench.continuous.checkout import Checkout
from loobench.continuous.git import check_out, find_revision
from loobench.continuous.install import find_packages
from loobench.store.run import load_run
from support.records import cell, made_run
from support.repositories import commit, contents, git
from support.runs import COMMAND, MEAN_PLUGIN, ROOT, cli, wait_until, write, write_mean_suite, write_suite

UNTIMED = ["--threshold", "1e9%"]
SHIFTED = MEAN_PLUGIN.replace("y.mean()", "y.mean() + self.shift").replace(
    "    action:", "    shift: int = 0\n    action:"
)
PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "gated"
version = "1.0"
dependencies = ["loobench"]
entry-points.loobench.gated = "gated"
"""


def checked_out(name, folder):
    checkout = Checkout(Path.cwd(), find_revision(Path.cwd(), name), folder)
    check_out(Path.cwd(), checkout.revision, checkout.tree)
    return checkout


@pytest.mark.slow
def test_a_suite_and_a_plugin_file_against_the_working_tree(tmp_path, scratch):
    log, branch = tmp_path / "log", "a$(b);`c`&<d>"
    note = f"print(seed, os.getpid(), *os.sched_getaffinity(0), sep=':', file=open('{log}', 'a'))"
    learners = f"""[{{ name = "mean", action = "{note}" }}, {{ name = "mean", label = "frail", action = "frail()" }}]"""
    table = '{ name = "table", path = "ignored.csv", target = "y" }'
    write_suite("in/suite.toml", 'plugins = "mean.py"', datasets=table, learners=learners, methods='"split"', repeats=6)
    write("in/mean.py", SHIFTED + "def frail(): print('chatter')")
    write("in/ignored.csv", "x,y\n" + "".join(f"{i * 0.37 % 1},{i % 7}\n" for i in range(60)))
    write(".gitignore", "*.csv")
    write("pyproject.toml", "[tool.ruff]")
    commit()
    git("branch", branch)
    crash_once = (
        f"def frail():\n    try: os.mkdir('{tmp_path / 'crashed'}')\n    except OSError: return\n    os._exit(7)"
    )
    write("in/mean.py", SHIFTED.replace("int = 0", "int = 50") + crash_once)
    before, options = contents(), [*UNTIMED, "--format", "json"]

    result = cli("continuous", branch, "--suite", "in/suite.toml", "--out", "../kept", *options, status=1)
    found = json.loads(result.stdout)
    assert (found["interleaved"], found["warnings"], len(found["regressions"])) == (True, [], 2)
    assert found["cells"][0]["defaults"] == ["learner shift 0 → 50"]
    assert list(found["newly_failing"].values()) == ["the worker process exited with status 7"]
    assert f"Comparing the working tree with {branch} (" in result.stderr
    assert contents() == before
    assert not list(scratch.iterdir())

    assert json.loads(cli("compare", "../kept/base", "../kept/new", *options, status=1).stdout) == found
    base, new = (load_run(tmp_path / "kept" / side) for side in ("base", "new"))
    assert (base.tally()["ok"], new.tally()["ok"], new.tally()["failed"]) == (12, 11, 1)
    states = [run.provenance[-1]["git"]["suite"] for run in (base, new)]
    assert [(state["commit"], state["dirty"]) for state in states] == [(git("rev-parse", "HEAD"), n) for n in (0, 1)]
    # Each repeat's fits follow each other, in two processes, and all on one core.
    fits = [line.split(":") for line in dict.fromkeys(log.read_text().split())]
    assert [seed for seed, *_ in fits[::2]] == [seed for seed, *_ in fits[1::2]]
    assert len(fits) == 12
    assert len({core for _, _, *cores in fits for core in cores}) == 1


@pytest.mark.slow
def test_loobench_itself_against_its_release(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    archive = subprocess.run(["git", "-C", ROOT, "archive", "-o", Path("../release.tar").absolute(), "12dd3de"])
    if archive.returncode:
        pytest.skip("this copy lacks the repository's history")
    with tarfile.open("../release.tar") as release:
        release.extractall(filter="data")
    commit()
    shutil.rmtree("loobench")
    shutil.copytree(ROOT / "loobench", "loobench", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", ".")
    write_mean_suite("print(loobench.__file__, Path(loobench.__path__[0], 'io').is_dir(), file=open(LOG, 'a'))")
    write("mean.py", f"{MEAN_PLUGIN}\nLOG = {str(Path('../log').absolute())!r}")
    result = cli("continuous", "HEAD", "--suite", "suite.toml", "--strict", *UNTIMED)
    assert "No regression; 1 cell compared" in result.stdout
    assert "suite.toml is not part of HEAD" in result.stderr
    assert "imported mean.py from the working tree" in result.stderr
    copies = dict(line.rsplit(maxsplit=1) for line in Path("../log").read_text().splitlines())
    assert sorted(copies.values()) == ["False", "True"]
    assert not any(Path(file).is_relative_to(ROOT) for file in copies)


@pytest.mark.slow
def test_a_change_that_both_revisions_would_import_is_refused():
    write("library/shared.py", "SHIFT = 0")
    write_mean_suite(f"import sys; sys.path.append({str(Path('library').absolute())!r}); import shared; pass")
    commit()
    write("library/shared.py", "SHIFT = 1")
    shown = cli("continuous", "HEAD", "--suite", "suite.toml", *UNTIMED, status=2).stderr
    assert "imported library/shared.py from the working tree" in shown


@pytest.mark.slow
def test_an_interrupt_leaves_no_process_and_no_file(tmp_path, scratch):
    write_mean_suite(f"Path('{tmp_path}/began').touch(); time.sleep(600)")
    commit()
    before = contents()
    words = [*COMMAND, "continuous", "main", "main", "--suite", "suite.toml"]
    run = psutil.Popen(words, stderr=subprocess.PIPE, text=True, start_new_session=True)
    try:
        wait_until(lambda: (tmp_path / "began").exists() or run.poll() is not None)
        children = run.children(recursive=True)
        assert len(children) == 2
        assert list(scratch.iterdir())
        # As an impatient user, and then a CI service, would.
        for number in (signal.SIGINT, signal.SIGTERM):
            os.killpg(run.pid, number)
        assert run.communicate(timeout=120)[1].endswith("Interrupted.\n")
    finally:
        with suppress(psutil.NoSuchProcess):
            run.kill()
    assert run.returncode == 130
    assert not any(child.is_running() for child in children)
    assert not list(scratch.iterdir())
    assert contents() == before


@pytest.mark.slow
def test_a_revision_that_does_not_install_is_named_with_the_cause(scratch):
    write_suite()
    write("pyproject.toml", PROJECT.replace('"1.0"', '"1.0'))
    commit()
    git("tag", "broken")
    write("pyproject.toml", PROJECT)
    told = cli("continuous", "broken", "--suite", "suite.toml", status=2).stderr
    assert re.search(r"error: broken \(\w{8}\) does not install", told)
    assert "line 8" in told
    assert "Traceback" not in told
    assert not list(scratch.iterdir())


def test_a_revision_that_does_not_start_is_named_with_the_cause(monkeypatch):
    write_suite()
    write("loobench/__init__.py", "import gone_missing")
    commit()
    monkeypatch.setenv("PYTHONPATH", ".")
    told = cli("continuous", "main", "--suite", "suite.toml", status=2).stderr
    assert "cannot run the suite: ModuleNotFoundError: No module named 'gone_missing'" in told


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["mian"], "'mian' is not a commit"),
        (["main", "main~9"], "'main~9' is not a commit"),
        (["main..main"], "is not a commit"),
        (["^main"], "is not a commit"),
        (["main:suite.toml"], "is not a commit"),
        (["--", "--all"], "'--all' is not a commit"),
        (["main", "--suite", "quik"], "Did you mean 'quick'?"),
        (["main", "--suite", "absolute.toml"], "both revisions would run the same file"),
        (["main", "--out", "runs"], "would be overwritten"),
        (["main", "--out", "suite.toml/runs"], "cannot write to"),
    ],
)
def test_bad_input_gets_its_cause(words, cause, scratch):
    write_mean_suite()
    write_suite("absolute.toml", f"plugins = '{Path('mean.py').absolute()}'")
    commit()
    made_run("runs/base", cell("a"))
    assert cause in cli("continuous", "--suite", "suite.toml", *words, status=2).stderr
    assert not list(scratch.iterdir())


def test_a_folder_without_git_or_a_shallow_clone_is_explained(tmp_path, monkeypatch):
    commit()
    commit()
    git("clone", "--depth", "1", Path.cwd().as_uri(), str(tmp_path / "shallow"))
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path))
    for folder, cause in (("shallow", "git fetch --unshallow"), ("scratch", "inside a git working tree")):
        monkeypatch.chdir(tmp_path / folder)
        assert cause in cli("continuous", "HEAD~1", "--suite", "quick", status=2).stderr


def test_checkouts_hold_what_each_revision_has(tmp_path, monkeypatch):
    write("inner/file", "old")
    git("init", folder="inner")
    commit("inner")
    for name in ("kept", "deleted", "unexported"):
        write(name, "old")
    write(".gitattributes", "unexported export-ignore")
    write(".gitignore", "ignored")
    commit()
    git("tag", "-a", "v1.2", "-m", "A release")
    Path("deleted").unlink()
    for name in ("kept", "untracked", "ignored", "inner/file"):
        write(name, "new")
    before = contents()
    # As in a git hook.
    monkeypatch.setenv("GIT_INDEX_FILE", str(Path(".git/index").absolute()))
    old, new = checked_out("v1.2", tmp_path / "a").tree, checked_out(None, tmp_path / "b").tree
    monkeypatch.delenv("GIT_INDEX_FILE")

    def texts(tree):
        names = ("kept", "deleted", "unexported", "untracked", "ignored", "inner/file")
        return {name: (tree / name).read_text() for name in names if (tree / name).exists()}

    assert texts(old) == dict.fromkeys(["kept", "deleted", "unexported", "inner/file"], "old")
    assert texts(new) == dict.fromkeys(["kept", "untracked", "inner/file"], "new") | {"unexported": "old"}
    assert [git("describe", "--dirty", folder=str(tree)) for tree in (old, new)] == ["v1.2", "v1.2-dirty"]
    assert contents() == before


def with_submodule(tmp_path):
    """Two commits, between which the submodule lib has moved on."""
    write(tmp_path / "library/file", "old")
    git("init", folder=tmp_path / "library")
    commit(tmp_path / "library")
    git("-c", "protocol.file.allow=always", "submodule", "add", tmp_path / "library", "lib")
    write_mean_suite()
    commit()
    write("lib/file", "new")
    commit("lib")
    commit()


@pytest.mark.parametrize(
    ("change", "place"), [("mv lib moved", "moved"), ("submodule deinit lib", "lib"), ("rm lib", None)]
)
def test_a_submodule_that_was_moved_or_put_away_is_still_checked_out(change, place, tmp_path):
    with_submodule(tmp_path)
    git(*change.split())
    before = contents()
    assert (checked_out("main~1", tmp_path / "a").tree / "lib/file").read_text() == "old"
    now = checked_out(None, tmp_path / "b").tree
    assert {path.parent.name: path.read_text() for path in now.glob("*/file")} == ({place: "new"} if place else {})
    assert contents() == before


@pytest.mark.slow
def test_a_submodule_that_the_clone_never_had_is_an_error_where_the_sides_differ_in_it(tmp_path, monkeypatch):
    with_submodule(tmp_path)
    git("clone", ".", tmp_path / "clone")
    monkeypatch.chdir(tmp_path / "clone")
    assert "needs the submodule lib at" in cli("continuous", "HEAD~1", "--suite", "suite.toml", status=2).stderr
    told = cli("continuous", "HEAD", "--suite", "suite.toml", *UNTIMED).stderr
    assert "Both revisions run without the submodule lib" in told
    assert "so no change can show" in told


@pytest.mark.parametrize("options", [["--cone"], ["--cone", "--sparse-index"], ["--no-cone"]], ids=" ".join)
def test_a_sparse_checkout_is_copied_whole(options, tmp_path):
    for name in ("in/file", "in/deleted", "out/deep/file"):
        write(name, "old")
    commit()
    git("sparse-checkout", "set", *options, "in")
    write("in/file", "new")
    Path("in/deleted").unlink()
    assert not Path("out").exists()
    before, tree = contents(), checked_out(None, tmp_path / "a").tree
    assert [(tree / name).read_text() for name in ("in/file", "out/deep/file")] == ["new", "old"]
    assert not (tree / "in/deleted").exists()
    assert contents() == before


def test_a_suite_outside_the_repository_finds_each_revisions_plugin(tmp_path):
    write("mean.py", "old")
    commit()
    write("mean.py", "new")
    write("../data.csv", "rows")
    write_suite("../outside.toml", 'plugins = "a repository/mean.py"', datasets='{ name = "table", path = "data.csv" }')
    checkout = checked_out("main", tmp_path / "a")
    folder = Path(checkout.suite("../outside.toml")).parent
    assert [(folder / name).read_text() for name in ("a repository/mean.py", "data.csv")] == ["old", "rows"]
    assert checkout.suite("quick") == "quick"
    with pytest.warns(LoobenchWarning, match="later.py is not part of main"):
        assert checkout.file(write("later.py", "later")).read_text() == "later"
    with pytest.raises(InputError, match="absolute path"):
        checkout.suite(str(write_suite("../other.toml", f"plugins = '{Path.cwd()}/mean.py'")))


def test_what_is_installed_from_the_repository_is_installed_for_each_revision(tmp_path, monkeypatch):
    write("pyproject.toml", "[project]\nname = 'an-application'")
    write("near/pyproject.toml", PROJECT)
    write("unrelated/pyproject.toml", PROJECT)
    write("library/setup.py", "")
    origin = {"url": Path("library").absolute().as_uri(), "dir_info": {"editable": True}}
    write("../site/library-1.dist-info/direct_url.json", json.dumps(origin))
    monkeypatch.syspath_prepend(tmp_path / "site")
    commit()
    checkout = checked_out("main", tmp_path / "a")
    assert [folder.name for folder in find_packages([checkout], [Path.cwd() / "near/suites"])] == ["library", "near"]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(["library", str(tmp_path)]))
    assert checkout.environment()["PYTHONPATH"].split(os.pathsep) == [str(checkout.tree / "library"), str(tmp_path)]
