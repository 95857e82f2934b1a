import sys

import click
import pytest

from loobench.cli import main
from support.runs import cli, process


def test_help_imports_no_heavy_library():
    imports = process("-X", "importtime", "-m", "loobench", "--help", command=[sys.executable]).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numba", "pandas", "matplotlib", "numpy", "sklearn"}


@pytest.mark.parametrize("name", main.commands)
def test_every_command_has_help_and_refuses_an_unknown_flag(name):
    assert f"{name} [OPTIONS]" in cli(name, "--help").stdout
    assert "No such option" in cli(name, "--frobnicate", status=2).stderr


@pytest.mark.parametrize("command", [*main.commands.values(), main.commands["data"].commands["fetch"]], ids=str)
def test_every_option_and_argument_is_explained(command):
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            assert parameter.help, parameter.name
        else:
            assert (parameter.metavar or parameter.name).strip("[].").lower() in command.help.lower()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run quik", "'quick'"),
        ("run quick --only interval", "'intervals'"),
        ("run quick --jobs 0", "--jobs"),
        ("check rml", "'rlm'"),
        ("check rlm --param l2", "KEY=VALUE"),
        ("check rlm --param l2=-1", "'l2' should be greater than 0"),
        ("check sklearn --param estimator=sklearn.Gone", "cannot import"),
        ("new-plugin ../x", "cannot name a package"),
        ("new-plugin rlm", "already installed"),
        ("predict a.csv b.csv --target y", "cannot read a.csv"),
        ("predict a.csv b.csv --target y --alpha nan", "--alpha"),
        ("compare a b --threshold 10", "10%"),
        ("data fetch boston", "recruitment"),
    ],
)
def test_bad_usage_exits_2_with_its_cause_and_writes_nothing(words, cause, here):
    assert cause in cli(*words.split(), status=2).stderr
    assert not list(here.iterdir())
