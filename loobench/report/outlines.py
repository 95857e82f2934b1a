"""Answers that their task gave as shapes in a plane."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from loobench.report.drawing import Plot
from loobench.report.style import Looks, add_legend, shortened
from loobench.store.run import Run

_MOST_PANELS = 9
#: By dataset, and then by method: the fields of an ``Outlines``.
_Panels = dict[str, dict[str, dict[str, Any]]]


def outline_plots(run: Run, rows: pd.DataFrame, looks: Looks) -> Iterator[Plot]:
    """A panel for each dataset, at its first sizes and level, with each method under its first learner."""
    firsts = rows.groupby("dataset", sort=False)[["n", "m", "level"]].transform("first")
    chosen = rows[(rows[["n", "m", "level"]] == firsts).all(axis=1) & (rows["ok"] > 0)]
    panels: _Panels = {}
    for cell, outlines in run.outlines(chosen.drop_duplicates(["dataset", "method"])["cell"]).items():
        panels.setdefault(run.cells[cell].dataset, {})[run.cells[cell].method] = outlines
    if panels:
        yield partial(_outline_figure, dict(list(panels.items())[:_MOST_PANELS]), looks)


def _outline_figure(panels: _Panels, looks: Looks) -> Figure:
    across = looks.columns(len(panels))
    down = -(-len(panels) // across)
    figure = looks.figure(0.3 + 2.3 * down)
    for place, (dataset, by_method) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(down, across, place)
        for method, outlines in by_method.items():
            curves = np.array(outlines["curves"], dtype=float)
            axes.plot(curves[..., 0].T, curves[..., 1].T, color=looks.colours[method], linewidth=1.1)
        axes.plot(*np.transpose(outlines["truths"]), "x", color="black", markersize=5)
        axes.set(title=shortened(dataset), xlabel=outlines["axes"][0], ylabel=outlines["axes"][1])
    methods = dict.fromkeys(method for by_method in panels.values() for method in by_method)
    add_legend(figure, [(Line2D([], [], color=looks.colours[method]), method) for method in methods])
    return figure
