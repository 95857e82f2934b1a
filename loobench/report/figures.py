"""Choosing an experiment's figures, and saving each as PNG and PDF."""

import io
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import PurePosixPath
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from loobench.analysis.curves import Curves, size_curves, sweep_curves
from loobench.analysis.findings import settings_of
from loobench.core.facts import TaskFacts
from loobench.report.board_plots import cost_figure, difference_figure, heat_figure, standings_figure
from loobench.report.box_plots import box_figures
from loobench.report.content import Leaderboard, Picture, Report, Section
from loobench.report.line_plots import curve_figure, level_figure, scaling_figure, tradeoff_figure
from loobench.report.style import Looks, themed
from loobench.store.run import Run

Item = TypeVar("Item")

MOST_OF_A_KIND = 8
_DPI = 150
# A ranking over fewer tables says too little to draw.
_FEWEST_TABLES = 3
_MOST_PANELS = 6
_OVERVIEW = "Who wins, and at what cost. Each point is a method with one learner, and the leader is named."
_CAPTIONS = {
    "standings": "Each entrant's ratio, with a 95% interval over tables, and its mean rates. Hollow is not ranked.",
    "ranks": "Critical differences. A bar joins entrants that Wilcoxon's test with Holm's correction can't separate.",
    "tables": "Mean {quality} over the best ranked entrant's on each table. Darker is worse, and grey is not ranked.",
    "cost": "Each entrant's ratio against its mean time; {better} and further left is better.",
    "boxes": "Over repeats: {target}, {quality} and time. Boxes span the quartiles, and dots mark the means.",
    "tradeoff": "Mean {quality} against mean time; {better} and further left is better. Infinite values are left out.",
    "levels": "Mean {target} and {quality} at each level {level}, with 95% intervals, and mean time.",
    "sweep": "Means along the sweep, with 95% intervals.",
    "scaling": "Mean time against size. Each slope is fitted to the method's three largest sizes.",
}


def _pages(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _level_curves(rows: pd.DataFrame, task: TaskFacts) -> Iterator[Curves]:
    for title, group in settings_of(rows, task, by_level=False):
        for learner, members in group.groupby("learner", sort=False):
            points = members.assign(x=members["level"], line=members["method"])
            yield Curves(f"{title}, {learner}", task.level_symbol, points)


def _worth_drawing(leaderboards: list[Leaderboard]) -> list[Leaderboard]:
    return [each for each in leaderboards if len(each.board.ratios) >= _FEWEST_TABLES and len(each.board.ranked) > 1]


def _kinds(run: Run, section: Section, looks: Looks) -> Iterator[tuple[str, Iterator[Figure]]]:
    rows, task = section.rows, section.task
    drawn = _worth_drawing(section.leaderboards)
    yield "standings", (standings_figure(each.board, looks) for each in drawn)
    yield "ranks", (difference_figure(each.board, looks) for each in drawn)
    yield "tables", (heat_figure(each.board) for each in drawn)
    if section.folded:
        yield "cost", (cost_figure([(each.title, each.board)], looks) for each in drawn)
        return
    sizes, sweeps = list(size_curves(rows, task.level_symbol)), list(sweep_curves(run, rows))
    yield "scaling", (scaling_figure(page, looks) for page in _pages(sizes, 3))
    yield "sweep", (curve_figure(page, task, looks) for page in _pages(sweeps, 4))
    # A size curve stands for its cells, which would otherwise take a row of panels for each size.
    rows = rows[(rows["ok"] > 0) & ~rows["cell"].isin({cell for curves in sizes for cell in curves.rows["cell"]})]
    if rows.empty:
        return
    if task.one_trial_for_all_levels:
        yield "levels", (level_figure(page, task, looks) for page in _pages(list(_level_curves(rows, task)), 4))
        return
    yield "boxes", box_figures(run, rows, looks)
    quality = f"{task.quality_metric}_mean"
    settings = [(title, group[np.isfinite(group[quality])]) for title, group in settings_of(rows, task)]
    worth_a_panel = [(title, group) for title, group in settings if len(group) > 1]
    yield "tradeoff", (tradeoff_figure(page, task.quality, looks) for page in _pages(worth_a_panel, 6))


def _caption(kind: str, task: TaskFacts) -> str:
    return _CAPTIONS[kind].format(
        target=task.target.noun, quality=task.quality.noun, better=task.quality.better, level=task.level_symbol
    )


def draw_figures(run: Run, section: Section, looks: Looks) -> list[tuple[Picture, bytes]]:
    """Return each of an experiment's figures as a picture and as a PDF."""
    drawn = []
    with themed():
        for kind, figures in _kinds(run, section, looks):
            for number, figure in enumerate(islice(figures, MOST_OF_A_KIND), start=1):
                caption = _caption(kind, section.task)
                if number == MOST_OF_A_KIND and next(figures, None) is not None:
                    caption += " Further settings are in the table only."
                name = kind if number == 1 else f"{kind}-{number}"
                path = PurePosixPath("figures", f"{section.slug}.{name}.png")
                drawn.append((Picture(path, caption, _png(figure)), _pdf(figure)))
    return drawn


def draw_overview(report: Report, looks: Looks) -> list[tuple[Picture, bytes]]:
    """The one figure that opens a report, if it has a leaderboard worth drawing."""
    boards = [(each.title, each.board) for each in _worth_drawing(report.leaderboards)]
    if not boards:
        return []
    with themed():
        figure = cost_figure(boards[:_MOST_PANELS], looks)
        return [(Picture(PurePosixPath("figures/overview.png"), _OVERVIEW, _png(figure)), _pdf(figure))]


def _png(figure: Figure) -> bytes:
    figure.set_dpi(_DPI)
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    # The layout is settled, and solving it again for the PDF would take as long as drawing.
    figure.set_layout_engine(None)
    _with_palette(np.asarray(canvas.buffer_rgba())).save(file, "PNG", dpi=(_DPI, _DPI))
    return file.getvalue()


def _with_palette(pixels: np.ndarray) -> Image.Image:
    """Reduce RGBA pixels to 256 colours, which makes the file a third of the size."""
    image = Image.fromarray(pixels).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    # Each entry becomes the commonest colour that it stands for, so that flat areas keep theirs exactly.
    sample, entries = pixels.reshape(-1, 4)[::7].copy(), np.asarray(image).ravel()[::7]
    _, first, counts = np.unique(sample.view(np.uint32), return_index=True, return_counts=True)
    palette = np.array(image.getpalette(), dtype=np.uint8).reshape(-1, 3)
    for place in first[np.argsort(counts)]:
        palette[entries[place]] = sample[place, :3]
    image.putpalette(palette.tobytes())
    return image


def _pdf(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()
