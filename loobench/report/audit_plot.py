"""The figure of ``check --plot``: each bound against the movement that refits made."""

from collections.abc import Mapping
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from loobench.core.arrays import Array
from loobench.core.errors import LoobenchError
from loobench.core.files import replacing
from loobench.report.drawing import draw
from loobench.report.style import PALETTE, REFERENCE_LINE, Looks, add_legend, say_empty, scale_axis

#: By bound, and then by dataset: the movements, and the τ of each.
Movements = Mapping[str, Mapping[str, tuple[Array, Array]]]

_PANEL_INCHES = 4.5
# The axes span at most this factor. A row that no refit moves is drawn at their left edge.
_WIDEST_SPAN = 1e6
_ROUNDING = 1e-9


def save_audit_plot(movements: Movements, path: Path) -> None:
    width = _PANEL_INCHES * len(movements)
    files = draw(partial(_figure, movements, width), width)
    if isinstance(files, str):
        raise LoobenchError(f"{path} could not be drawn: {files}")
    with replacing(path) as temporary:
        temporary.write_bytes(files.pdf if path.suffix.lower() == ".pdf" else files.png)


def _figure(movements: Movements, width: float) -> Figure:
    figure = Looks({}, {}, width).figure(0.8 * _PANEL_INCHES)
    names = dict.fromkeys(name for by_dataset in movements.values() for name in by_dataset)
    colours = dict(zip(names, cycle(PALETTE)))
    panels = figure.subplots(1, len(movements), squeeze=False)[0]
    for axes, (bound, by_dataset) in zip(panels, movements.items(), strict=True):
        axes.set(title=bound.capitalize(), xlabel="Largest movement in refits", ylabel="τ")
        values = np.concatenate([part for pair in by_dataset.values() for part in pair])
        if not len(values := values[np.isfinite(values) & (values > _ROUNDING)]):
            say_empty(axes, "nothing moved")
            continue
        low, high = max(values.min(), values.max() / _WIDEST_SPAN), values.max()
        for name, pair in by_dataset.items():
            x, y = np.clip(np.compress(np.maximum(*pair) > _ROUNDING, pair, axis=1), low, high)
            axes.scatter(x, y, s=7, color=colours[name], alpha=0.45, linewidths=0, rasterized=len(x) > 2000)
        limits = low / 1.5, high * 1.5
        axes.fill_between(limits, limits[0], limits, color="#D55E00", alpha=0.07, linewidth=0)
        axes.plot(limits, limits, **REFERENCE_LINE)
        axes.text(0.96, 0.05, "the bound fails", transform=axes.transAxes, ha="right", color="#A04400")
        scale_axis(axes, "x", limits, log=True)
        scale_axis(axes, "y", limits, log=True)
        axes.set(xlim=limits, ylim=limits)
    add_legend(
        figure, [(Line2D([], [], color=colour, marker="o", linestyle=""), name) for name, colour in colours.items()]
    )
    return figure
