"""LaTeX that fits one column of a paper: leaderboards, and a suite's own tables and figures."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from loobench.analysis.standings import ratio_text
from loobench.analysis.summary import records_of
from loobench.analysis.wording import duration, elsewhere, number, shown
from loobench.report.content import Leaderboard
from loobench.report.exhibits import Entry, OwnFigure, OwnTable
from loobench.report.latex_text import PREAMBLE, booktabs, escape

COLUMN_INCHES = 3.25
# The points of a digit at each size, in Computer Modern, which is wider than most.
_DIGIT_POINTS = {"small": 4.63, "footnotesize": 4.25, "scriptsize": 3.99}
_NARROW, _WIDE = "fijlrt.,:;()[]-/ '", "mwMW=+%&@_†"
_GAP_POINTS = 6
_ROWS_A_PAGE = 40


def _digits(text: str) -> float:
    """About how many digits' width a text takes. A character that LaTeX lacks is written as its code point."""

    def width(character: str) -> float:
        if escape(character).startswith("{[U+"):
            return 9.0
        return 0.7 if character in _NARROW else 1.7 if character in _WIDE else 1.5 if character.isupper() else 1.08

    return sum(1.0 if character.isdigit() else width(character) for character in text)


def _stacked(heading: str, room: float) -> list[str]:
    """A heading's lines, none wider than the room or than its longest word."""
    lines: list[str] = []
    for word in heading.split():
        if lines and _digits(f"{lines[-1]} {word}") <= room:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines or [""]


def _heading(lines: list[str], side: str = "r") -> str:
    if len(lines) == 1:
        return escape(lines[0])
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}" + r"\\".join(map(escape, lines)) + r"\end{tabular}"


def _environment(caption: str, label: str, size: str, tabulars: list[list[str]]) -> list[str]:
    lines = [r"\begin{table}[htbp]", rf"\caption{{{escape(caption)}}}", rf"\label{{{label}}}"]
    lines.append(rf"\smallskip\centering\{size}\setlength{{\tabcolsep}}{{{_GAP_POINTS // 2}pt}}")
    for place, tabular in enumerate(tabulars):
        lines += [*([r"\par\medskip"] if place else []), *tabular]
    return [*lines, r"\end{table}"]


def _paged(caption: str, label: str, size: str, pages: list[list[list[str]]]) -> str:
    lines = [PREAMBLE]
    for page, tabulars in enumerate(pages, start=1):
        is_first = page == 1
        lines += _environment(
            caption + " Continued." * (not is_first), label + f".{page}" * (not is_first), size, tabulars
        )
    return "\n".join(lines) + "\n"


def _wrapping(text: str) -> str:
    """Text for a paragraph column, which may also break after a bracket or an equals sign."""
    return r"\raggedright " + escape(text).replace("(", r"(\allowbreak{}").replace("=", r"=\allowbreak{}")


def leaderboard_table(leaderboard: Leaderboard, label: str, inches: float) -> str:
    """The main columns alone. The names wrap."""
    board, rows = leaderboard.board, records_of(leaderboard.board.standings)
    headings = [["Mean", "rank"], ["Ratio"], _stacked(board.task.target.title, 9), ["Time"]]
    figures = [
        [
            number(row.mean_rank),
            ratio_text(row.ratio),
            shown(board.task.target, row.target),
            duration(row.seconds) + elsewhere(row.published),
        ]
        for row in rows
    ]
    widths = [max(map(_digits, [*lines, *texts])) for lines, *texts in zip(headings, *figures, strict=True)]
    room = 72.27 * inches - sum(_DIGIT_POINTS["scriptsize"] * width + _GAP_POINTS for width in widths)
    natural = _DIGIT_POINTS["scriptsize"] * (2 + max(_digits(row.name) for row in rows))
    body = [
        " & ".join([_wrapping(row.name) + r"$^\ast$" * (row.guarantee != "exact"), *map(escape, texts)]) + r" \\"
        for row, texts in zip(rows, figures, strict=True)
    ]
    caption = (
        f"Leaderboard of {leaderboard.title}, over {len(board.ratios)} tables. The ratio is the {rows[0].average} mean "
        f"of the {board.task.quality.noun} over each table's best."
    )
    marks = {
        "*: has no exact guarantee.": any(row.guarantee != "exact" for row in rows),
        "‡: timed in another run.": any(row.published for row in rows),
        "A method with no rank lacks tables, or is not shown to meet its target.": any(row.note for row in rows),
    }
    caption = " ".join([caption, *(meaning for meaning, is_used in marks.items() if is_used)])
    head = [" & ".join(["Method", *map(_heading, headings)]) + r" \\"]
    columns, half_a_page = f"p{{{max(30, min(room, natural)):.0f}pt}}rrrr", _ROWS_A_PAGE // 2
    starts = range(0, len(body), half_a_page if natural > room else _ROWS_A_PAGE)
    return _paged(
        caption, label, "scriptsize", [[booktabs(columns, head, body[at : at + starts.step])] for at in starts]
    )


def _entry_text(entry: Entry) -> str:
    text = rf"\textbf{{{escape(entry.text)}}}" if entry.is_best else escape(entry.text)
    return text + (f" ({escape(entry.spread)})" if entry.spread else "") + r"$^\dagger$" * entry.misses_target


def _entry_digits(entry: Entry) -> float:
    spread = f" ({entry.spread})" if entry.spread else ""
    return _digits(entry.text) * (1.15 if entry.is_best else 1) + _digits(spread) + entry.misses_target


class _Layout:
    """The largest size of type at which a table fits. Failing that, its columns go into blocks below each other."""

    def __init__(self, table: OwnTable, inches: float) -> None:
        self.table, self._points = table, 72.27 * inches
        self.stubs = [max(map(_digits, texts)) for texts in zip(table.stubs, *table.rows, strict=True)]
        numbers = [max(map(_entry_digits, entries)) for entries in zip(*table.rows.values(), strict=True)]
        self.headings = [_stacked(column[-1], room) for column, room in zip(table.columns, numbers, strict=True)]
        # A heading over a group may stand over one column of it alone.
        self.widths = [
            max(room, *map(_digits, lines), *(_digits(word) for each in column for word in each.split()))
            for room, lines, column in zip(numbers, self.headings, table.columns, strict=True)
        ]
        every = range(len(table.columns))
        self.size = next((size for size in _DIGIT_POINTS if self._fits(size, every)), "scriptsize")
        room = (self._points - _GAP_POINTS * len(self.stubs)) / _DIGIT_POINTS[self.size] - max(self.widths)
        #: The width in digits of each stub that must wrap.
        self.wraps = {
            at: room / len(self.stubs)
            for at, each in enumerate(self.stubs)
            if sum(self.stubs) > room and each > room / len(self.stubs)
        }
        self.stubs = [self.wraps.get(at, each) for at, each in enumerate(self.stubs)]

    def _fits(self, size: str, columns: Sequence[int]) -> bool:
        widths = [*self.stubs, *(self.widths[at] for at in columns)]
        return _DIGIT_POINTS[size] * sum(widths) + _GAP_POINTS * (len(widths) - 1) <= self._points

    def blocks(self) -> list[list[int]]:
        """Columns under one heading stay together if they fit."""
        blocks: list[list[int]] = []
        for _, members in groupby(range(len(self.widths)), lambda at: self.table.columns[at][:-1] or at):
            group = list(members)
            for part in [group] if self._fits(self.size, group) else [[at] for at in group]:
                if blocks and self._fits(self.size, [*blocks[-1], *part]):
                    blocks[-1] += part
                else:
                    blocks.append(part)
        return blocks

    def tabular(self, block: list[int], rows: list[tuple[str, ...]]) -> list[str]:
        points = _DIGIT_POINTS[self.size]
        stubs = "".join(
            f"p{{{points * self.wraps[at]:.0f}pt}}" if at in self.wraps else "l" for at in range(len(self.stubs))
        )
        return booktabs(stubs + "r" * len(block), list(self._head(block)), list(self._body(block, rows)))

    def _head(self, block: list[int]) -> Iterator[str]:
        columns, stubs = self.table.columns, self.table.stubs
        for depth in range(1, len(columns[0])):
            cells, rules, first = [""] * len(stubs), "", len(stubs) + 1
            for names, members in groupby(block, lambda at: columns[at][:depth]):  # noqa: B023
                widths = [self.widths[at] for at in members]
                cells.append(
                    rf"\multicolumn{{{len(widths)}}}{{c}}{{{_heading(_stacked(names[-1], sum(widths)), 'c')}}}"
                )
                rules += rf"\cmidrule(l){{{first}-{first + len(widths) - 1}}}"
                first += len(widths)
            yield " & ".join([*cells[:-1], cells[-1].replace("}{c}{", "}{c@{}}{", 1)]) + r" \\" + rules
        yield " & ".join([*map(escape, stubs), *(_heading(self.headings[at]) for at in block)]) + r" \\"

    def _body(self, block: list[int], rows: list[tuple[str, ...]]) -> Iterator[str]:
        has_groups, last = len({row[0] for row in rows}) < len(rows), tuple[str, ...]()
        for row in rows:
            if has_groups and last and row[0] != last[0]:
                yield r"\addlinespace"
            names = ["" if row[: at + 1] == last[: at + 1] else name for at, name in enumerate(row)]
            stubs = [_wrapping(name) if at in self.wraps else escape(name) for at, name in enumerate(names)]
            yield " & ".join([*stubs, *(_entry_text(self.table.rows[row][at]) for at in block)]) + r" \\"
            last = row


def own_table_environment(table: OwnTable, inches: float) -> str:
    layout, rows = _Layout(table, inches), list(table.rows)
    parts = [rows[at : at + _ROWS_A_PAGE] for at in range(0, len(rows), _ROWS_A_PAGE)]
    tabulars = [layout.tabular(block, part) for block in layout.blocks() for part in parts]
    on_a_page = max(1, math.floor(_ROWS_A_PAGE / (len(parts[0]) + 4)))
    pages = [tabulars[at : at + on_a_page] for at in range(0, len(tabulars), on_a_page)]
    return _paged(table.caption, f"tab:{table.spec.name}", layout.size, pages)


def figure_environment(figure: OwnFigure) -> str:
    lines = [
        r"% Needs \usepackage{graphicx}. The figure has its final size, so it is not scaled.",
        r"\begin{figure}[htbp]",
        r"\centering",
        rf"\includegraphics{{figures/{figure.spec.name}.pdf}}",
        rf"\caption{{{escape(figure.caption)}}}",
        rf"\label{{fig:{figure.spec.name}}}",
        r"\end{figure}",
    ]
    return "\n".join(lines) + "\n"
