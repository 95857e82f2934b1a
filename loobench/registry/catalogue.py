"""What ``loobench list`` says of each component."""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, get_args, get_origin

from loobench.core.method import guarantee_of
from loobench.learners import RLM
from loobench.registry import Kind, Registry

#: A title, and the lines under it.
Entry = tuple[str, list[str]]


def components(registry: Registry, kind: Kind) -> Iterator[Entry]:
    for known in registry.components[kind].values():
        lines = [known.cls.summary(), *_TRAITS[kind](known.cls)]
        if fields := known.cls.model_fields:
            lines.append(f"parameters: {', '.join(_parameter(key, field) for key, field in fields.items())}")
        yield f"{known.cls.name}  (from {known.origin})", lines


def plugins(registry: Registry) -> Iterator[Entry]:
    for plugin in registry.plugins:
        faults = [f"broken: {plugin.error}", plugin.traceback] if plugin.error else []
        yield f"{plugin.origin} {plugin.version}".strip(), faults


def _parameter(name: str, field: Any) -> str:
    if field.is_required():
        return f"{name} (required)"
    default = field.get_default(call_default_factory=True)
    shown = "unset" if default is None else json.dumps(default, default=_plain, separators=(",", ":"))
    kinds = [field.annotation, *get_args(field.annotation)]
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    if others := "|".join(str(choice) for choice in choices if choice != default):
        return f"{name}={shown} (or {others})"
    return f"{name}={shown}"


def _plain(value: Any) -> str:
    return value.name if hasattr(value, "component_kind") else str(value)


def _at_defaults(cls: Any) -> Any:
    """The component, or None if it needs parameters."""
    try:
        return cls()
    except Exception:
        return None


def _task_traits(cls: Any) -> Iterator[str]:
    yield f"levels: {cls.level_key}; target: {cls.target_metric}; ranked by: {cls.quality_metric}"


def _learner_traits(cls: Any) -> Iterator[str]:
    learner = _at_defaults(cls)
    if learner is None:
        yield f"guarantee: {cls.guarantee}"
    elif learner.bounds_labels:
        yield f"bounds: refits under each label; guarantee at the defaults: {learner.bound_guarantee()}"
    elif kinds := [kind for kind in ("leave_one_out", "replace_one") if not learner.missing_bound(kind)]:
        bounds = " and ".join(kinds).replace("_", "-")
        yield f"bounds: {bounds}; guarantee at the defaults: {learner.bound_guarantee()}"
    else:
        yield "bounds: none at the defaults, so the stable methods skip it"
    if learner is not None and learner.bounds_ranges:
        yield "bounds ranges of responses, so full-certified narrows its sets"
    if learner is not None and learner.offers:
        yield f"offers: {', '.join(learner.offers)}"


def _loss_traits(cls: Any) -> Iterator[str]:
    if loss := _at_defaults(cls):
        low, high = loss.derivative_range
        yield f"derivative from {low:g} to {high:g}; curvature up to {loss.max_curvature:g}"
        if loss.for_quantile(0.5):
            yield "offers: quantiles"


def _score_traits(cls: Any) -> Iterator[str]:
    yield f"task: {cls.task}"
    if cls.needs:
        yield f"needs a learner that offers {cls.needs}"
    is_stable = getattr(_at_defaults(cls) or cls, "lipschitz", None) is not None
    caveat = f", if τ covers its {cls.needs}" if cls.needs else ""
    yield f"works with the stable methods{caveat}" if is_stable else "the stable methods skip it"


def _method_traits(cls: Any) -> Iterator[str]:
    yield f"task: {cls.task}"
    method = _at_defaults(cls)
    guarantee = cls.guarantee if method is None else guarantee_of(method, RLM())
    caveat = " (at best; it depends on the bound)" if cls.needs_bound else ""
    yield f"guarantee: {guarantee}{caveat}"


def _metric_traits(cls: Any) -> Iterator[str]:
    traits = [f"task: {cls.task}", "always computed" if cls.always else "on request"]
    if better := getattr(cls, "better", None):
        traits.append(f"{better} is better")
    yield ", ".join(traits)


_TRAITS: dict[Kind, Callable[[Any], Iterable[str]]] = {
    "task": _task_traits,
    "learner": _learner_traits,
    "loss": _loss_traits,
    "score": _score_traits,
    "method": _method_traits,
    "dataset": lambda _: (),
    "metric": _metric_traits,
}
