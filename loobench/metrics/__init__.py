"""The built-in metrics."""

from loobench.core.component import components_in
from loobench.core.hooks import hookimpl
from loobench.core.metric import Metric
from loobench.metrics import (
    classification,
    conditional,
    forecasting,
    intervals,
    memory,
    quantiles,
    screening,
    stability,
)


@hookimpl
def loobench_metrics() -> list[type[Metric]]:
    return components_in(intervals, conditional, stability, screening, classification, forecasting, quantiles, memory)
