"""What an experiment's task settles: its levels, its metrics, and which components may take part."""

from loobench.core.errors import InputError, suggest
from loobench.core.metric import Metric
from loobench.core.task import Task
from loobench.registry import Registry
from loobench.suite.loading import Suite
from loobench.suite.schema import DEFAULT_LEVEL, Experiment
from loobench.suite.variants import Variant, expand

RESERVED_COLUMNS = frozenset(
    "experiment task dataset learner method n m level repeat status message guarantee guarantee_note "  # noqa: SIM905
    "seconds probe_seconds fits predictions bounds cell".split()
)


def task_of(suite: Suite, experiment: Experiment, registry: Registry) -> Task:
    """The experiment's task, once its levels are known to be under that task's key."""
    try:
        task: Task = registry.create("task", experiment.task)
    except InputError as error:
        raise suite.error(experiment, "task", error) from None
    for key in experiment.written_levels.keys() - {task.level_key}:
        if key in Experiment.model_fields:
            raise suite.error(experiment, key, f"task {task.name!r} takes {task.level_key!r} and not {key!r}")
        valid = {*Experiment.model_fields, task.level_key}
        raise suite.error(experiment, key, f"unknown key {key!r}. {suggest(key, valid)}")
    return task


def level_groups(experiment: Experiment, task: Task) -> list[tuple[float, ...]]:
    """The levels of each trial."""
    levels = experiment.written_levels.get(task.level_key, [DEFAULT_LEVEL])
    return [tuple(levels)] if task.one_trial_for_all_levels else [(level,) for level in levels]


def metrics_of(suite: Suite, experiment: Experiment, task: Task, registry: Registry) -> tuple[Metric, ...]:
    """The metrics by which the task judges, those always computed for it, and those asked for."""
    judging = (task.target_metric, task.quality_metric)
    offered = [known.cls for known in registry.components["metric"].values() if known.cls.task == task.name]
    metrics = {cls.name: cls() for cls in offered if cls.always or cls.name in judging}
    for name in judging:
        if name not in metrics or metrics[name].facts().better is None:
            message = f"{task.name!r} needs a metric named {name!r} that serves it and declares which way is `better`"
            raise suite.error(experiment, "task", message)
    for variant in expand(suite, experiment, "metric", experiment.metrics, registry):
        require_task(suite, experiment, "metrics", variant)
        if variant.label != variant.entry.name:
            raise suite.error(experiment, "metrics", f"{variant.entry.name} may be listed once, with no label")
        if variant.component:
            metrics[variant.label] = variant.component
    for metric in metrics.values():
        if metric.column in RESERVED_COLUMNS:
            raise suite.error(experiment, "metrics", f"{metric.name!r} is already a column of the results")
    return tuple(metrics.values())


def require_task(suite: Suite, experiment: Experiment, key: str, variant: Variant) -> None:
    """Refuse a method or a metric that serves another task."""
    if variant.component and variant.component.task != experiment.task:
        message = f"{variant.entry.name} is for task {variant.component.task!r}, not {experiment.task!r}"
        raise suite.error(experiment, key, message, variant.entry.name)
