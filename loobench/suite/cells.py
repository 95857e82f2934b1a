"""Cells, and the variants that they cross: a suite's entries as labelled components, one for each point of a sweep."""

import hashlib
import json
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

from loobench.core.component import Component, with_files_moved
from loobench.core.errors import InputError, ParameterError, suggest
from loobench.core.failures import describe, is_debugging
from loobench.core.guarantee import Guarantee
from loobench.core.method import guarantee_of
from loobench.core.metric import Metric
from loobench.core.task import Task
from loobench.registry import Kind, Registry
from loobench.suite.labels import label_of, value_text
from loobench.suite.loading import Suite
from loobench.suite.schema import Entry, Experiment, MethodEntry

OWN_MODEL = "(own model)"


@dataclass(frozen=True)
class Variant:
    """One configured component. Where it is not to be had, ``absent`` says why.

    ``had_own_model`` is what a published field knows of an absent method. ``shown`` are the parameters in the label.
    A learner under a method with no bound is ``shared`` by all values of these parameters, and ``stands_for`` the
    variants with those labels.
    """

    entry: Entry
    label: str
    component: Any = None
    swept: dict[str, Any] = field(default_factory=dict)
    absent: str = ""
    had_own_model: bool = False
    shown: dict[str, Any] = field(default_factory=dict)
    #: The label with only what tells it from its namesakes. Fields know a variant by this.
    distinct_label: str = ""
    overrides: dict[str, Any] = field(default_factory=dict)
    shared: tuple[str, ...] = ()
    stands_for: tuple[str, ...] = ()

    @property
    def has_own_model(self) -> bool:
        """Whether this method takes no learner."""
        return self.had_own_model if self.component is None else not self.component.uses_learner

    @property
    def family(self) -> str:
        """The label that all points of its sweep share."""
        return self.entry.label or self.entry.name

    @property
    def names(self) -> tuple[str, ...]:
        """What an entry may call it, from the widest name to the narrowest."""
        return tuple(dict.fromkeys([self.entry.name, self.family, *self.labels]))

    @property
    def labels(self) -> tuple[str, ...]:
        return self.fit_label, self.label, *self.stands_for

    @property
    def bound_parameters(self) -> tuple[str, ...]:
        return tuple(getattr(self.component, "bound_parameters", ()))

    @property
    def fit_label(self) -> str:
        """The label, less what affects only a learner's bounds."""
        return label_of(
            self.family, {key: each for key, each in self.shown.items() if key not in self.bound_parameters}
        )

    @property
    def changed(self) -> dict[str, Any]:
        """The parameters that the suite sets to something other than their defaults."""
        fields = type(self.component).model_fields if self.component else {}
        defaults = {key: info.get_default(call_default_factory=True) for key, info in fields.items()}
        defaults = {key: value_text(getattr(each, "name", each)) for key, each in defaults.items()}
        given = self.written | self.overrides
        return {
            key: each for key, each in given.items() if key not in self.shared and value_text(each) != defaults.get(key)
        }

    @property
    def written(self) -> dict[str, Any]:
        """The parameters that the suite sets."""
        return self.entry.parameters | self.swept


def derive_seed(*identity: object) -> int:
    """A seed that depends on these values alone, in any process."""
    return int.from_bytes(hashlib.sha256(json.dumps(identity).encode()).digest()[:4], "big")


@dataclass(frozen=True)
class Cell:
    """One dataset, size, learner and method, at the levels that one trial serves."""

    experiment: Experiment
    task: Task
    dataset: Variant
    learner: Variant
    method: Variant
    metrics: tuple[Metric, ...]
    n: int
    m: int
    levels: tuple[float, ...]
    repeats: int
    suite_seed: int

    @property
    def seed(self) -> int:
        """The root of this cell's seeds. It ignores the learner and the method, so they are paired."""
        return derive_seed(self.suite_seed, self.dataset.entry.name, self.n, self.m)

    @property
    def keeps_answers(self) -> bool:
        return self.experiment.keep_answers or self.task.draws_answers

    @property
    def rank_by(self) -> str:
        """The column of the metric of quality."""
        name = self.experiment.rank_by or self.task.quality_metric
        return next(metric.column for metric in self.metrics if metric.name == name)

    @property
    def optimum(self) -> float | None:
        """That metric under the true model, which a task knows for its own metric alone."""
        if self.dataset.absent or self.experiment.rank_by not in (None, self.task.quality_metric):
            return None
        return self.task.optimum(self.dataset.component, self.levels[0])

    @property
    def is_tuned_on(self) -> bool:
        return getattr(self.dataset.component, "is_tuned_on", False) is True

    @property
    def obstacle(self) -> str:
        """Why this cell is skipped, if it is."""
        absent = self.dataset.absent or self.learner.absent or self.method.absent
        return absent or self.method.component.obstacle(self.learner.component) or ""

    @property
    def guarantee(self) -> Guarantee | None:
        if self.obstacle:
            return None
        return guarantee_of(self.method.component, self.learner.component, self.dataset.component.row_structure())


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
    """The command that installs the variant's component, its ``base`` or its ``estimator``, if that is absent."""
    entry, base = variant.entry, variant.written.get("base")
    if entry.install and entry.name not in installed:
        return entry.install
    names = entry.name, base.get("name") if isinstance(base, dict) else base
    absent = [name for name in names if isinstance(name, str) and name not in installed]
    estimator = variant.written.get("estimator")
    if (
        isinstance(estimator, str)
        and (library := estimator.partition(".")[0]).isidentifier()
        and not find_spec(library)
    ):
        absent.append(estimator)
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
    """Add the parameters that tell variants of one name apart, to those and to any other that sets them."""
    values: dict[tuple[str, str], list[str]] = {}
    for variant in variants:
        for key, value in variant.written.items():
            values.setdefault((variant.family, key), []).append(repr(value))
    sizes = Counter(variant.family for variant in variants)
    varying = {place for place, seen in values.items() if len(set(seen)) > 1 or len(seen) < sizes[place[0]]}
    # Beside `split` and `split(score=quantile)`, a plain `cv-plus` would be taken for the one with the default score.
    telling = {key for _, key in varying}
    labelled = []
    for variant in variants:
        is_plain_method = isinstance(variant.entry, MethodEntry) and not variant.entry.label
        shown = {
            key: value
            for key, value in variant.written.items()
            if (variant.family, key) in varying or (is_plain_method and key in telling)
        }
        distinct = label_of(variant.family, {key: shown[key] for key in shown if (variant.family, key) in varying})
        labelled.append(replace(variant, label=label_of(variant.family, shown), shown=shown, distinct_label=distinct))
    return labelled
