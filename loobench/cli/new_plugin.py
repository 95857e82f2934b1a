"""``loobench new-plugin``."""

import re
from pathlib import Path
from string import Template

import click

from loobench.core.errors import InputError
from loobench.core.files import write_text

_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "suite.toml": "suite.toml",
    "learner.py": "src/$module/__init__.py",
    "test.py": "tests/test_$module.py",
}


@click.command("new-plugin", short_help="Write a plugin package to start from.")
@click.argument("name")
def command(name: str) -> None:
    """Write the folder NAME: an installable plugin with a learner, its bound, a test and a suite."""
    from loobench.registry import Registry

    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name) or len(name) > 60:
        raise InputError(f"{name!r} cannot name a package; use letters, digits and hyphens, as in my-learner")
    folder, learner = Path(name), re.sub(r"^loobench[-_]", "", name)
    if folder.exists():
        raise InputError(f"{folder} already exists; choose another name")
    registry, words = Registry(), re.split(r"[-_]", learner.lower())
    package = "-".join(["loobench", *words])
    if learner in registry.components["learner"] or package in (plugin.origin for plugin in registry.plugins):
        raise InputError(f"a learner or a plugin named {learner!r} is already installed; choose another name")
    values = {"name": learner, "package": package, "module": package.replace("-", "_")}
    values["cls"] = "My" * words[0][0].isdigit() + "".join(word.capitalize() for word in words) + "Regressor"
    for source, destination in _FILES.items():
        text = Path(__file__).with_name("scaffold").joinpath(f"{source}.in").read_text(encoding="utf-8")
        write_text(folder / Template(destination).substitute(values), Template(text).substitute(values))
    click.echo(f"Wrote {folder}/. Next:")
    for step in (f"pip install -e ./{folder}", f"loobench check {learner}", f"loobench run {folder}/suite.toml"):
        click.echo(f"  {step}")
