"""The history page: a small chart for each cell, with its step changes marked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from loobench.analysis.history import History, MachineHistory, Step, Trend
from loobench.analysis.wording import duration, number
from loobench.core.arrays import Array
from loobench.core.files import write_text
from loobench.report.rendering import render

_WIDTH, _HEIGHT, _MARGIN = 240, 56, 7


@dataclass(frozen=True)
class Chart:
    """Points and segments in the chart's own coordinates, and the span and the kind of each step or creep."""

    points: list[tuple[float, float, str]]
    segments: list[tuple[float, float, float, float]]
    marks: list[tuple[float, float | None, str]]
    span: str
    width: int = _WIDTH
    height: int = _HEIGHT


def _chart(values: Array, steps: Sequence[Step], names: list[str], show: Callable[[float], str]) -> Chart | None:
    known = {position: value for position, value in enumerate(values) if math.isfinite(value)}
    if not known:
        return None
    low, high = min(known.values()), max(known.values())
    # A floor on the range keeps noise from looking like a cliff.
    extent = max(high - low, 0.25 * abs(high)) or 1.0

    def x(position: float) -> float:
        return round(_MARGIN + position * (_WIDTH - 2 * _MARGIN) / max(len(values) - 1, 1), 1)

    def y(value: float) -> float:
        return round(_HEIGHT / 2 - (value - (low + high) / 2) / extent * (_HEIGHT - 2 * _MARGIN), 1)

    return Chart(
        points=[(x(position), y(value), f"{names[position]}: {show(value)}") for position, value in known.items()],
        segments=[(x(a), y(known[a]), x(b), y(known[b])) for a, b in pairwise(known) if b == a + 1],
        marks=[
            (x(each.position - 0.5), None, each.kind)
            if each.since is None
            else (x(each.since), x(each.position), each.kind)
            for each in steps
        ],
        span=f"{show(next(iter(known.values())))} → {show(known[max(known)])}",
    )


def described(step: Step, own: MachineHistory) -> str:
    """What changed, without the run at which it did."""
    return step.text if step.since is None else f"{step.text}, creeping since {own.points[step.since].name}"


def _charts(trend: Trend, names: list[str]) -> tuple[Chart | None, Chart | None]:
    timed = [step for step in trend.steps if step.quantity in ("time", "fits", "settings")]
    others = [step for step in trend.steps if step not in timed]
    return _chart(trend.seconds, timed, names, duration), _chart(trend.quality, others, names, lambda v: number(v, 4))


def write_history(history: History, path: Path) -> None:
    sections = []
    for own in history.machines:
        names, trends = [point.name for point in own.points], sorted(own.trends, key=lambda trend: not trend.steps)
        sections.append((own, [(trend, _charts(trend, names)) for trend in trends]))
    write_text(path, render("history.html", warnings=history.warnings, sections=sections, described=described))
