"""The package's shape: which module imports which, and who may know a task by name."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from support.runs import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text()
    for path in (ROOT / "loobench").rglob("*.py")
}


def imports(node):
    """The package's modules that run when this code does, within functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (name if (name := f"{node.module}.{alias.name}") in SOURCES else node.module for alias in node.names)
    elif isinstance(node, ast.Call) and ast.unparse(node.func) == "import_module":
        yield getattr(node.args[0], "value", "")
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


GRAPH = {name: {*imports(ast.parse(text))} & SOURCES.keys() for name, text in SOURCES.items()}


def test_there_is_no_circle_of_imports():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(SOURCES)


def test_core_imports_nothing_above_it():
    imported = {each for name in GRAPH if name.startswith("loobench.core") for each in GRAPH[name]}
    assert len(imported) > 10
    assert [name for name in imported if not name.startswith("loobench.core")] == []


@pytest.mark.parametrize("package", ["estimators", "cli", "testing"])
def test_nothing_branches_on_a_task(package):
    by_name = r"(==|!=| in) \(?[\"'](intervals|screening|classification|forecasting|quantiles)[\"']"
    by_class = (
        r"isinstance\([^)]*(IntervalMethod|ScreeningMethod|ClassificationMethod|Intervals|Screening|Classification)\b"
    )
    own = {name: text for name, text in SOURCES.items() if name.startswith(f"loobench.{package}")}
    assert [name for name, text in own.items() if re.search(f"{by_name}|{by_class}", text)] == []
