"""What an experiment's task settles: its levels, its metrics, and which components may take part."""

from pydantic import TypeAdapter, ValidationError

from loobench.core.errors import InputError, ParameterError, suggest
from loobench.core.facts import ANY_TASK
from loobench.core.metric import Metric
from loobench.core.task import Task
from loobench.registry import Registry
from loobench.suite.cells import Variant, expand
from loobench.suite.loading import Suite, unknown_key
from loobench.suite.schema import DEFAULT_LEVEL, Experiment, Level, OneOrMore

RESERVED_COLUMNS = frozenset(
    "experiment task dataset learner method n m level repeat status message guarantee guarantee_note "  # noqa: SIM905
    "seconds probe_seconds fits predictions bounds cell time_disturbed".split()
)


def task_of(suite: Suite, experiment: Experiment, registry: Registry) -> Task:
    """The experiment's task with its parameters, once its levels are known to be under that task's key."""
    try:
        cls = registry.find("task", experiment.task)
    except InputError as error:
        raise suite.error(experiment, "task", error) from None
    parameters = {key: value for key, value in experiment.task_keys.items() if key != cls.level_key}
    for key in sorted(parameters.keys() - cls.model_fields.keys()):
        if key in Experiment.model_fields:
            raise suite.error(experiment, key, f"task {cls.name!r} takes {cls.level_key!r} and not {key!r}")
        raise suite.error(experiment, "", unknown_key(key, Experiment, [cls.level_key, *cls.model_fields]), key)
    try:
        task: Task = registry.create("task", cls.name, parameters)
        _levels(experiment, task)
    except InputError as error:
        raise suite.error(experiment, getattr(error, "parameter", "task"), error) from None
    return task


def _levels(experiment: Experiment, task: Task) -> list[float]:
    written = experiment.task_keys.get(task.level_key, DEFAULT_LEVEL)
    try:
        return TypeAdapter(OneOrMore[Level]).validate_python(written, strict=True)
    except ValidationError:
        raise ParameterError(f"should be distinct numbers between 0 and 1, got {written!r}", task.level_key) from None


def level_groups(experiment: Experiment, task: Task) -> list[tuple[float, ...]]:
    """The levels of each trial."""
    levels = _levels(experiment, task)
    return [tuple(levels)] if task.one_trial_for_all_levels else [(level,) for level in levels]


def metrics_of(suite: Suite, experiment: Experiment, task: Task, registry: Registry) -> tuple[Metric, ...]:
    """The metrics by which the task judges, those always computed for it, and those asked for."""
    judging = (task.target_metric, task.quality_metric)
    offered = [each.cls for each in registry.components["metric"].values() if each.cls.task in (task.name, ANY_TASK)]
    metrics = {cls.name: cls() for cls in offered if cls.always or cls.name in judging}
    for name in judging:
        if name not in metrics or metrics[name].facts().better is None:
            message = f"{task.name!r} needs a metric named {name!r} that serves it and declares which way is `better`"
            raise suite.error(experiment, "task", message)
    for entry in experiment.metrics:
        uses = sum(other.name == entry.name for other in experiment.metrics)
        if uses > 1 or entry.label not in (None, entry.name) or any(values[1:] for values in entry.sweep.values()):
            raise suite.error(experiment, "metrics", f"{entry.name} may be listed once, with no label or sweep")
    for variant in expand(suite, experiment, "metric", experiment.metrics, registry):
        require_task(suite, experiment, "metrics", variant)
        if variant.component:
            metrics[variant.label] = variant.component
    if experiment.rank_by is not None:
        name = experiment.rank_by
        by_name = {cls.name: cls for cls in offered}
        if name not in by_name:
            raise suite.error(
                experiment, "rank_by", f"task {task.name!r} has no metric {name!r}. {suggest(name, by_name)}"
            )
        ranking = metrics.setdefault(name, by_name[name]())
        if not task.facts(metrics.values()).can_rank_by(ranking.column):
            reason = "is the target" if name == task.target_metric else "has no better direction, or can be negative"
            raise suite.error(experiment, "rank_by", f"{name!r} {reason}, so it cannot rank methods by their ratios")
    for metric in metrics.values():
        if metric.column in RESERVED_COLUMNS:
            raise suite.error(experiment, "metrics", f"{metric.name!r} is already a column of the results")
    return tuple(metrics.values())


def require_task(suite: Suite, experiment: Experiment, key: str, variant: Variant) -> None:
    """Refuse a method or a metric that serves another task."""
    if variant.component and variant.component.task not in (experiment.task, ANY_TASK):
        message = f"{variant.entry.name} is for task {variant.component.task!r}, not {experiment.task!r}"
        raise suite.error(experiment, key, message, variant.entry.name)
