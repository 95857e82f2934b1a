import sys

import pytest

from loobench import InputError, LoobenchWarning
from loobench.registry import Registry, create_installed, installed_registry
from support.runs import MEAN_PLUGIN, cli, process, write

pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a package's metadata as pip does, in a folder on the import path."""

    def add(package, source):
        module, site = f"{package}_{tmp_path.name}".replace("-", "_"), tmp_path / "site"
        write(site / f"{module}.py", source)
        write(site / f"{module}-1.2.dist-info/METADATA", f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        write(site / f"{module}-1.2.dist-info/entry_points.txt", f"[loobench]\n{module} = {module}\n")
        monkeypatch.syspath_prepend(site)

    return add


def test_list_shows_origin_parameters_defaults_and_guarantee(install):
    install("acme", MEAN_PLUGIN)
    shown = " ".join(cli("list").stdout.split())
    assert "mean (from acme) Predicts the mean" in shown
    assert 'action="pass"' in shown
    assert "rlm (from loobench)" in shown
    assert "guarantee at the defaults: exact" in shown
    assert "acme 1.2" in shown


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise RuntimeError('no licence')", "no licence"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def oops(:", "SyntaxError"),
        ("x = 1", "implements no hook"),
        (MEAN_PLUGIN.replace("[Mean]", "[Mean()]"), "must return subclasses"),
        (MEAN_PLUGIN.replace("def fit", "def train"), "does not implement fit"),
        (MEAN_PLUGIN.replace("loobench_learners", "loobench_learner"), "loobench_learner"),
    ],
    ids=["raises", "exits", "syntax", "no hook", "instance", "abstract", "misspelt hook"],
)
def test_a_broken_plugin_is_named_and_all_else_works(install, source, cause):
    install("broken", source)
    install("sound", MEAN_PLUGIN)
    result = cli("list", "learners")
    assert "Plugin broken is broken" in result.stderr
    assert cause in result.stderr
    assert "mean  (from sound)" in result.stdout


def test_a_clash_names_both_packages(install):
    install("first", MEAN_PLUGIN)
    install("second", MEAN_PLUGIN)
    message = cli("list", status=2).stderr
    assert all(word in message for word in ("'mean'", "first", "second"))


def test_a_plugin_cannot_replace_a_built_in():
    with pytest.raises(InputError, match=r"loobench.*mine\.py"):
        Registry([write("mine.py", MEAN_PLUGIN.replace('"mean"', '"rlm"'))])


def test_an_unknown_name_points_to_a_plugin_that_failed():
    with pytest.warns(LoobenchWarning):
        registry = Registry([write("mine.py", "import not_installed")])
    with pytest.raises(InputError, match=r"mine\.py, which failed to load"):
        registry.find("learner", "mean")


def test_the_kept_registry_sees_a_plugin_that_is_installed_later(install, request):
    request.addfinalizer(installed_registry.cache_clear)
    with pytest.raises(InputError, match="unknown learner 'mean'"):
        create_installed("learner", "mean")
    install("late", MEAN_PLUGIN)
    assert create_installed("learner", "mean").name == "mean"


@pytest.mark.slow
def test_the_built_in_components_import_no_library_that_few_of_them_need():
    program = "import sys; from loobench.registry import Registry; Registry(installed=False); print(*sys.modules)"
    loaded = set(process("-c", program, command=[sys.executable]).stdout.split())
    assert "loobench.methods.auto.intervals" in loaded
    assert not loaded & {"sklearn", "scipy.stats", "scipy.optimize", "matplotlib"}
