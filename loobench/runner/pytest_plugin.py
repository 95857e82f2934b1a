"""Records the probe beside each benchmark of pytest-benchmark, so that files can be corrected for drift.

Every pytest session in an environment with loobench loads this, so it imports nothing until a benchmark runs.
"""

import statistics
from collections.abc import Iterator

import pytest


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Iterator[None]:
    benchmark = getattr(item, "funcargs", {}).get("benchmark")
    is_timed = hasattr(benchmark, "extra_info") and not getattr(benchmark, "disabled", False)
    before = _probe_times() if is_timed else []
    yield
    if benchmark and is_timed:
        benchmark.extra_info.setdefault("probe_seconds", statistics.median(before + _probe_times()))


def _probe_times() -> list[float]:
    from threadpoolctl import threadpool_limits

    from loobench.runner.probe import Probe

    with threadpool_limits(1):
        return [Probe().seconds() for _ in range(10)]
