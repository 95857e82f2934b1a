"""Figures of means: against the level, a swept parameter, the data's size, and time."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from loobench.analysis.curves import Curves, slope
from loobench.core.facts import MetricFacts, TaskFacts
from loobench.report.style import REFERENCE_LINE, Looks, add_legend, say_empty, scale_axis, wrapped
from loobench.store.run import TIME

_ROW_INCHES, _COLUMN_ROW_INCHES = 2.5, 1.6
# Two points coincide if they are within this share of the panel's height.
_COINCIDING = 0.02
# In points: a line's width, what it gains for each line that lies on it, and the step between their markers.
_LINE_WIDTH, _RIM, _DODGE = 1.3, 2.0, 4.0
# However many lines coincide, they get no wider and no further apart than this.
_WIDEST_RIM, _WIDEST_DODGE = 4.0, 12.0
_LEARNER_MARKERS = "os^Dv<>PXph*"
# Points that coincide show through each other.
_HOLLOW: dict[str, Any] = {"markerfacecolor": "none", "markeredgewidth": 1.4, "markersize": 6.5}
_WHITE_EDGE: dict[str, Any] = {"markeredgecolor": "white", "markeredgewidth": 0.6}


def _in_milliseconds(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(**{name: rows[name] * 1e3 for name in ("seconds_mean", "seconds_low", "seconds_high")})


def _lines(axes: Axes, curves: Curves, metric: MetricFacts, looks: Looks, *, log_x: bool | None = None) -> None:
    import seaborn as sns

    rows, mean = _in_milliseconds(curves.rows), f"{metric.column}_mean"
    finite = rows[np.isfinite(rows[mean])]
    if finite.empty:
        say_empty(axes, "no finite value")
    else:
        names = list(dict.fromkeys(finite.sort_values("cell")["line"]))
        look = {"hue": "line", "palette": looks.colours, "style": "line", "markers": looks.markers, "markersize": 5.5}
        order = {"hue_order": names, "style_order": names, "estimator": None, "dashes": False, "legend": False}
        sns.lineplot(finite, x="x", y=mean, ax=axes, **look, **order, **_WHITE_EDGE)
        lines = dict(zip(names, axes.lines[-len(names) :], strict=True))
        scale_axis(axes, "x", finite["x"], log=log_x)
        scale_axis(axes, "y", finite[mean], log=True if metric == TIME else False if metric.is_share else None)
        bars = {}
        for name, own in finite.groupby("line") if metric != TIME else ():
            ends = own[f"{metric.column}_low"], own[f"{metric.column}_high"]
            bars[name] = axes.vlines(own["x"], *ends, looks.colours[name], linewidth=1)
        _set_apart(axes, lines, bars)
        if infinite := int(np.isinf(rows[mean]).sum()):
            axes.text(0.98, 0.97, f"{infinite} infinite, not drawn", transform=axes.transAxes, ha="right", va="top")
    axes.set(xlabel=curves.parameter, ylabel="Time (ms)" if metric == TIME else wrapped(metric.title, 22))


def _set_apart(axes: Axes, lines: dict[str, Line2D], bars: dict[str, Any]) -> None:
    """Where lines coincide, widen the lower one so that its rim shows, and move their markers a little sideways."""
    axes.autoscale_view()
    to_panel = axes.transData + axes.transAxes.inverted()
    heights = {
        name: dict(to_panel.transform(np.asarray(line.get_xydata())).round(9).tolist()) for name, line in lines.items()
    }

    def meetings(first: str, second: str) -> int:
        shared = heights[first].keys() & heights[second].keys()
        return sum(abs(heights[first][x] - heights[second][x]) < _COINCIDING for x in shared)

    # A line's layer is one more than that of any later line, and so any line above it, which it meets.
    widths, places = dict[str, int](), dict[str, int]()
    for name in reversed(lines):
        widths[name] = 1 + max((widths[above] for above in widths if meetings(name, above) > 1), default=-1)
        taken = {places[above] for above in places if meetings(name, above)}
        places[name] = min(set(range(len(lines))) - taken)
    middle = max(places.values()) / 2
    rim, dodge = min(_RIM, _WIDEST_RIM / max(1, *widths.values())), min(_DODGE, _WIDEST_DODGE / max(1, 2 * middle))
    for name, line in lines.items():
        shift = ScaledTranslation((middle - places[name]) * dodge / 72, 0, axes.figure.dpi_scale_trans)
        line.set(linewidth=_LINE_WIDTH + rim * widths[name], transform=axes.transData + shift)
        if name in bars:
            bars[name].set_transform(axes.transData + shift)
    if middle:
        axes.margins(x=0.05 + 0.025 * middle)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())


def curve_figure(page: Sequence[Curves], task: TaskFacts, metrics: Sequence[MetricFacts], looks: Looks) -> Figure:
    """For each set of curves, a panel for each of these metrics. The first is the one with a target."""
    figure, rows = _panels(page, metrics, looks)
    for curves, (target, *_) in zip(page, rows, strict=True):
        target.axhline(task.target_at(curves.rows["level"].iloc[0]), **REFERENCE_LINE)
    return figure


def level_figure(page: Sequence[Curves], task: TaskFacts, looks: Looks) -> Figure:
    """The target and the quality along the levels that one trial serves, and its time."""
    figure, rows = _panels(page, [task.target, task.quality, None], looks)
    for curves, panels in zip(page, rows, strict=True):
        _level_axes(panels[:2], np.unique(curves.rows["x"]), task)
        _time_points(panels[2], curves.rows, _for_lines(page, looks))
    return figure


def _for_lines(page: Sequence[Curves], looks: Looks) -> Looks:
    return looks.with_lines(line for curves in page for line in curves.rows.sort_values("cell")["line"])


def _panels(page: Sequence[Curves], metrics: Sequence[MetricFacts | None], looks: Looks) -> tuple[Figure, list[Any]]:
    """Each set of curves in its panels, three across. That of None is left to be drawn."""
    looks, across = _for_lines(page, looks), 1 if looks.is_column else 2 if len(metrics) in (2, 4) else 3
    down = math.ceil(len(metrics) / across)
    figure = looks.figure(
        (_COLUMN_ROW_INCHES if looks.is_column else _ROW_INCHES * looks.text_scale) * down * len(page)
    )
    rows = []
    for index, curves in enumerate(page):
        first = index * down * across + 1
        rows.append([figure.add_subplot(down * len(page), across, first + at) for at in range(len(metrics))])
        for axes, metric in zip(rows[-1], metrics, strict=True):
            if metric:
                _lines(axes, curves, metric, looks)
        rows[-1][0].set_title(wrapped(curves.title, looks.characters(0.7 if looks.is_column else 0.62), lines=3))
    methods = dict.fromkeys(method for curves in page for method in curves.rows.sort_values("cell")["line"])
    legend = [(looks.handle(name), name) for name in methods]
    add_legend(figure, [*legend, (Line2D([], [], **REFERENCE_LINE), "target")])
    return figure, rows


def _level_axes(panels: Sequence[Axes], levels: np.ndarray, task: TaskFacts) -> None:
    if len(levels) > 1:
        panels[0].plot(levels, task.target_at(levels), **REFERENCE_LINE)
    else:
        panels[0].axhline(task.target_at(levels[0]), **REFERENCE_LINE)
    if len(levels) <= 4 and np.diff(levels).min(initial=np.inf) > np.ptp(levels) / 6:
        for axes in panels:
            axes.set_xticks(levels)


def _time_points(axes: Axes, rows: pd.DataFrame, looks: Looks) -> None:
    """One trial serves every level, so each method has one time."""
    times = _in_milliseconds(rows.drop_duplicates("cell").sort_values("cell"))
    for place, row in enumerate(times.itertuples()):
        axes.plot(row.seconds_mean, place, marker=looks.markers[row.line], color=looks.colours[row.line], markersize=7)
    scale_axis(axes, "x", times["seconds_mean"], log=True)
    axes.set_yticks(range(len(times)), [wrapped(name, 18) for name in times["line"]])
    axes.set(xlabel="Time (ms)", ylim=(len(times) - 0.5, -0.5))
    axes.margins(x=0.1)


def scaling_figure(page: Sequence[Curves], looks: Looks) -> Figure:
    """Time against size on log scales, with each method's fitted slope beside it."""
    looks = _for_lines(page, looks)
    figure = looks.figure((2.4 if looks.is_column else 0.4 * looks.width) * len(page))
    for curves, axes in zip(page, figure.subplots(len(page), 1, squeeze=False)[:, 0], strict=True):
        _lines(axes, curves, TIME, looks, log_x=True)
        axes.set_title(wrapped(curves.title, looks.characters(0.55), lines=3))
        lines = dict(iter(curves.rows.sort_values("cell").groupby("line", sort=False)))
        handles = [looks.handle(name) for name in lines]
        slopes = [f": slope {slope(line):.2f}" if len(line) > 1 else "" for line in lines.values()]
        if looks.is_column:
            add_legend(figure, list(zip(handles, map(str.__add__, lines, slopes), strict=True)))
            continue
        legend = axes.legend(handles, ["x"] * len(lines), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        for text, name, said in zip(legend.get_texts(), lines, slopes, strict=True):
            text.set_text(wrapped(name, looks.characters(0.26)) + said)
    return figure


def tradeoff_figure(page: Sequence[tuple[str, pd.DataFrame]], quality: MetricFacts, looks: Looks) -> Figure:
    """Mean quality against mean time, a panel for each setting. Colour is the method and shape the learner."""
    columns = looks.columns(len(page))
    figure = looks.figure(2.8 * looks.text_scale**2 * math.ceil(len(page) / columns))
    rows = pd.concat([group for _, group in page])
    shapes = dict(zip(rows["learner"].unique(), cycle(_LEARNER_MARKERS)))
    for index, (title, group) in enumerate(page, start=1):
        axes, group = figure.add_subplot(math.ceil(len(page) / columns), columns, index), _in_milliseconds(group)
        for (method, learner), points in group.groupby(["method", "learner"], sort=False):
            look: dict[str, Any] = {"color": looks.colours[method], "marker": shapes[learner], "linestyle": ""}
            axes.plot(points["seconds_mean"], points[f"{quality.column}_mean"], **look, **_HOLLOW)
        scale_axis(axes, "x", group["seconds_mean"], log=True)
        scale_axis(axes, "y", group[f"{quality.column}_mean"])
        axes.margins(0.08)
        axes.set(xlabel="Time (ms)", ylabel=quality.title)
        axes.set_title(wrapped(title, looks.characters(0.7 / columns), lines=3))
    entries = [(Line2D([], [], color=looks.colours[name], linewidth=6), name) for name in rows["method"].unique()]
    entries += [
        (Line2D([], [], color="#555555", marker=shape, linestyle="", **_HOLLOW), name) for name, shape in shapes.items()
    ]
    add_legend(figure, entries)
    return figure
