"""Prediction regions for several responses, as a loobench task."""

from pathlib import Path

from loobench import hookimpl
from loobench_regions.methods import Bonferroni, Fitted, LeaveOneOutStable, Split
from loobench_regions.shapes import Regions, Shape
from loobench_regions.tables import TABLES
from loobench_regions.task import Coverage, InfiniteShare, MedianVolumeRoot, RegionTask, VolumeRoot

__all__ = ["Bonferroni", "LeaveOneOutStable", "RegionTask", "Regions", "Split"]


@hookimpl
def loobench_tasks() -> list[type]:
    return [RegionTask]


@hookimpl
def loobench_methods() -> list[type]:
    return [Split, LeaveOneOutStable, Bonferroni]


@hookimpl
def loobench_metrics() -> list[type]:
    return [Coverage, VolumeRoot, MedianVolumeRoot, InfiniteShare]


@hookimpl
def loobench_datasets() -> list[type]:
    return list(TABLES)


@hookimpl
def loobench_suites() -> list[Path]:
    return [Path(__file__).with_name("regions.toml")]


@hookimpl
def loobench_saved_classes() -> list[type]:
    return [RegionTask, *loobench_methods(), Fitted, Shape]
