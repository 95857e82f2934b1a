"""Writing a new plugin package from the templates."""

import re
from pathlib import Path
from string import Template

from loobench.core.errors import InputError
from loobench.core.files import write_text
from loobench.registry import Kind, Registry

_TEMPLATES = Path(__file__).with_name("templates")
_CLASS_SUFFIXES = {"learner": "Regressor", "dataset": "Data"}
#: Where each template goes.
_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "gitignore": ".gitignore",
    "workflow.yml": ".github/workflows/gate.yml",
    "$kind/suite.toml": "suite.toml",
    "$kind/module.py": "src/$module/__init__.py",
    "$kind/test.py": "tests/test_$module.py",
    "$kind/benchmark.py": "benchmarks/test_speed.py",
}
_LONGEST_NAME = 60


def write_package(name: str, kind: Kind) -> list[str]:
    """Write the folder ``name``, and return the commands that install, check and run it."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name) or len(name) > _LONGEST_NAME:
        raise InputError(f"{name!r} cannot name a package; use letters, digits and hyphens, as in my-{kind}")
    folder, component = Path(name), re.sub(r"^loobench[-_]", "", name)
    if folder.exists():
        raise InputError(f"{folder} already exists; choose another name")
    registry, words = Registry(), re.split(r"[-_]", component.lower())
    package = "-".join(["loobench", *words])
    if component in registry.components[kind] or package in (plugin.origin for plugin in registry.plugins):
        raise InputError(f"a {kind} or a plugin named {component!r} is already installed; choose another name")
    check = f"loobench check {component}"
    if kind == "task":
        check = f"loobench check split --task {component}"
    elif any(component in known for known in registry.components.values()):
        check += f" --kind {kind}"
    values = {"name": component, "kind": kind, "package": package, "module": package.replace("-", "_")}
    values |= {"cls": _class_name(words, kind), "check": check}
    for source, destination in _FILES.items():
        text = (_TEMPLATES / f"{Template(source).substitute(values)}.in").read_text(encoding="utf-8")
        # The workflow's other dollar signs are the shell's and GitHub's.
        write_text(folder / Template(destination).substitute(values), Template(text).safe_substitute(values))
    return [f"pip install -e ./{folder}", check, f"loobench run {folder}/suite.toml"]


def _class_name(words: list[str], kind: str) -> str:
    name = "".join(word.capitalize() for word in words) + _CLASS_SUFFIXES.get(kind, kind.capitalize())
    return f"My{name}" if name[0].isdigit() else name
