"""Comparing two measurements of either kind."""

from pathlib import Path

from loobench.analysis.changes import DEFAULT_THRESHOLD, Comparison
from loobench.analysis.compare_benchmarks import BenchmarkFile, compare_benchmarks, load_benchmarks
from loobench.analysis.compare_runs import compare_runs
from loobench.core.errors import InputError
from loobench.store.run import Run, load_run

Measurement = Run | BenchmarkFile


def load_measurement(path: Path) -> Measurement:
    """Read a run folder or a pytest-benchmark JSON file."""
    if not path.exists():
        raise InputError(f"there is no run folder or benchmark file {path}")
    return load_run(path) if path.is_dir() else load_benchmarks(path)


def compare(
    base: Measurement, new: Measurement, threshold: float = DEFAULT_THRESHOLD, comparisons: int = 1
) -> Comparison:
    """Find what changed from ``base`` to ``new``."""
    if isinstance(base, Run) and isinstance(new, Run):
        result = compare_runs(base, new, threshold, comparisons)
    elif isinstance(base, BenchmarkFile) and isinstance(new, BenchmarkFile):
        result = compare_benchmarks(base, new, threshold, comparisons)
    else:
        raise InputError("a run folder cannot be compared with a benchmark file; give two of one kind")
    if not result.cells:
        result.warnings.append("Nothing could be compared, so this shows neither a slowdown nor its absence.")
    return result
