"""A comparison of two runs as text, Markdown or JSON."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from loobench.analysis.changes import CellChange, Comparison, MetricChange
from loobench.analysis.wording import duration, number
from loobench.core.wording import counted
from loobench.report.rendering import render
from loobench.report.tables import Item, ReportTable


def _verdict(comparison: Comparison) -> str:
    compared = f"{counted(len(comparison.cells), 'cell')} compared"
    found = counted(len(comparison.regressions), "regression") if comparison.regressions else "No regression"
    return f"{found}; {compared}, with a threshold of {comparison.threshold * 100:g}% for time."


def _ratio(cell: CellChange) -> str:
    if not math.isfinite(cell.ratio.high):
        return f"× {cell.ratio.value:.2f} (no interval)"
    return f"× {cell.ratio.value:.2f} ({number(cell.ratio.low)} to {number(cell.ratio.high)})"


def _metric(change: MetricChange, levels: bool) -> str:
    level = f" at {change.level:g}" if levels and change.level else ""
    relative = (
        f"{change.new / change.base - 1:+.2%}, " if change.base and math.isfinite(change.base + change.new) else ""
    )
    judged = "worse" if change.regression else "significant" if change.significant else "not significant"
    return f"{change.metric}{level} {number(change.base, 4)} → {number(change.new, 4)} ({relative}{judged})"


def _changes(cell: CellChange) -> list[str]:
    levels = len({change.level for change in cell.metrics}) > 2
    moved = [change for change in cell.metrics if not math.isclose(change.base, change.new, rel_tol=1e-9)]
    return [*["slower"] * cell.slower, *["faster"] * cell.faster, *(_metric(change, levels) for change in moved)]


def _lists(comparison: Comparison) -> Iterator[tuple[str, list[str]]]:
    explained = {
        "Regressions": {cell.name: "; ".join(_changes(cell)) for cell in comparison.cells if cell.regression},
        "Newly failing": comparison.newly_failing,
        "Incomparable": comparison.incomparable,
        "Not measured": comparison.unmeasured,
    }
    lists = {title: [f"{name}: {reason}" for name, reason in items.items()] for title, items in explained.items()}
    lists |= {"Added": comparison.added, "Removed": comparison.removed}
    return ((title, items) for title, items in lists.items() if items)


def as_text(comparison: Comparison) -> str:
    lines = []
    for cell in comparison.cells:
        times = f"{duration(cell.base_seconds)} → {duration(cell.new_seconds)}, {_ratio(cell)}"
        lines += [cell.name, "    " + "; ".join([times, *_changes(cell)])]
    if lines:
        lines.append(
            "\nTimes are medians. Ratios are corrected for the machine's drift; intervals hold jointly at 95%."
        )
    for title, items in _lists(comparison):
        lines += [f"\n{title}:", *(f"  {item}" for item in items)]
    return "\n".join([*lines, "", _verdict(comparison)]).lstrip("\n")


def as_markdown(comparison: Comparison) -> str:
    rows = [
        [
            Item(cell.name, flagged=cell.regression),
            *(Item(duration(seconds), seconds) for seconds in (cell.base_seconds, cell.new_seconds)),
            Item(_ratio(cell), cell.ratio.value),
            Item("; ".join(_changes(cell))),
        ]
        for cell in comparison.cells
    ]
    table = ReportTable(["Cell", "Base", "New", "Time ratio, drift-corrected", "Changes"], rows)
    lists = list(_lists(comparison))
    return render("comparison.md", verdict=_verdict(comparison), warnings=comparison.warnings, lists=lists, table=table)


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN, so both become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(comparison: Comparison) -> str:
    return json.dumps(_finite({"regressions": comparison.regressions, **asdict(comparison)}), indent=2)
