"""The public surface of the loobench that is imported: names, arguments, parameters, flags and suite keys."""

import inspect
from importlib import import_module

import click
from pydantic import BaseModel

MODULES = ("loobench", "loobench.learners", "loobench.methods", "loobench.scores", "loobench.testing")


def arguments(function):
    """Each argument's name, whether it may be given by position, and its default."""
    parameters = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind is each.POSITIONAL_OR_KEYWORD, _default(each)]
        for each in parameters
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def _default(parameter):
    if parameter.default is parameter.empty:
        return None
    # A function's repr holds its address.
    return "a function" if inspect.isfunction(parameter.default) else repr(parameter.default)


def defaults(model):
    return {name: None if field.is_required() else repr(field.default) for name, field in model.model_fields.items()}


def _is_ours(value):
    return getattr(value, "__module__", "").startswith("loobench")


def _public_objects():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)
    theorems = import_module("loobench").theorems
    for name, value in vars(theorems).items():
        if inspect.isfunction(value) and value.__module__ == theorems.__name__ and not name.startswith("_"):
            yield f"loobench.theorems.{name}", value


def _members(cls):
    written = {name for base in cls.__mro__ if _is_ours(base) for name in vars(base)}
    return sorted(name for name in written if not name.startswith(("_", "model_")) and hasattr(cls, name))


def _commands(command, name):
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def surface():
    from loobench.cli import main
    from loobench.core import hooks
    from loobench.registry import Registry
    from loobench.suite import schema

    names, calls, parameters = [], {}, {}
    for name, value in _public_objects():
        names.append(name)
        if inspect.isfunction(value):
            calls[name] = arguments(value)
        elif inspect.isclass(value) and _is_ours(value):
            if issubclass(value, BaseModel):
                parameters[name] = defaults(value)
            elif not issubclass(value, Exception):
                calls[name] = arguments(value)
            for member in _members(value):
                names.append(f"{name}.{member}")
                if inspect.isroutine(getattr(value, member)) and callable(getattr(value, member)):
                    calls[f"{name}.{member}"] = arguments(getattr(value, member))
    for kind, components in Registry().components.items():
        for name, known in components.items():
            if known.origin == "loobench":
                parameters[f"{kind} {name}"] = defaults(known.cls)
    for model in (schema.SuiteFile, schema.Experiment, schema.MethodEntry):
        names += [f"suite key {model.__name__}.{key}" for key in model.model_fields]
    names += [f"hook {name}" for name in vars(hooks) if name.startswith("loobench_")]
    for name, command in _commands(main, "loobench"):
        names.append(name)
        for position, parameter in enumerate(command.params):
            words = parameter.opts if isinstance(parameter, click.Option) else [f"argument {position + 1}"]
            names += [f"{name} {word}" for word in words]
            names += [f"{name} {words[0]} {choice}" for choice in getattr(parameter.type, "choices", ())]
    return {"names": sorted(names), "calls": calls, "parameters": parameters}
