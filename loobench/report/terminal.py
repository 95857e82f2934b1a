"""A run's summary for the terminal."""

from itertools import groupby

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from loobench.core.wording import printable
from loobench.report.content import TRACEBACKS, Report, Section
from loobench.report.tables import Item

_MOST_PROBLEMS = 8


def plain(text: str, style: str = "") -> Text:
    """Text that neither Rich nor the terminal will read as a command."""
    return Text(printable(text), style=style)


def _item(item: Item) -> Text:
    return plain(f"{item.text} !", "red") if item.flagged else plain(item.text)


def _print_results(console: Console, section: Section) -> None:
    """Each dataset and learner is a heading, which keeps the table within 80 columns."""
    table, task = section.table, section.task
    first = table.headers.index("Method")
    wanted = ("Method", "Guarantee", "Target", task.target.title, task.quality.title, "Time", "Fits")
    shown = [k for k, header in enumerate(table.headers) if header in wanted]

    def setting(row: list[Item]) -> str:
        sizes = (f"{header} = {item.text}" for header, item in zip(table.headers[2:first], row[2:], strict=False))
        return ", ".join([row[0].text, row[1].text, *sizes])

    order = list(dict.fromkeys(map(setting, table.rows)))
    places = {title: place for place, title in enumerate(order)}
    widths = [max(len(table.headers[k]), *(len(_item(row[k])) for row in table.rows)) for k in shown]
    numeric = table.numeric
    for title, rows in groupby(sorted(table.rows, key=lambda row: places[setting(row)]), key=setting):
        drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), header_style="dim")
        for k, width in zip(shown, widths, strict=True):
            justify = "right" if numeric[k] else "left"
            drawn.add_column(table.headers[k], justify=justify, min_width=min(width, 24), overflow="fold")  # type: ignore[arg-type]
        for row in rows:
            drawn.add_row(*(_item(row[k]) for k in shown))
        console.print(plain(f"\n {title}", "bold"), drawn, sep="")


def _print_leaderboards(console: Console, section: Section) -> None:
    wanted = (
        "Method",
        "Target",
        "Mean rank",
        f"{section.task.quality.title} ratio",
        section.task.target.title,
        "Time",
    )
    for leaderboard in section.leaderboards:
        table = leaderboard.table.without(*(header for header in leaderboard.table.headers if header not in wanted))
        drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), header_style="dim")
        for header, numeric in zip(table.headers, table.numeric, strict=True):
            drawn.add_column(header, justify="right" if numeric else "left", overflow="fold")
        for row in table.rows:
            drawn.add_row(*map(_item, row))
        console.print(plain(f"\n {leaderboard.title}", "bold"), drawn, sep="")
        console.print()
        for sentence in (leaderboard.overview, *leaderboard.findings):
            console.print(plain(sentence))


def print_summary(console: Console, report: Report, only: tuple[str, ...] = ()) -> None:
    for section in report.sections:
        if only and section.name not in only:
            continue
        console.rule(plain(", ".join(filter(None, [section.name, section.table.common])), "bold"), align="left")
        if section.folded:
            _print_leaderboards(console, section)
        elif section.rows["ok"].any():
            _print_results(console, section)
            console.print()
        for sentence in section.headline:
            console.print(plain(sentence))
        for status, count, where, reason in section.problems.rows[:_MOST_PROBLEMS]:
            line = f"{status.text} ({count.text} of {where.text}): {reason.text}"
            console.print(plain(line, "red" if status.flagged else "yellow"), soft_wrap=True)
        if len(section.problems.rows) > _MOST_PROBLEMS:
            console.print(f"The report lists {len(section.problems.rows) - _MOST_PROBLEMS} more messages.")
        console.print()
    if report.reference:
        console.print(plain(f"Against the paper: {report.reference.sentences[0]}"))
    console.print(plain(report.status, "" if report.complete else "red"))
    if report.run.tracebacks:
        advice = f"Tracebacks: {report.run.folder / TRACEBACKS}. To stop at the first, run again with --debug."
        console.print(plain(advice), soft_wrap=True)
    console.print(plain(f"Report: {report.run.folder / 'index.html'}"), soft_wrap=True)
