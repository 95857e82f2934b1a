"""Conformal risk control for several labels a row, as a loobench task."""

from pathlib import Path

from loobench import hookimpl
from loobench_multi_label.methods import Fitted, LeaveOneOutStable, MapieRiskControl, Split
from loobench_multi_label.tables import TABLES
from loobench_multi_label.task import MissedShare, MultiLabel, Size

__all__ = ["LeaveOneOutStable", "MapieRiskControl", "MultiLabel", "Split"]


@hookimpl
def loobench_tasks() -> list[type]:
    return [MultiLabel]


@hookimpl
def loobench_methods() -> list[type]:
    return [Split, LeaveOneOutStable, MapieRiskControl]


@hookimpl
def loobench_metrics() -> list[type]:
    return [MissedShare, Size]


@hookimpl
def loobench_datasets() -> list[type]:
    return list(TABLES)


@hookimpl
def loobench_suites() -> list[Path]:
    return [Path(__file__).with_name("multi-label.toml")]


@hookimpl
def loobench_saved_classes() -> list[type]:
    return [MultiLabel, *loobench_methods(), Fitted]
