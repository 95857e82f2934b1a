"""Turning a suite's entries into labelled components, one for each point of a sweep."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from loobench.core.component import Component
from loobench.core.errors import InputError, suggest
from loobench.registry import Kind, Registry
from loobench.suite.loading import Suite
from loobench.suite.schema import Entry, Experiment


@dataclass(frozen=True)
class Variant:
    """One configured component. Where it is not to be had, ``absent`` says why."""

    entry: Entry
    label: str
    component: Any = None
    swept: dict[str, Any] = field(default_factory=dict)
    absent: str = ""

    @property
    def family(self) -> str:
        """The label that all points of its sweep share."""
        return self.entry.label or self.entry.name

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
            variants.extend(_sweep(suite, kind, entry, registry))
        except InputError as error:
            quoted = re.search(r"parameter '(\w+)'", str(error))
            raise suite.error(experiment, f"{kind}s", error, quoted[1] if quoted else entry.name) from None
    variants = _labelled(variants)
    label, uses = Counter(variant.label for variant in variants).most_common(1)[0] if variants else ("", 0)
    if uses > 1:
        raise suite.error(experiment, f"{kind}s", f"{label!r} is listed twice; give one of them a label")
    return variants


def _sweep(suite: Suite, kind: Kind, entry: Entry, registry: Registry) -> Iterator[Variant]:
    for values in product(*entry.sweep.values()):
        variant = Variant(entry, entry.label or entry.name, swept=dict(zip(entry.sweep, values, strict=True)))
        if entry.install and entry.name not in registry.components[kind]:
            yield replace(variant, absent=f"its plugin is not installed; run `{entry.install}`")
            continue
        cls = registry.find(kind, entry.name)
        for key in variant.written.keys() - cls.model_fields.keys():
            valid = {*cls.model_fields, *type(entry).model_fields} - {"name"}
            raise InputError(f"{entry.name} has no parameter {key!r}. {suggest(key, valid)}")
        yield replace(variant, component=with_files(suite, cls(**variant.written)))


def with_files(suite: Suite, component: Component) -> Component:
    """Resolve a component's data files against the suite's folder."""
    files = {name: suite.resolve(path) for name, path in component.files().items()}
    for name, path in files.items():
        if not path.is_file():
            raise InputError(f"parameter {name!r} of {component.name} names {path}, which is not a file")
    return component.replace(**files) if files else component


def _labelled(variants: list[Variant]) -> list[Variant]:
    """Where several variants share a name, add the parameters that tell them apart."""
    values: dict[tuple[str, str], list[str]] = {}
    for variant in variants:
        for key, value in variant.written.items():
            values.setdefault((variant.family, key), []).append(repr(value))
    members = Counter(variant.family for variant in variants)
    telling = {place for place, seen in values.items() if len(set(seen)) > 1 or len(seen) < members[place[0]]}
    labelled = []
    for variant in variants:
        shown = [f"{key}={_show(value)}" for key, value in variant.written.items() if (variant.family, key) in telling]
        labelled.append(replace(variant, label=f"{variant.family}({', '.join(shown)})") if shown else variant)
    return labelled


def _show(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
