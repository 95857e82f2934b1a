"""Copy finished runs into reports/published/: their Markdown, its figures, and their CSV files but results.csv.

The runs that newcomers are ranked in also become the fields in suites/fields/.

    python scripts/publish.py reports/arena reports/shift

With --refresh it makes the run itself, from the present field, and runs only the cells that are new, whose guarantee
has changed, or that --rerun names. Name every method whose results your change moves.

    python scripts/publish.py reports/arena --refresh --rerun 'labels:auto*'
"""

import argparse
import re
import shutil
from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from loobench.runner.execution import RunOptions, foresee
from loobench.runner.field_file import write_field
from loobench.running import Request, carry_out, request_run
from loobench.store.run import load_run

PUBLISHED = Path("reports/published")
WITH_FIELDS = ("arena", "learners", "series", "shift")
# Code hosts do not render much longer Markdown.
_LONGEST_REPORT = 400_000


def _fit_for_a_code_host(report: str) -> str:
    """A long report goes without the results of each table, which it folds away."""
    if len(report) <= _LONGEST_REPORT:
        return report
    return re.sub(r"(?s)(<details>.*?</details>\s*)+", "Each table's own results are in `summary.csv`.\n\n", report)


def _suite_of(folder: Path) -> Path | str:
    """The checkout's suite of that name, or else a plugin's."""
    return path if (path := Path("suites", f"{folder.name}.toml")).exists() else folder.name


def _refreshing(folder: Path, patterns: list[str], jobs: int | None) -> Request:
    """A run that takes from the field only the cells that still hold."""
    request = request_run(_suite_of(folder), folder, RunOptions(jobs), fields=["published"])
    (adopted,) = request.options.adopted
    names = {at: f"{cell.record.experiment}:{cell.record.method}" for at, cell in adopted.cells.items()}
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names.values()):
            raise SystemExit(f"The field of {folder.name} has no EXPERIMENT:METHOD that matches {pattern!r}.")

    def holds(at: int) -> bool:
        # A method that is not installed has no guarantee to compare.
        guarantee = request.plan.cells[at].guarantee
        is_relabelled = guarantee is not None and guarantee.label != adopted.cells[at].record.guarantee
        return not is_relabelled and not any(fnmatchcase(names[at], pattern) for pattern in patterns)

    kept = {at: cell for at, cell in adopted.cells.items() if holds(at)}
    return replace(request, options=replace(request.options, adopted=[replace(adopted, cells=kept)]))


def _list_work(request: Request) -> None:
    trials = Counter[str]()
    for at, cell in enumerate(request.plan.cells):
        if at not in request.options.adopted[0].cells:
            trials[f"{cell.experiment.name}:{cell.method.label}"] += cell.repeats
    for name, count in trials.items():
        print(f"{count:6,} trials of {name}")


def publish(request: Request) -> None:
    folder = request.folder
    tally = (run := load_run(folder)).tally()
    if tally["skipped"] or tally["failed"] or tally["missing"]:
        raise SystemExit(f"{folder} is not whole, so it is not published: {tally}. Its report gives the reasons.")
    if folder.name in WITH_FIELDS:
        if any(len(work.finished) < work.record.repeats for work in foresee(request.plan, folder, request.options)):
            raise SystemExit(f"{folder} lacks current results; run it again.")
        write_field(run, Path("suites/fields", f"{folder.name}.json.xz"), with_adopted=True)
    target = PUBLISHED / folder.name
    shutil.rmtree(target, ignore_errors=True)
    (target / "figures").mkdir(parents=True)
    text = _fit_for_a_code_host((folder / "report.md").read_text(encoding="utf-8"))
    (target / "report.md").write_text(text, encoding="utf-8")
    figures = [f"figures/{path.name}" for path in folder.glob("figures/*.png") if f"figures/{path.name})" in text]
    tables = [name for name in ("summary.csv", "leaderboard.csv", "claims.csv") if (folder / name).exists()]
    for name in (*tables, *figures):
        shutil.copyfile(folder / name, target / name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, help="run folders, each named after its suite")
    parser.add_argument("--refresh", action="store_true", help="first run what the field lacks")
    parser.add_argument("--rerun", action="append", default=[], metavar="EXPERIMENT:METHOD", help="may hold a *")
    parser.add_argument("--jobs", type=int, help="worker processes")
    parser.add_argument("--dry-run", action="store_true", help="list what --refresh would run, and stop")
    given = parser.parse_args()
    if not given.refresh and (given.rerun or given.dry_run):
        parser.error("--rerun and --dry-run need --refresh")
    for folder in given.folders:
        if not given.refresh:
            publish(request_run(_suite_of(folder), folder, RunOptions()))
            continue
        request = _refreshing(folder, given.rerun, given.jobs)
        _list_work(request)
        if not given.dry_run:
            carry_out(request)
            publish(request)


if __name__ == "__main__":
    main()
