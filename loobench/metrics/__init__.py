"""The built-in metrics."""

from loobench.core.hooks import hookimpl
from loobench.core.metric import Metric
from loobench.metrics.classification import METRICS as LABEL_METRICS
from loobench.metrics.intervals import (
    Coverage,
    EmptyShare,
    InfiniteShare,
    Length,
    MedianLength,
    Winkler,
    WorstGroupCoverage,
)
from loobench.metrics.screening import FalseDiscoveryProportion, Power
from loobench.metrics.worst_slab import WorstSlabCoverage


@hookimpl
def loobench_metrics() -> list[type[Metric]]:
    return [
        Coverage,
        Length,
        InfiniteShare,
        MedianLength,
        EmptyShare,
        Winkler,
        WorstSlabCoverage,
        WorstGroupCoverage,
        FalseDiscoveryProportion,
        Power,
        *LABEL_METRICS,
    ]
