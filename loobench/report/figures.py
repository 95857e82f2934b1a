"""Choosing an experiment's figures."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby, islice
from pathlib import PurePosixPath
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from loobench.analysis.claims import Evidence
from loobench.analysis.curves import Curves, size_curves, sweep_curves
from loobench.analysis.findings import settings_of
from loobench.core.facts import TaskFacts
from loobench.report.bands import band_plots
from loobench.report.board_plots import cost_figure, difference_figure, heat_figure, medians_figure, standings_figure
from loobench.report.box_plots import box_plots, example_figure
from loobench.report.content import Leaderboard, Report, Section, slug_of
from loobench.report.drawing import Plot
from loobench.report.line_plots import curve_figure, level_figure, scaling_figure, tradeoff_figure
from loobench.report.outlines import outline_plots
from loobench.report.own_figures import draw_own_figure
from loobench.report.style import Looks
from loobench.report.tables import shown_metrics
from loobench.store.run import TIME, Run

Item = TypeVar("Item")
#: What a figure begins with, and the figure.
Titled = tuple[str, Plot]

MOST_OF_A_KIND = 8
_MOST_PANELS = 6
_OVERVIEW = "Who wins, and at what cost. Each point is a method with one learner, and the leader is named."
_MEDIANS = (
    "The claims' ratios. Each dot is a table, and the bar is their median with its 95% interval. "
    "A ratio beyond the axis is drawn at its edge."
)
_DODGED = "Lines that coincide are moved a little sideways, and the lower one is wider."
_CAPTIONS = {
    "standings": "Each method's ratio, with a 95% interval over tables, and its mean rates. A hollow mark is a method "
    "that is not ranked; the leaderboard says why.",
    "ranks": "Critical-difference diagram. A bar joins methods that do not differ significantly (Wilcoxon's test with "
    "Holm's correction).",
    "tables": "Mean {quality} on each table, divided by the best ranked method's. Darker is worse. A method named in "
    "grey is not ranked.",
    "bands": "On the series that the best method covers least: its prediction band where it misses most, and the "
    "rolling {target} of the best methods.",
    "outlines": "Answers for test rows of the first repeat. A cross marks a true response.",
    "cost": "Each method's ratio against its mean time; {better} and further left is better.",
    "boxes": "Over repeats: {target}, {quality} and time. Boxes span the quartiles, and dots mark the means.",
    "tradeoff": "Mean {quality} against mean time; {better} and further left is better. Infinite values are left out.",
    "levels": "Mean {target} and {quality} at each level {level}, with 95% intervals, and mean time. " + _DODGED,
    "sweep": "Means against the swept parameter, with 95% intervals. " + _DODGED,
    "sizes": "Means against size, with 95% intervals. " + _DODGED,
    "scaling": "Mean time against size. Each slope is fitted to the method's three largest sizes. " + _DODGED,
}


class Planned(NamedTuple):
    """A figure that has yet to be drawn. ``path`` is its PNG within the run folder."""

    path: PurePosixPath
    caption: str
    plot: Plot
    width: float


def _pages(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    rest = iter(items)
    while page := list(islice(rest, size)):
        yield page


def _level_curves(rows: pd.DataFrame, task: TaskFacts) -> Iterator[Curves]:
    for title, group in settings_of(rows, task, by_level=False):
        for learner, members in group.groupby("learner", sort=False):
            points = members.assign(x=members["level"], line=members["method"])
            yield Curves(f"{title}, {learner}", task.level_symbol, points)


def _worth_drawing(leaderboards: list[Leaderboard]) -> list[Leaderboard]:
    return [each for each in leaderboards if len(each.board.ranked) > 1]


def _of_boards(figure: Callable[..., Figure], leaderboards: list[Leaderboard], looks: Looks) -> Iterator[Titled]:
    for each in leaderboards:
        yield each.title.removeprefix(each.board.experiment), partial(figure, each.board, looks)


def _of_curves(curves: Iterable[Curves], size: int, figure: Callable[..., Figure], *rest: Any) -> Iterator[Titled]:
    """Pages of curves along one parameter each."""
    for parameter, along in groupby(curves, lambda each: each.parameter):
        for page in _pages(along, size):
            yield f"by {parameter} {page[0].title}", partial(figure, page, *rest)


def _kinds(run: Run, section: Section, looks: Looks) -> Iterator[tuple[str, Iterator[Titled]]]:
    rows, task = section.rows, section.task
    drawn = _worth_drawing(section.leaderboards)
    yield "standings", _of_boards(standings_figure, drawn, looks)
    yield "ranks", _of_boards(difference_figure, drawn, looks)
    yield "tables", _of_boards(heat_figure, drawn, looks)
    yield "bands", (("", plot) for plot in band_plots(run, rows, looks))
    yield "outlines", (("", plot) for plot in outline_plots(run, rows, looks))
    if section.folded:
        titles = (each.title.removeprefix(section.name) for each in drawn)
        yield "cost", zip(titles, (partial(cost_figure, [(e.title, e.board)], looks) for e in drawn), strict=True)
        return
    metrics = list(dict.fromkeys([task.target, task.quality, *shown_metrics(run, rows)]))
    metrics = [each for each in metrics if each in (task.target, task.quality) or rows[f"{each.column}_count"].any()]
    rows_a_page, panels_a_page = (1, 2) if looks.is_column else (4, 6)
    curves_a_page = max(1, rows_a_page // math.ceil((len(metrics) + 1) / 3))
    # A trial that serves several levels has one time.
    times, sizes = size_curves(run, rows.drop_duplicates("cell")), list(size_curves(run, rows))
    yield "scaling", _of_curves(times, 1 if looks.is_column else 3, scaling_figure, looks)
    yield "sizes", _of_curves(sizes, curves_a_page, curve_figure, task, metrics, looks)
    yield "sweep", _of_curves(sweep_curves(run, rows), curves_a_page, curve_figure, task, [*metrics, TIME], looks)
    # A size curve stands for its cells, which would otherwise take a row of panels for each size.
    rows = rows[(rows["ok"] > 0) & ~rows["cell"].isin({cell for curves in sizes for cell in curves.rows["cell"]})]
    if rows.empty:
        return
    if task.one_trial_for_all_levels:
        pages = _pages(_level_curves(rows, task), rows_a_page)
        yield "levels", ((page[0].title, partial(level_figure, page, task, looks)) for page in pages)
        return
    yield "boxes", box_plots(run, rows, looks)
    quality = f"{task.quality_metric}_mean"
    settings = [(title, group[np.isfinite(group[quality])]) for title, group in settings_of(rows, task)]
    panels = _pages([(title, group) for title, group in settings if len(group) > 1], panels_a_page)
    yield "tradeoff", ((page[0][0], partial(tradeoff_figure, page, task.quality, looks)) for page in panels)


def _caption(kind: str, task: TaskFacts) -> str:
    return _CAPTIONS[kind].format(
        target=task.target.noun, quality=task.quality.noun, better=task.quality.better, level=task.level_symbol
    )


def _fail(error: Exception) -> NoReturn:
    raise error


def _even_if_failing(plots: Iterator[Titled]) -> Iterator[Titled]:
    """An error in choosing figures becomes a figure that cannot be drawn, so that it costs no other kind."""
    try:
        yield from plots
    except Exception as error:
        yield "", partial(_fail, error)


def own_figures(section: Section, width: float | None) -> Iterator[Planned]:
    """The figures that the suite asks for, each at its own width unless one is given."""
    for own in section.own_figures:
        inches = width or own.spec.width
        yield Planned(
            PurePosixPath("figures", f"{own.spec.name}.png"), own.caption, partial(draw_own_figure, own, inches), inches
        )


def section_figures(run: Run, section: Section, looks: Looks) -> Iterator[Planned]:
    """Each of an experiment's figures. Where there are several of a kind, each is named after what it begins with."""
    for kind, chosen in _kinds(run, section, looks):
        plots, taken = list(islice(_even_if_failing(chosen), MOST_OF_A_KIND + 1)), Counter[str]()
        for number, (title, plot) in enumerate(plots[:MOST_OF_A_KIND], start=1):
            caption = _caption(kind, section.task)
            if number == MOST_OF_A_KIND < len(plots):
                caption += " Further settings are only in the table of results."
            name = ".".join(filter(None, [section.slug, kind, slug_of(title, 80) if len(plots) > 1 else ""]))
            taken[name] += 1
            name += f"-{taken[name]}" if taken[name] > 1 else ""
            yield Planned(PurePosixPath("figures", f"{name}.png"), caption, plot, looks.width)


def _ratios_over_tables(report: Report) -> list[tuple[str, Evidence]]:
    """The comparisons of quality in the claims over tables, each under its experiment's name."""
    claims = (each.judged for each in report.claims if each.judged.claim.ratio)
    found = (each for judged in claims for each in judged.reported if each.by_table and each.metric != TIME)
    # Two claims may set two limits on one comparison.
    distinct = {(each.method, each.against, each.metric, *each.settings): each for each in found}
    return [(report.run.cells[each.settings[0].cell].experiment, each) for each in distinct.values()]


def overview_figures(report: Report, looks: Looks) -> Iterator[Planned]:
    """The one figure that opens a report: its claims over tables, its first claim's example, or its leaderboards."""
    path, example = PurePosixPath("figures/overview.png"), report.example
    boards = [(each.title, each.board) for each in _worth_drawing(report.leaderboards)]
    if medians := _ratios_over_tables(report):
        yield Planned(path, _MEDIANS, partial(medians_figure, medians, looks), looks.width)
    elif boards and not report.claims:
        yield Planned(path, _OVERVIEW, partial(cost_figure, boards[:_MOST_PANELS], looks), looks.width)
    # A report of one experiment and no claim goes straight on to that experiment's figures.
    elif example and (report.claims or len(report.sections) > 1):
        caption = _caption("boxes", report.run.task_of(example.rows["cell"].iloc[0]))
        yield Planned(
            path, caption, partial(example_figure, report.run, example.title, example.rows, looks), looks.width
        )
