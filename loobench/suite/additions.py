"""Entering a user's own method in a suite, without editing the file."""

from collections.abc import Sequence
from dataclasses import replace

from loobench.core.errors import InputError
from loobench.registry import Registry
from loobench.suite.loading import Suite
from loobench.suite.schema import MethodEntry


def with_methods(suite: Suite, names: Sequence[str], registry: Registry) -> Suite:
    """Add each method, at its defaults, to the experiments of its task. The other cells keep their keys."""
    experiments = list(suite.spec.experiment)
    for name in dict.fromkeys(names):
        served = [registry.find("method", name, experiment.task).task == experiment.task for experiment in experiments]
        if not any(served):
            task = registry.find("method", name).task
            raise InputError(f"method {name!r} is for task {task!r}, and {suite.path} has no such experiment")
        for place, experiment in enumerate(experiments):
            if served[place] and all((entry.label or entry.name) != name for entry in experiment.methods):
                experiments[place] = experiment.model_copy(
                    update={"methods": [*experiment.methods, MethodEntry(name=name)]}
                )
    return replace(suite, spec=suite.spec.model_copy(update={"experiment": experiments}))
