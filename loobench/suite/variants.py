"""Turning a suite's entries into labelled components, one for each point of a sweep."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path
from typing import Any

from loobench.core.component import Component, with_files_moved
from loobench.core.errors import InputError, ParameterError, suggest
from loobench.core.failures import describe, is_debugging
from loobench.registry import Kind, Registry
from loobench.suite.loading import Suite
from loobench.suite.schema import Entry, Experiment


@dataclass(frozen=True)
class Variant:
    """One configured component. Where it is not to be had, ``absent`` says why.

    ``had_own_model`` is what a published field knows of an absent method.
    """

    entry: Entry
    label: str
    component: Any = None
    swept: dict[str, Any] = field(default_factory=dict)
    absent: str = ""
    had_own_model: bool = False

    @property
    def has_own_model(self) -> bool:
        """Whether this method takes no learner."""
        return self.had_own_model if self.component is None else not self.component.uses_learner

    @property
    def family(self) -> str:
        """The label that all points of its sweep share."""
        return self.entry.label or self.entry.name

    @property
    def names(self) -> tuple[str, str, str]:
        """What a method's entry may call it, from the widest name to the narrowest."""
        return self.entry.name, self.family, self.label

    @property
    def written(self) -> dict[str, Any]:
        """The parameters that the suite sets."""
        return self.entry.parameters | self.swept


def expand(
    suite: Suite, experiment: Experiment, kind: Kind, entries: Sequence[Entry], registry: Registry
) -> list[Variant]:
    """Build every variant of an experiment's datasets, learners, methods or metrics."""
    variants: list[Variant] = []
    for entry in entries:
        try:
            variants.extend(_sweep(suite, kind, entry, registry, experiment.task))
        except InputError as error:
            word = error.parameter if isinstance(error, ParameterError) else entry.name
            raise suite.error(experiment, f"{kind}s", error, word) from None
        except Exception as error:
            if is_debugging():
                raise
            raise suite.error(experiment, f"{kind}s", f"{entry.name} raised {describe(error)}", entry.name) from None
    variants = _labelled(variants)
    label, uses = Counter(variant.label for variant in variants).most_common(1)[0] if variants else ("", 0)
    if uses > 1:
        raise suite.error(experiment, f"{kind}s", f"{label!r} is listed twice; give one of them a label")
    return variants


def _sweep(suite: Suite, kind: Kind, entry: Entry, registry: Registry, task: str) -> Iterator[Variant]:
    for values in product(*entry.sweep.values()):
        variant = Variant(entry, entry.label or entry.name, swept=dict(zip(entry.sweep, values, strict=True)))
        if install := _lacking_plugin(suite, variant, registry.components[kind]):
            yield replace(variant, absent=f"its plugin is not installed; run `{install}`")
            continue
        cls = registry.find(kind, entry.name, task)
        for key in variant.written.keys() - cls.model_fields.keys():
            valid = {*cls.model_fields, *type(entry).model_fields} - {"name"}
            raise ParameterError(f"{entry.name} has no parameter {key!r}. {suggest(key, valid)}", key)
        yield replace(variant, component=with_files(suite, cls(**variant.written)))


def _lacking_plugin(suite: Suite, variant: Variant, installed: Container[str]) -> str | None:
    """The command that installs the variant's component, or its ``base``, if that is absent."""
    entry, base = variant.entry, variant.written.get("base")
    if entry.install and entry.name not in installed:
        return entry.install
    names = entry.name, base.get("name") if isinstance(base, dict) else base
    absent = [name for name in names if isinstance(name, str) and name not in installed]
    commands = suite.spec.install.items()
    return next((command for name in absent for pattern, command in commands if fnmatchcase(name, pattern)), None)


def with_files(suite: Suite, component: Component) -> Component:
    """Resolve a component's data files against the suite's folder."""

    def resolved(owner: Component, name: str, written: Path) -> Path:
        path = suite.resolve(written)
        if not path.is_file():
            raise ParameterError(f"parameter {name!r} of {owner.name} names {path}, which is not a file", name)
        return path

    return with_files_moved(component, resolved)


def _labelled(variants: list[Variant]) -> list[Variant]:
    """Where several variants share a name, add the parameters that tell them apart."""
    values: dict[tuple[str, str], list[str]] = {}
    for variant in variants:
        for key, value in variant.written.items():
            values.setdefault((variant.family, key), []).append(repr(value))
    sizes = Counter(variant.family for variant in variants)
    varying = {place for place, seen in values.items() if len(set(seen)) > 1 or len(seen) < sizes[place[0]]}
    labelled = []
    for variant in variants:
        shown = [f"{key}={_show(value)}" for key, value in variant.written.items() if (variant.family, key) in varying]
        labelled.append(replace(variant, label=f"{variant.family}({', '.join(shown)})") if shown else variant)
    return labelled


def _show(value: Any) -> str:
    if isinstance(value, dict) and isinstance(value.get("name"), str):
        inner = ", ".join(f"{key}={_show(item)}" for key, item in value.items() if key != "name")
        return f"{value['name']}({inner})" if inner else value["name"]
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
