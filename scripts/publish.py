"""Copy finished runs into reports/published/: their Markdown, its figures, and their CSV files but results.csv."""

import shutil
import sys
from pathlib import Path

from loobench.store.run import load_run

PUBLISHED = Path("reports/published")


def publish(folder: Path) -> None:
    tally = load_run(folder).tally()
    if tally["skipped"] or tally["failed"] or tally["missing"]:
        raise SystemExit(f"{folder} is not whole, so it is not published: {tally}. Its report gives the reasons.")
    target = PUBLISHED / folder.name
    shutil.rmtree(target, ignore_errors=True)
    (target / "figures").mkdir(parents=True)
    text = (folder / "report.md").read_text(encoding="utf-8")
    figures = [f"figures/{path.name}" for path in folder.glob("figures/*.png") if f"figures/{path.name})" in text]
    tables = [name for name in ("summary.csv", "leaderboard.csv", "claims.csv") if (folder / name).exists()]
    for name in ("report.md", *tables, *figures):
        shutil.copyfile(folder / name, target / name)


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        publish(Path(argument))
