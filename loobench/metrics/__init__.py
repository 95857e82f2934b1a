"""The built-in metrics."""

from loobench.core.component import components_in
from loobench.core.hooks import hookimpl
from loobench.core.metric import Metric
from loobench.metrics import classification, ert, forecasting, intervals, quantiles, screening, worst_slab


@hookimpl
def loobench_metrics() -> list[type[Metric]]:
    return components_in(intervals, worst_slab, ert, screening, classification, forecasting, quantiles)
