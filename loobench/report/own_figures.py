"""A suite's own figures, drawn for a paper: at their final size, and legible in grey."""

import math
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from loobench.report.exhibits import OwnFigure
from loobench.report.style import PALETTE, Looks, add_legend, say_empty, scale_axis, wrapped
from loobench.suite.labels import value_text

_MARKERS = "os^Dv<>PX"
_DASHES = ("-", "--", "-.", ":")
_NARROWEST_PANEL_INCHES = 1.5
_MOST_OWN_TICKS = 7
_TIGHT_LEGEND: dict[Any, float] = {
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.4,
    "legend.borderaxespad": 0.0,
}


def draw_own_figure(own: OwnFigure, width: float) -> Figure:
    """A panel for each of ``panels``, again for each metric."""
    points = own.points
    panels, metrics = points["panel"].unique(), points["metric"].unique()
    places = [(panel, metric) for metric in metrics for panel in panels]
    most = max(1, int(width / _NARROWEST_PANEL_INCHES))
    across = len(panels) if len(panels) > 1 else len(metrics) if most > 2 else 1
    across = math.ceil(across / math.ceil(across / most))
    down = math.ceil(len(places) / across)
    looks = Looks({}, {}, width)
    figure = looks.figure(down * float(np.clip(0.6 * width / across, 1.3, 2.6)) + 0.3)
    styles: dict[str, dict[str, Any]] = {
        line: {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 3.5, "linewidth": 1.1}
        for line, colour, marker, dashes in zip(
            points["line"].unique(), cycle(PALETTE), cycle(_MARKERS), cycle(_DASHES)
        )
    }
    levels = points.groupby("line")["x"].count() == 0
    styles = {line: style | {"marker": ""} if levels[line] else style for line, style in styles.items()}
    for index, (panel, metric) in enumerate(places):
        axes = figure.add_subplot(down, across, index + 1)
        _draw_panel(axes, own, points[(points["panel"] == panel) & (points["metric"] == metric)], styles, across)
        if (target := own.targets.get((panel, metric))) is not None:
            axes.axhline(target, color="#555555", linewidth=0.6, zorder=1)
        if len(panels) > across or index < across:
            axes.set_title(wrapped(panel, looks.characters(0.85 / across), lines=3), weight="normal", loc="center")
        if index % across == 0 or metric != places[index - 1][1]:
            axes.set_ylabel(wrapped(metric, 24))
        if index + across >= len(places):
            axes.set_xlabel(own.x_title)
    if own.spec.title:
        figure.suptitle(wrapped(own.spec.title, looks.characters(1), lines=3), size="medium")
    if len(styles) > 1:
        entries = [(Line2D([], [], **style), line or "others") for line, style in styles.items()]
        with mpl.rc_context(_TIGHT_LEGEND):
            add_legend(
                figure, entries, fits_one_line=sum(len(name) + 6 for _, name in entries) <= looks.characters(1.25)
            )
    figure.set_figheight(own.spec.height or figure.get_figheight())
    return figure


def _draw_panel(axes: Axes, own: OwnFigure, points: pd.DataFrame, styles: dict[str, Any], across: int) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set(color="#262626", linewidth=0.6)
    axes.tick_params(bottom=True, left=True, size=2.5, width=0.6, pad=2)
    axes.grid(False, axis="x")
    finite = points[np.isfinite(points["mean"])]
    if finite.empty:
        say_empty(axes, "no finite value")
        return
    values = list(dict.fromkeys(own.points["x"].dropna()))
    is_numeric = all(type(value) in (int, float) for value in values)
    for line, some in finite.groupby("line", sort=False):
        style, placed = styles[str(line)], some[some["x"].notna()]
        for level in some[some["x"].isna()].itertuples():
            axes.axhline(level.mean, **style | {"marker": ""})
        x = np.array([value if is_numeric else values.index(value) for value in placed["x"]], dtype=float)
        placed, x = placed.iloc[np.argsort(x)], np.sort(x)
        axes.plot(x, placed["mean"], **style | ({} if is_numeric else {"linestyle": ""}))
        axes.vlines(x, placed["low"], placed["high"], style["color"], linewidth=0.8)
    is_log = {axis: None if own.spec.log is None else axis in own.spec.log for axis in "xy"}
    scale_axis(axes, "y", finite["mean"], log=is_log["y"])
    if is_numeric:
        _number_axis(axes, values, is_log["x"], _MOST_OWN_TICKS - (across > 1))
    else:
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        is_crowded = (
            sum(len(value_text(value)) for value in values) * across > 12 * axes.figure.bbox.width / axes.figure.dpi
        )
        axes.set_xticks(range(len(values)), list(map(value_text, values)), **(slant if is_crowded else {}))
        axes.set_xlim(-0.5, len(values) - 0.5)
    if infinite := int(np.isinf(points["mean"]).sum()):
        axes.text(0.98, 0.97, f"{infinite} infinite", transform=axes.transAxes, ha="right", va="top", size="small")


def _number_axis(axes: Axes, values: list[float], is_log: bool | None, most_ticks: int) -> None:
    """The ticks are the values themselves, where those are few and well apart."""
    if not values:
        axes.set_xticks([])
        return
    ordered = np.sort(np.array(values, dtype=float))
    if is_log is None and len(ordered) > 2 and ordered[0] > 0:
        is_log = _least_gap(np.log(ordered)) > _least_gap(ordered)
    scale_axis(axes, "x", ordered, log=is_log)
    spaced = np.log(ordered) if axes.get_xscale() == "log" else ordered
    longest = max(len(f"{value:,g}") for value in ordered)
    if len(ordered) <= most_ticks and _least_gap(spaced) > 0.2 * (longest + 1) / most_ticks:
        axes.set_xticks(ordered)
        axes.xaxis.set_minor_locator(NullLocator())


def _least_gap(ordered: np.ndarray) -> float:
    return float(np.diff(ordered).min() / np.ptp(ordered)) if len(ordered) > 1 else 1.0
