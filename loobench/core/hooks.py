"""The hooks through which every component registers, built-ins included."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from loobench.core.dataset import Dataset
    from loobench.core.learner import Learner
    from loobench.core.loss import Loss
    from loobench.core.method import Method
    from loobench.core.metric import Metric
    from loobench.core.score import Score
    from loobench.core.task import Task

hookspec = pluggy.HookspecMarker("loobench")
hookimpl = pluggy.HookimplMarker("loobench")


@hookspec
def loobench_learners() -> Iterable[type[Learner]] | None:
    """Return the learner classes that this plugin offers."""


@hookspec
def loobench_losses() -> Iterable[type[Loss]] | None:
    """Return the loss classes that this plugin offers."""


@hookspec
def loobench_methods() -> Iterable[type[Method]] | None:
    """Return the conformal method classes that this plugin offers."""


@hookspec
def loobench_datasets() -> Iterable[type[Dataset]] | None:
    """Return the dataset classes that this plugin offers."""


@hookspec
def loobench_metrics() -> Iterable[type[Metric]] | None:
    """Return the metric classes that this plugin offers."""


@hookspec
def loobench_scores() -> Iterable[type[Score]] | None:
    """Return the score classes that this plugin offers."""


@hookspec
def loobench_tasks() -> Iterable[type[Task]] | None:
    """Return the task classes that this plugin offers."""


@hookspec
def loobench_suites() -> Iterable[Path] | None:
    """Return the suite files that this plugin ships. Each can then be run by its file's name."""


@hookspec
def loobench_saved_classes() -> Iterable[type] | None:
    """Return this plugin's classes that only compute, so that a saved model may hold them without being trusted."""
