"""Writing a run's report into its folder."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from loobench.analysis.compare_runs import cell_name
from loobench.analysis.leaderboard import leaderboard_rows
from loobench.analysis.summary import summarise
from loobench.core.files import replacing, write_text
from loobench.core.wording import counted, printable
from loobench.io.writing import write_csv
from loobench.report.content import TRACEBACKS, Picture, Report, build_report
from loobench.report.latex import latex_document, latex_table
from loobench.report.rendering import render
from loobench.store.run import Run

_LEADERBOARD = "leaderboard.csv"
OUTPUTS = ("results.csv", "summary.csv", "index.html", "report.md", "figures", "tables", _LEADERBOARD, TRACEBACKS)
# Lists the files that come and go, as written last time, so that only those are ever removed.
_MANIFEST = ".generated"


def write_report(run: Run, *, figures: bool = True, jobs: int | None = None) -> Report:
    """Write every output. Without ``figures``, which take most of the time, it is done at once.

    At most ``jobs`` processes draw them; by default, one per core.
    """
    summary = summarise(run)
    write_csv(run.table(), run.folder / "results.csv")
    write_csv(summary.drop(columns="cell"), run.folder / "summary.csv")
    report = build_report(run, summary)
    files = dict(_figure_files(report, jobs)) if figures else {}
    files |= {name: text.encode() for name, text in _latex_files(report)}
    if report.leaderboards:
        text = io.StringIO()
        write_csv(leaderboard_rows([each.board for each in report.leaderboards]), text)
        files[_LEADERBOARD] = text.getvalue().encode()
    if run.tracebacks:
        files[TRACEBACKS] = _tracebacks(run).encode()
    for name, content in files.items():
        with replacing(run.folder / name) as temporary:
            temporary.write_bytes(content)
    write_text(run.folder / "index.html", render("report.html", report=report))
    write_text(run.folder / "report.md", render("report.md", report=report))
    _remove_outdated(run.folder, set(files))
    return report


def _tracebacks(run: Run) -> str:
    """Each distinct traceback once, under the first trial that raised it."""
    trials: dict[str, list[tuple[int, int]]] = {}
    for trial, text in sorted(run.tracebacks.items()):
        trials.setdefault(text, []).append(trial)
    parts = []
    for text, ((cell, repeat), *others) in trials.items():
        more = f", and {counted(len(others), 'other trial')}" if others else ""
        parts.append(f"{cell_name(run, cell)}, repeat {repeat}{more}\n{text}")
    return printable("\n".join(parts))


def _figure_files(report: Report, jobs: int | None) -> Iterator[tuple[str, bytes]]:
    from loobench.report.drawing import draw_all
    from loobench.report.figures import overview_figures, section_figures
    from loobench.report.style import Looks

    looks = Looks.of(report.run.cells)
    planned = [(report.pictures, figure) for figure in overview_figures(report, looks)]
    for section in report.sections:
        planned += [(section.pictures, figure) for figure in section_figures(report.run, section, looks)]
    drawn = draw_all([figure.plot for _, figure in planned], jobs)
    for (pictures, figure), files in zip(planned, drawn, strict=True):
        pictures.append(Picture(figure.path, figure.caption, files.png))
        yield str(figure.path), files.png
        yield str(figure.path.with_suffix(".pdf")), files.pdf


def _latex_files(report: Report) -> Iterator[tuple[str, str]]:
    tables = {}
    for section in report.sections:
        title = ", ".join(filter(None, [section.name, section.table.common]))
        tables[section.slug] = latex_table(section.table, f"{title}: means over repeats (standard deviations).")
        for number, each in enumerate(section.leaderboards, start=1):
            tables[f"{section.slug}.leaderboard-{number}"] = latex_table(each.table, f"Leaderboard of {each.title}.")
    if report.reference:
        tables["against.reference"] = latex_table(
            report.reference.values.without("Cause"), "Published values and ours."
        )
    yield from ((f"tables/{name}.tex", text) for name, text in tables.items())
    yield "tables/all.tables.tex", latex_document(list(tables.values()))


def _remove_outdated(folder: Path, current: set[str]) -> None:
    manifest = folder / _MANIFEST
    for name in manifest.read_text(errors="replace").split() if manifest.is_file() else ():
        if name not in current and (
            name in (TRACEBACKS, _LEADERBOARD) or re.fullmatch(r"(figures|tables)/[\w.-]+\.(png|pdf|tex)", name)
        ):
            (folder / name).unlink(missing_ok=True)
    write_text(manifest, "".join(f"{name}\n" for name in sorted(current)))
