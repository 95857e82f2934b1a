"""Writing a run's report into its folder."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from loobench.analysis.compare import cell_name
from loobench.analysis.frames import claim_rows
from loobench.analysis.leaderboard import leaderboard_rows
from loobench.analysis.summary import summarise
from loobench.core.errors import InputError, warn
from loobench.core.files import replacing, write_text
from loobench.core.wording import counted, first_few, printable
from loobench.report.content import TRACEBACKS, Picture, Report, Stoppage
from loobench.report.latex import latex_files
from loobench.report.latex_text import unset
from loobench.report.rendering import render
from loobench.runner import Progress
from loobench.runner.privacy import scrub_message, scrubbed
from loobench.store.database import FILE_NAME, locked, reading
from loobench.store.run import Run, load_run
from loobench.store.views import only_experiments, ranked_by, with_exhibits_of
from loobench.suite.loading import load_suite
from loobench.tables.files.writing import write_csv

_LEADERBOARD, _CLAIMS, _PAGES = "leaderboard.csv", "claims.csv", ("index.html", "report.md")
OUTPUTS = ("results.csv", "summary.csv", *_PAGES, "figures", "tables", _LEADERBOARD, _CLAIMS, TRACEBACKS)
# Lists the files that come and go, as written last time, so that only those are ever removed.
_MANIFEST = ".generated"


def write_report(
    run: Run,
    *,
    only: Sequence[str] = (),
    pages: bool = True,
    figures: bool = True,
    jobs: int | None = None,
    width: float | None = None,
    progress: Progress = lambda *_: None,
) -> Report:
    """Write every output. Without ``figures``, which take most of the time, it is done at once.

    At most ``jobs`` processes draw them, by default one per core, ``width`` inches wide. Without ``pages``, only the
    data files are written, and an earlier report is removed, since it no longer tells of this run. The report
    may keep to ``only`` some experiments, but ``results.csv`` and ``summary.csv`` have them all.
    """
    # An earlier version may have stored a home path that it did not know for one.
    run = replace(run, suite=scrubbed(run.suite))
    part = only_experiments(run, only) if only else run
    progress(0, 0, "summing up")
    summary = summarise(run)
    frames = {"results.csv": run.table(), "summary.csv": run.for_users(summary)}
    # These two come first, so that nothing that fails later costs the results.
    notes = _write_frames(frames, run.folder)
    report = Report(part, summarise(part) if only else summary, run)
    further = {
        _LEADERBOARD: leaderboard_rows([board for section in report.sections for board in section.boards]),
        _CLAIMS: claim_rows([each.judged for each in report.claims]),
    }
    further = {name: frame for name, frame in further.items() if len(frame)}
    report.notes = notes + _write_frames(further, run.folder)
    files = dict(_figure_files(report, jobs, width, progress)) if pages and figures else {}
    texts = {TRACEBACKS: _tracebacks(run)} if run.tracebacks else {}
    if pages:
        texts |= dict(latex_files(report, width))
        texts |= {"index.html": render("report.html", report=report), "report.md": render("report.md", report=report)}
    report.notes += _on_missing_characters(report, texts)
    files |= {name: text.encode(errors="replace") for name, text in texts.items()}
    for name, content in files.items():
        with replacing(run.folder / name) as temporary:
            temporary.write_bytes(content)
    _remove_outdated(run.folder, {*files, *further})
    return report


@dataclass(frozen=True)
class ReportOptions:
    """How to report a stored run. ``suite`` gives figures and tables in place of those that it stored."""

    width: float | None = None
    only: Sequence[str] = ()
    rank_by: str | None = None
    suite: str | None = None


def report_again(folder: Path, out: Path | None, options: ReportOptions, progress: Progress) -> Report:
    """Write the report of a stored run to ``out``: by default its own folder or, if that is read-only, a new one."""
    # Locking would create a folder whose name was mistyped, so the store is looked at first.
    with reading(folder):
        pass
    if out is None:
        out = _usual_place(folder)
    elif out.is_dir() and not out.samefile(folder):
        _check_free(out)
    with locked(out):
        run = replace(load_run(folder), folder=out)
        run = with_exhibits_of(run, load_suite(options.suite)) if options.suite else run
        run = ranked_by(run, options.rank_by) if options.rank_by else run
        return write_report(run, only=options.only, width=options.width, progress=progress)


def _usual_place(folder: Path) -> Path:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        warn(f"Cannot write to {folder} ({error.strerror}), so the report goes elsewhere. --out says where.")
        return Path(tempfile.mkdtemp(prefix="loobench-report-"))
    return folder


def _check_free(out: Path) -> None:
    """An earlier report by itself may be replaced; another run's, or a user's files, may not."""
    if (out / FILE_NAME).exists():
        raise InputError(f"{out} holds another run; choose another --out")
    taken = [name for name in OUTPUTS if (out / name).exists()]
    if taken and not (out / _MANIFEST).exists():
        raise InputError(f"{out / taken[0]} would be overwritten; choose another --out")


def _write_frames(frames: dict[str, pd.DataFrame], folder: Path) -> list[str]:
    return [f"{name}: {note}" for name, frame in frames.items() for note in write_csv(frame, folder / name)]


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


def _figure_files(
    report: Report, jobs: int | None, width: float | None, progress: Progress
) -> Iterator[tuple[str, bytes]]:
    from loobench.report.drawing import draw_all
    from loobench.report.figures import overview_figures, own_figures, section_figures
    from loobench.report.style import HALF_WIDTH, PHONE_WIDTH, WIDTH, Looks, fonts_for

    looks = Looks.of(report.run.cells, width or WIDTH)
    # Beside the claims, the opening figure has half of the page.
    opening = replace(looks, width=width or (HALF_WIDTH if report.claims else WIDTH))
    planned = [(report.pictures, figure) for figure in overview_figures(report, opening)]
    for section in report.sections:
        figures = *own_figures(section, width), *section_figures(report.run, section, looks)
        planned += [(section.pictures, figure) for figure in figures]
    for_phones = overview_figures(report, replace(looks, width=PHONE_WIDTH))
    plots = [(figure.plot, figure.width) for figure in (*(figure for _, figure in planned), *for_phones)]
    fonts, report.missing_characters = fonts_for(_text_of_figures(report))
    drawn = draw_all(plots, jobs, lambda done: progress(done, len(plots), "figures"), fonts)
    for (pictures, figure), files in zip(planned, drawn, strict=False):
        if isinstance(files, str):
            text = scrub_message(f"{figure.path} could not be drawn: {files}")
            report.stoppages.insert(0, Stoppage(text, is_failure=True, experiments=set()))
            warn(text)
            continue
        narrow = drawn[-1].png if pictures is report.pictures and not isinstance(drawn[-1], str) else b""
        is_column = replace(looks, width=figure.width).is_column
        pictures.append(Picture(figure.path, figure.caption, files.png, narrow, is_column))
        yield str(figure.path), files.png
        yield str(figure.path.with_suffix(".pdf")), files.pdf


def _text_of_figures(report: Report) -> str:
    labels = (label for cell in report.run.cells for label in cell.labels[:4])
    titles = (metric.title for task in report.run.tasks.values() for metric in task.metrics.values())
    specs = (own.spec for section in report.sections for own in section.own_figures)
    return "".join({*labels, *titles, *(text for spec in specs for text in (spec.title, *spec.labels.values()))})


def _on_missing_characters(report: Report, texts: dict[str, str]) -> list[str]:
    """One note on the characters that the figures' fonts, or pdfLaTeX's, do not have."""
    in_latex = "".join(sorted({each for name, text in texts.items() if name.endswith(".tex") for each in unset(text)}))
    faults = {
        "no installed font has {}, so figures show boxes (install one, such as Noto)": report.missing_characters,
        "pdfLaTeX lacks {}, so tables show code points": in_latex,
    }
    said = [fault.format(first_few(list(characters))) for fault, characters in faults.items() if characters]
    return [f"{'; '.join(said)}. A `label` in other letters avoids this."] if said else []


def _remove_outdated(folder: Path, current: set[str]) -> None:
    manifest = folder / _MANIFEST
    for name in [*_PAGES, *(manifest.read_text(errors="replace").split() if manifest.is_file() else ())]:
        if name not in current and (
            name in (TRACEBACKS, _LEADERBOARD, _CLAIMS, *_PAGES)
            or re.fullmatch(r"(figures|tables)/[\w.-]+\.(png|pdf|tex)", name)
        ):
            (folder / name).unlink(missing_ok=True)
    write_text(manifest, "".join(f"{name}\n" for name in sorted(current)))
