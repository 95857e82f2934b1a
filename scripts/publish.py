"""Copy finished runs into reports/published/: their Markdown, its figures, and their CSV files but results.csv.

The runs that newcomers are ranked in also become the fields in suites/fields/.
"""

import re
import shutil
import sys
from pathlib import Path

from loobench.runner.field import write_field
from loobench.store.run import load_run
from loobench.suite.loading import load_suite
from loobench.suite.plan import plan_suite

PUBLISHED = Path("reports/published")
WITH_FIELDS = ("arena", "series", "shift")
# Code hosts do not render much longer Markdown.
_LONGEST_REPORT = 400_000


def _fit_for_a_code_host(report: str) -> str:
    """A long report goes without the results of each table, which it folds away."""
    if len(report) <= _LONGEST_REPORT:
        return report
    return re.sub(r"(?s)(<details>.*?</details>\s*)+", "Each table's own results are in `summary.csv`.\n\n", report)


def publish(folder: Path) -> None:
    tally = load_run(folder).tally()
    if tally["skipped"] or tally["failed"] or tally["missing"]:
        raise SystemExit(f"{folder} is not whole, so it is not published: {tally}. Its report gives the reasons.")
    if folder.name in WITH_FIELDS:
        write_field(plan_suite(load_suite(folder.name)), folder, Path("suites/fields", f"{folder.name}.json.xz"))
    target = PUBLISHED / folder.name
    shutil.rmtree(target, ignore_errors=True)
    (target / "figures").mkdir(parents=True)
    text = _fit_for_a_code_host((folder / "report.md").read_text(encoding="utf-8"))
    (target / "report.md").write_text(text, encoding="utf-8")
    figures = [f"figures/{path.name}" for path in folder.glob("figures/*.png") if f"figures/{path.name})" in text]
    tables = [name for name in ("summary.csv", "leaderboard.csv", "claims.csv") if (folder / name).exists()]
    for name in (*tables, *figures):
        shutil.copyfile(folder / name, target / name)


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        publish(Path(argument))
