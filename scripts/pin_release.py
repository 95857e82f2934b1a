"""Record what a release offers and writes, for tests/release to hold later code against.

Copy the last release's folder there, add what is new to its suite, plugin and program, and run this in the
new folder with the release installed.
"""

import json
import os
import runpy
import shutil
import signal
import tempfile
from pathlib import Path

from loobench.runner.execution import RunOptions
from loobench.running import carry_out, request_run

_KEPT = ("results.sqlite", "results.csv", "summary.csv")
_SURFACE = Path(__file__).resolve().parents[1] / "tests" / "support" / "surface.py"


def record_run(name: str, share: float) -> None:
    """Run the suite, and press Ctrl-C once this share of its trials is done."""

    def interrupt(done: int, total: int, experiment: str) -> None:
        if share * total < done:
            os.kill(os.getpid(), signal.SIGINT)

    with tempfile.TemporaryDirectory() as folder:
        carry_out(request_run("suite.toml", folder, RunOptions(jobs=1)), interrupt)
        Path(name).mkdir(exist_ok=True)
        for file in _KEPT:
            shutil.copy(Path(folder, file), name)


def record_json(name: str, source: Path, function: str) -> None:
    content = runpy.run_path(str(source))[function]()
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    record_run("finished", 1.0)
    record_run("half-finished", 0.5)
    record_json("surface.json", _SURFACE, "surface")
    record_json("answers.json", Path("program.py"), "answers")
