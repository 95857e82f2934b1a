"""Keeping the results of two revisions, for ``compare`` to read again."""

import json
import shutil
import tempfile
from pathlib import Path

from loobench.analysis.benchmark_files import load_benchmarks
from loobench.analysis.compare import Measurement
from loobench.core.errors import InputError
from loobench.core.files import replacing, write_text
from loobench.store.database import FILE_NAME, locked
from loobench.store.opening import remove_side_files
from loobench.store.records import INTERLEAVED
from loobench.store.run import Run, load_run

_SIDES = ("base", "new")


def check_destination(out: Path) -> None:
    """Only the results of an earlier ``continuous`` may be replaced."""
    for path in (out / f"{name}{suffix}" for name in _SIDES for suffix in ("", ".json")):
        if path.exists() and not _is_ours(path):
            raise InputError(f"{path} was not written by `continuous`, and would be overwritten; choose another --out")
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None


def _is_ours(path: Path) -> bool:
    if (path / FILE_NAME).exists():
        return INTERLEAVED in load_run(path).provenance[-1]
    if path.is_dir():
        return all(each.name == ".lock" for each in path.iterdir())
    try:
        return load_benchmarks(path).side_by_side is not None
    except InputError:
        return False


def keep(pair: tuple[Measurement, Measurement], out: Path) -> None:
    for measured, name in zip(pair, _SIDES, strict=True):
        if not isinstance(measured, Run):
            write_text(out / f"{name}.json", json.dumps(measured.model_dump(exclude={"name"}), indent=1))
            continue
        with locked(out / name), replacing(out / name / FILE_NAME) as temporary:
            shutil.copyfile(measured.folder / FILE_NAME, temporary)
            remove_side_files(out / name / FILE_NAME)
