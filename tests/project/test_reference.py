"""Whatever is public is described, parameter by parameter, where the API reference finds it."""

import ast
import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import Protocol

import pytest

from loobench import theorems
from loobench.core import hooks
from loobench.registry import Registry
from support.docstrings import parameter_descriptions

MODULES = [
    import_module(f"loobench{name}")
    for name in ("", ".datasets", ".learners", ".losses", ".methods", ".scores", ".testing")
]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
PUBLIC |= {name: thing for name, thing in vars(theorems).items() if inspect.getmodule(thing) is theorems}
DESCRIBED = {
    name: thing
    for name, thing in PUBLIC.items()
    if inspect.isfunction(thing) or (type(thing).__name__ != "GenericAlias" and inspect.isclass(thing))
}
REFERENCE = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
# With no list after `:members:`, the reference shows every public member.
MEMBERS = {
    owner: re.findall(r"\w+", listed) or [name for name in vars(PUBLIC[owner]) if not name.startswith("_")]
    for owner, listed in re.findall(r"autoclass:: loobench\.(\w+)\n +:members:(.*)", REFERENCE)
}
METHODS = {
    f"{owner}.{name}": member
    for owner, names in MEMBERS.items()
    for name in names
    if inspect.isfunction(member := getattr(PUBLIC[owner], name))
}
BUILT_IN = {
    f"{kind} {name}": registered.cls
    for kind, components in Registry(installed=False).components.items()
    for name, registered in components.items()
}


def undescribed(thing):
    return [parameter for parameter, words in parameter_descriptions(thing).items() if not words]


@pytest.mark.parametrize("name", DESCRIBED)
def test_a_public_name_describes_itself_and_each_parameter(name):
    thing = DESCRIBED[name]
    # A dataclass without a docstring is given its signature as one.
    assert thing.__doc__ and not thing.__doc__.startswith(f"{name}(")
    if Protocol not in getattr(thing, "__mro__", ()) and BaseException not in getattr(thing, "__mro__", ()):
        assert undescribed(thing) == []


def listed(module):
    """The names of a module that the reference shows."""
    name = re.escape(module.__name__)
    members = re.findall(rf"automodule:: {name}\n +:members:([^`]*)", REFERENCE)
    return {*re.findall(r"\w+", " ".join(members)), *re.findall(rf"(?:[sn]:: |`){name}\.(\w+)[`\n]", REFERENCE)}


def public_names(module):
    defined = [name for name, thing in vars(module).items() if inspect.getmodule(thing) is module]
    return {name for name in getattr(module, "__all__", defined) if not name.startswith("_")}


@pytest.mark.parametrize("module", [*MODULES, theorems, hooks], ids=lambda module: module.__name__)
def test_the_reference_lists_just_the_public_names(module):
    assert listed(module) == public_names(module)


def test_our_plugins_import_public_names_only():
    public = {f"{module.__name__}.{name}" for module in MODULES for name in module.__all__} | {"loobench"}
    imported = set()
    for file in Path(__file__).parents[2].glob("plugins/*/src/**/*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {prefix + alias.name for alias in node.names}
    assert "loobench.hookimpl" in imported
    assert {name for name in imported if name.partition(".")[0] == "loobench"} <= public


def test_the_reference_lists_methods_of_each_estimator_and_of_a_run():
    estimators = {name for name in PUBLIC if name.startswith("Conformal")}
    assert {name.partition(".")[0] for name in METHODS} >= {*estimators, "RunResults"}


@pytest.mark.parametrize("name", METHODS)
def test_a_public_method_describes_each_parameter(name):
    assert undescribed(METHODS[name]) == ["self"]


@pytest.mark.parametrize("name", BUILT_IN)
def test_whatever_a_suite_can_name_describes_itself_and_each_parameter(name):
    assert BUILT_IN[name].summary()
    assert undescribed(BUILT_IN[name]) == []
