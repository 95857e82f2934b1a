"""The figures of a leaderboard."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from loobench.analysis.leaderboard import Board
from loobench.report.style import REFERENCE_LINE, WIDTH, Looks, add_legend, scale_axis, shortened, wrapped

_LINE_INCHES = 0.22
_WORST_SHADE = 2.0
_UNRANKED = Line2D([], [], color="#555555", marker="o", markerfacecolor="white", linestyle=""), "hollow: not ranked"


def _ratio_title(board: Board) -> str:
    return f"{board.task.quality.title} ÷ each table's best"


def _points(axes: Axes, rows: pd.DataFrame, x: Sequence[float], y: Sequence[float], looks: Looks) -> None:
    for method, note, across, up in zip(rows["method"], rows["note"], x, y, strict=True):
        colour, marker = looks.colours[method], looks.markers[method]
        size = 11 if marker == "*" else 6.5
        axes.plot(
            across, up, marker, color=colour, markerfacecolor="white" if note else colour, markersize=size, zorder=3
        )


def _name_lines(axes: Axes, rows: pd.DataFrame) -> None:
    axes.set_yticks(range(len(rows)), [shortened(name, 44) for name in rows["name"]])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    for label, note in zip(axes.get_yticklabels(), rows["note"], strict=True):
        label.set_color("#777777" if note else "#111111")


def cost_figure(boards: Sequence[tuple[str, Board]], looks: Looks) -> Figure:
    """Overall ratio against mean time, a panel for each board."""
    columns = 2 if len(boards) == 4 else min(len(boards), 3)
    lines = math.ceil(len(boards) / columns)
    figure = Figure((WIDTH, (3.8 if columns == 1 else 2.8) * lines), layout="constrained")
    for index, (title, board) in enumerate(boards, start=1):
        axes = figure.add_subplot(lines, columns, index)
        rows = board.standings[np.isfinite(board.standings["ratio"]) & (board.standings["seconds"] > 0)]
        _points(axes, rows, rows["seconds"], rows["ratio"], looks)
        scale_axis(axes, "x", rows["seconds"], log=True)
        scale_axis(axes, "y", rows["ratio"], log=len(rows) > 0 and rows["ratio"].max() > 3 * rows["ratio"].min())
        axes.margins(0.12)
        _name_leaders(axes, rows[rows["note"] == ""][: 3 if columns == 1 else 1], rows["seconds"])
        axes.set(xlabel="Mean time (s)", ylabel=_ratio_title(board))
        axes.set_title(wrapped(title, 96 // columns))
    methods = dict.fromkeys(method for _, board in boards for method in board.standings["method"])
    entries = [(Line2D([], [], color=looks.colours[m], marker=looks.markers[m], linestyle=""), m) for m in methods]
    if any((board.standings["note"] != "").any() for _, board in boards):
        entries.append(_UNRANKED)
    add_legend(figure, entries)
    return figure


def _name_leaders(axes: Axes, leaders: pd.DataFrame, times: pd.Series) -> None:
    middle = math.sqrt(times.min() * times.max()) if len(times) else 0.0
    for name, seconds, ratio in zip(leaders["name"], leaders["seconds"], leaders["ratio"], strict=True):
        offset, side = (-9, "right") if seconds > middle else (9, "left")
        axes.annotate(
            shortened(name, 30),
            (seconds, ratio),
            (offset, 0),
            textcoords="offset points",
            ha=side,
            va="center",
            size=8,
        )


def standings_figure(board: Board, looks: Looks) -> Figure:
    """Each method's ratio with its interval, then its target metric and each share that probes it by parts."""
    rows, task = board.standings, board.task
    shares = [metric for metric in board.others if metric.is_share and rows[metric.column].notna().any()][:2]
    figure = Figure((WIDTH, _LINE_INCHES * len(rows) + 0.9), layout="constrained")
    ratio, *rates = figure.subplots(1, 2 + len(shares), sharey=True, width_ratios=[2, *[1] * (1 + len(shares))])
    places = range(len(rows))
    finite = rows[["ratio_low", "ratio", "ratio_high"]].replace(np.inf, np.nan)
    ratio.hlines(places, finite["ratio_low"], finite["ratio_high"], colors=list(rows["method"].map(looks.colours)))
    _points(ratio, rows, finite["ratio"], places, looks)
    ratio.axvline(1, **REFERENCE_LINE)
    scale_axis(ratio, "x", finite, log=finite.max(axis=None) > 3 * finite.min(axis=None))
    ratio.set_xlabel(_ratio_title(board))
    panels = {"target": task.target} | {metric.column: metric for metric in shares}
    for axes, (column, metric) in zip(rates, panels.items(), strict=True):
        _points(axes, rows, rows[column], places, looks)
        if metric.better == task.target.better:
            axes.axvline(task.target_at(board.level), **REFERENCE_LINE)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.margins(x=0.15)
        axes.set_xlabel(wrapped(metric.title, 16))
    _name_lines(ratio, rows)
    return figure


def difference_figure(board: Board, looks: Looks) -> Figure:
    """A critical-difference diagram, laid out with a line for each method so that many stay legible."""
    rows, cliques = board.ranked, board.tests.cliques()
    figure = Figure((WIDTH, _LINE_INCHES * len(rows) + 0.9), layout="constrained")
    ranks, bars = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    _points(ranks, rows, rows["mean_rank"], range(len(rows)), looks)
    for place, rank in enumerate(rows["mean_rank"]):
        ranks.annotate(f"{rank:.1f}", (rank, place), (8, 0), textcoords="offset points", va="center", size=8)
    ranks.set(xlim=(0.7, len(rows) + 0.7), xlabel=f"Mean rank over {len(board.ratios)} tables; 1 is the best")
    ranks.xaxis.set_major_locator(MaxNLocator(integer=True))
    for column, clique in enumerate(cliques):
        ends = [rows.index.get_loc(candidate) for candidate in (clique[0], clique[-1])]
        bars.plot([column, column], ends, color="#222222", linewidth=3, marker="_", markersize=9)
    bars.set(xlim=(-1, max(3, len(cliques))), xticks=[], xlabel="Not told apart")
    _name_lines(ranks, rows)
    return figure


def heat_figure(board: Board) -> Figure:
    """Each method's ratio on each table. Darker is worse."""
    import seaborn as sns

    rows = board.standings[board.standings["ratio"].notna()]
    ratios = board.ratios[rows.index]
    figure = Figure((WIDTH, _LINE_INCHES * len(ratios) + 2.2), layout="constrained")
    axes = figure.subplots()
    with np.errstate(divide="ignore"):
        worse = np.clip(ratios.to_numpy() ** board.task.quality.sign, 1, _WORST_SHADE)
    texts = ratios.map(lambda value: "∞" if np.isinf(value) else f"{value:.2f}" if value < 10 else f"{value:.0f}")
    shades = {"norm": LogNorm(1, _WORST_SHADE), "cmap": "YlOrBr", "cbar": False, "linewidths": 0.5}
    sns.heatmap(worse, annot=texts if len(rows) <= 24 else None, fmt="", annot_kws={"fontsize": 7}, ax=axes, **shades)
    axes.set_yticks(np.arange(len(ratios)) + 0.5, [shortened(name, 24) for name in ratios.index], rotation=0)
    axes.set_xticks(np.arange(len(rows)) + 0.5, [shortened(name, 36) for name in rows["name"]], rotation=45, ha="right")
    for label, note in zip(axes.get_xticklabels(), rows["note"], strict=True):
        label.set(color="#777777" if note else "#111111", rotation_mode="anchor")
    axes.grid(False)
    return figure
