"""Whatever is public is described, parameter by parameter, where the API reference finds it."""

import inspect
from importlib import import_module
from typing import Protocol

import pytest

from loobench import theorems
from support.docstrings import parameter_descriptions

MODULES = [import_module(f"loobench{name}") for name in ("", ".learners", ".methods", ".scores", ".testing")]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
PUBLIC |= {name: thing for name, thing in vars(theorems).items() if inspect.getmodule(thing) is theorems}
DESCRIBED = {
    name: thing
    for name, thing in PUBLIC.items()
    if inspect.isfunction(thing) or (type(thing).__name__ != "GenericAlias" and inspect.isclass(thing))
}


@pytest.mark.parametrize("name", DESCRIBED)
def test_a_public_name_describes_itself_and_each_parameter(name):
    thing = DESCRIBED[name]
    # A dataclass without a docstring is given its signature as one.
    assert thing.__doc__ and not thing.__doc__.startswith(f"{name}(")
    if Protocol not in getattr(thing, "__mro__", ()) and BaseException not in getattr(thing, "__mro__", ()):
        assert [parameter for parameter, words in parameter_descriptions(thing).items() if not words] == []
