"""Tables for a paper. They need the booktabs package and nothing else."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from loobench.analysis.findings import Finding
from loobench.analysis.wording import NO_VALUE, number, shown, without_rounding
from loobench.core.facts import MetricFacts
from loobench.report.content import Report, Section
from loobench.report.latex_columns import COLUMN_INCHES, figure_environment, leaderboard_table, own_table_environment
from loobench.report.latex_text import PREAMBLE, booktabs, escape
from loobench.report.tables import Item, ReportTable
from loobench.store.run import TIME

_ROWS_A_PAGE = 44
# As many as fit across a page of text.
_MOST_METHODS = 5
_MARKS = {
    r"\dagger": "misses its target.",
    r"\ast": "has no exact guarantee.",
    r"\ddagger": "reads the test responses.",
    r"\S": "some trials failed, were skipped or have yet to run.",
}


def _item(item: Item) -> str:
    text = escape(f"{item.text} ({item.sd})" if item.sd else item.text)
    return text + r"$^\dagger$" if item.flagged else text


def _environment(caption: str, label: str, part: int, columns: str, header: str, body: list[str]) -> list[str]:
    """The lines of one ``table``. From the second ``part`` on, the label gets its number."""
    return [
        r"\begin{table}[htbp]",
        r"\centering\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{caption}{' Continued.' if part > 1 else ''}}}",
        rf"\label{{{label}{f'.{part}' if part > 1 else ''}}}",
        *booktabs(columns, [header + r" \\"], body),
        r"\end{table}",
    ]


def _table(table: ReportTable, caption: str, label: str) -> str:
    """One ``table`` environment for each page's worth of rows."""
    columns = "".join("r" if numeric else "l" for numeric in table.numeric)
    lines = [PREAMBLE]
    for part, start in enumerate(range(0, len(table.rows), _ROWS_A_PAGE), start=1):
        rows, said = table.rows[start : start + _ROWS_A_PAGE], escape(caption)
        if any(item.flagged for row in rows for item in row):
            said += r" $\dagger$: misses its target, differs or failed."
        body = [" & ".join(map(_item, row)) + r" \\" for row in rows]
        lines += _environment(said, label, part, columns, " & ".join(map(escape, table.headers)), body)
    return "\n".join(lines) + "\n"


def _document(tables: list[str]) -> str:
    """A document that holds all the tables, to look at them as they are."""
    # Landscape A4 with narrow margins, set by hand so that no further package is needed.
    page = r"\pdfpagewidth=297mm \pdfpageheight=210mm \textwidth=277mm \textheight=185mm"
    margins = r"\oddsidemargin=-15mm \topmargin=-28mm \pagestyle{empty}"
    head = [r"\documentclass{article}", r"\usepackage{booktabs}", rf"\ifdefined\pdfpagewidth {page} {margins}\fi"]
    body = [table.replace("\\end{table}", "\\end{table}\\clearpage") for table in tables]
    return "\n".join([*head, r"\begin{document}", *body, r"\end{document}", ""])


class _Block(NamedTuple):
    """One learner on one dataset: each method's row of the summary, and by metric the cells that lead.

    They are ``best`` of all learners, and ``best_here`` of this one.
    """

    finding: Finding
    rows: dict[str, Any]
    best: dict[str, set[int]]
    best_here: dict[str, set[int]]


def _leaders(finding: Finding) -> dict[str, set[int]]:
    rankings = finding.best_proved or finding.best, finding.fastest_proved or finding.fastest
    return {ranking.metric.column: {each.row.cell for each in ranking.candidates} for ranking in rankings if ranking}


def _block(finding: Finding, across_learners: Sequence[Finding]) -> _Block:
    overall = next((each for each in across_learners if each.data == finding.data), finding)
    rows = {each.name: each.row for each in finding.entered if each.row.ok}
    return _Block(finding, rows, _leaders(overall), _leaders(finding))


def _table_by_method(section: Section, title: str, label: str) -> str:
    """The layout of Lee and Zhang's Table 2: a block of metrics for each setting, and methods across, page by page."""
    task = section.task
    blocks = [block for each in section.by_setting if (block := _block(each, section.across_learners)).rows]
    methods = list(dict.fromkeys(name for block in blocks for name in block.rows))
    across = math.ceil(len(methods) / math.ceil(len(methods) / _MOST_METHODS))
    in_seconds = section.rows["seconds_mean"].median() >= 1
    metrics = [task.target, task.quality, TIME]
    lines, part = [PREAMBLE], 0
    for first in range(0, len(methods), across):
        some = methods[first : first + across]
        used = [block for block in blocks if block.rows.keys() & some]
        for start in range(0, len(used), _ROWS_A_PAGE // 4):
            page, part = used[start : start + _ROWS_A_PAGE // 4], part + 1
            header = " & ".join(["", "", "", *(escape(name) + _header_mark(name, page) for name in some)])
            body = list(_body(page, some, metrics, in_seconds))
            caption = _caption(title, section, "".join([header, *body]))
            lines += _environment(caption, label, part, "lll" + "r" * len(some), header, body)
    return "\n".join(lines) + "\n"


def _caption(title: str, section: Section, text: str) -> str:
    said = escape(
        f"{title}: mean (standard deviation) over repeats. Bold marks the best {section.task.quality.noun} and time, "
        "and those with no significant difference from it, among the methods that do not miss the target and, if any "
        "has one, have an exact guarantee."
    )
    if section.across_learners:
        said += " That is over all learners on the same data. Underlined is the same within one learner."
    return " ".join([said, *(f"${mark}$: {meaning}" for mark, meaning in _MARKS.items() if f"$^{mark}$" in text)])


def _header_mark(method: str, blocks: Sequence[_Block]) -> str:
    labels = {block.rows[method].guarantee for block in blocks if method in block.rows}
    return r"$^\ddagger$" if "infeasible" in labels else r"$^\ast$" if labels - {"exact"} else ""


def _body(blocks: Sequence[_Block], methods: list[str], metrics: list[MetricFacts], in_seconds: bool) -> Iterator[str]:
    last_data = None
    for block in blocks:
        data, learner = block.finding.data, block.finding.learner
        if last_data is not None:
            yield rf"\cmidrule{{2-{3 + len(methods)}}}" if data == last_data else r"\midrule"
        # A setting's sizes and level go under its dataset, and a learner's parameters under its name.
        down = _stacked(data.split(", ") if data != last_data else [], len(metrics))
        beside = _stacked(learner.replace("(", "\n(", not learner.startswith("(")).split("\n"), len(metrics))
        for metric, *labels in zip(metrics, down, beside, strict=True):
            title = f"Time ({'s' if in_seconds else 'ms'})" if metric == TIME else metric.title
            entries = (_entry(block, method, metric, 1 if in_seconds else 1000) for method in methods)
            yield " & ".join([*map(escape, [*labels, title]), *entries]) + r" \\"
        last_data = data


def _stacked(parts: list[str], lines: int) -> list[str]:
    return [*(parts + [""] * lines)[: lines - 1], ", ".join(parts[lines - 1 :])]


def _entry(block: _Block, method: str, metric: MetricFacts, per_second: float) -> str:
    if not (row := block.rows.get(method)):
        return escape(NO_VALUE)
    mean, sd = (getattr(row, f"{metric.column}_{part}") for part in ("mean", "sd"))
    sd = without_rounding(sd, mean)
    if metric == TIME:
        text, spread = number(mean * per_second), number(sd * per_second, 2)
    else:
        text, spread = shown(metric, mean), shown(metric, sd, 2)
    leads = {"textbf": block.best, "underline": block.best_here}
    face = next((face for face, cells in leads.items() if row.cell in cells.get(metric.column, ())), None)
    text = rf"\{face}{{{escape(text)}}}" if face else escape(text)
    text += "" if math.isnan(sd) else f" ({escape(spread)})"
    if metric != block.finding.task.target:
        return text
    return text + (r"$^\dagger$" if row.verdict == "misses" else r"$^\S$" if row.ok < row.repeats else "")


def latex_files(report: Report, width: float | None = None) -> Iterator[tuple[str, str]]:
    """Each table's path within the run folder, and its text."""
    tables = {}
    for section in report.sections:
        slug, title = section.slug, ", ".join(filter(None, [section.name, section.table.common]))
        if section.rows["ok"].any():
            tables[f"{slug}.by-method"] = _table_by_method(section, title, f"tab:{slug}")
        tables[slug] = _table(section.table, f"{title}: means over repeats (standard deviations).", f"tab:{slug}.all")
        for place, each in enumerate(section.leaderboards, start=1):
            name = f"{slug}.leaderboard-{place}"
            tables[name] = leaderboard_table(each, f"tab:{name}", width or COLUMN_INCHES)
        for own, _ in section.own_tables:
            tables[own.spec.name] = own_table_environment(own, width or own.spec.width)
        for figure in section.own_figures:
            yield f"figures/{figure.spec.name}.tex", figure_environment(figure)
    if report.reference:
        tables["against.reference"] = _table(
            report.reference.values.without("Cause"), "Published values and ours.", "tab:against.reference"
        )
    yield from ((f"tables/{name}.tex", text) for name, text in tables.items())
    yield "tables/all.tables.tex", _document(list(tables.values()))
