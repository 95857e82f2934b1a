"""A field's file: the stored trials of some methods. It is data, and reading it runs nothing.

docs/files.md describes the format.
"""

import json
import lzma
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any, Literal

import pydantic
from pydantic import BaseModel, TypeAdapter, ValidationError

from loobench.core import limits
from loobench.core.errors import InputError
from loobench.core.files import replacing
from loobench.core.guarantee import Label
from loobench.runner.digests import digest
from loobench.store.database import Stored, reading
from loobench.store.records import (
    AXES,
    EARLIER,
    FIELD_KEYS,
    PUBLISHED,
    RAN_ONLY,
    ROWS_DIGEST,
    CellRecord,
    TrialRecord,
)
from loobench.store.run import Run

FORMAT = 1
SUFFIX = ".json.xz"
# Further digits differ between machines, and would double the file.
_DIGITS = 8


@dataclass(frozen=True)
class PublishedCell:
    record: CellRecord
    trials: list[TrialRecord]


@dataclass(frozen=True)
class Field:
    """``samples`` has a digest of each repeat's rows for each question, and ``cells`` each method's trials on it."""

    source: str
    provenance: dict[str, Any]
    samples: dict[str, list[str]]
    cells: dict[tuple[str, str], PublishedCell]


class _Machine(BaseModel):
    cpu: str
    cores: int | None
    system: str
    blas: list[str]
    versions: dict[str, str]


class _Commit(BaseModel):
    commit: str
    dirty: bool


class _Provenance(BaseModel):
    """What a report reads of one."""

    started: str
    machines: list[_Machine]
    workers: int
    threads_per_worker: int
    executor: str
    plugins: dict[str, str]
    git: dict[str, _Commit | None]
    earlier: list["_Provenance"] = []
    ran_only: list[str] = pydantic.Field([], alias=RAN_ONLY)


class _Naming(BaseModel):
    family: str
    values: dict[str, Any]
    shown: dict[str, Any] = {}
    changed: dict[str, Any] = {}
    bounds: list[str] = []
    shared: list[str] = []


_Values = dict[str, float | bool | list[float]]
_Trial = tuple[Literal["ok"], str, float, float | None, int | None, int | None, int | None, list[_Values]]


class _Content(BaseModel):
    source: str = ""
    provenance: _Provenance
    samples: dict[str, list[str]]
    cells: list[tuple[str, str, CellRecord, list[_Trial]]]


def read_field(path: Path) -> Field:
    """Read a field, and refuse one whose shape a report could not rely on."""
    try:
        with lzma.open(path) as file:
            text = file.read(limits.FIELD_BYTES.most + 1)
        if len(text) > limits.FIELD_BYTES.most:
            raise InputError(f"{path} unpacks to more than the limit of {limits.FIELD_BYTES}")
        raw = json.loads(text)
        if raw["format"] > FORMAT:
            raise InputError(f"{path} has format {raw['format']}, and this version reads {FORMAT}; upgrade")
        content = _Content.model_validate(raw)
        cells = {
            (question, method): _checked(record, [TrialRecord(*trial) for trial in trials], content.samples[question])
            for question, method, record, trials in content.cells
        }
    except InputError:
        raise
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        raise InputError(f"cannot read the published field {path}: {place}: {problem['msg']}") from None
    except (OSError, EOFError, lzma.LZMAError, ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(f"cannot read the published field {path}: {error}") from None
    return Field(content.source, raw["provenance"], content.samples, cells)


_SWEEPS, _SETTINGS, _LABEL = TypeAdapter(dict[str, _Naming]), TypeAdapter(list[dict[str, Any]]), TypeAdapter[Any](Label)


def _checked(record: CellRecord, trials: list[TrialRecord], samples: list[str]) -> PublishedCell:
    _SWEEPS.validate_python(record.sweeps)
    _SETTINGS.validate_python([record.settings[axis] for axis in AXES])
    _LABEL.validate_python(record.guarantee)
    is_named = record.sweeps.keys() == set(AXES) and "name" in record.settings["method"]
    has_values = all(
        len(trial.values) == len(record.levels)
        and all(isinstance(values[metric], float) for values in trial.values for metric in record.metrics)
        for trial in trials
    )
    if not (is_named and has_values and len(trials) == len(samples)):
        raise ValueError(f"the results of {record.method} on {record.dataset} are not whole")
    return PublishedCell(record, trials)


def write_field(run: Run, path: Path, source: str = "", *, with_adopted: bool = False) -> tuple[int, int]:
    """Write the cells whose every trial succeeded. Return their number, and that of the others.

    Cells that the run took from a field are another's results, and pass on only ``with_adopted``.
    """
    records = [record for record in run.cells if with_adopted or not record.is_published]
    samples, cells = {}, []
    with reading(run.source) as connection:
        for record in records:
            keys = run.experiment(record.experiment).get(FIELD_KEYS)
            if keys is None:
                raise InputError(
                    f"{run.source} is from before version 0.4, which kept no digest of its rows; run it again"
                )
            trials = [trial for trial in Stored(connection).trials(record) if trial.status == "ok"]
            if len(trials) == record.repeats:
                question, method = keys[record.key]
                samples[question] = [trial.values[0].pop(ROWS_DIGEST) for trial in trials]
                published = vars(replace(record, key=f"{PUBLISHED}-{digest([question, method])}"))
                cells.append((question, method, published, [_shortened(astuple(trial)[:8]) for trial in trials]))
    if not cells:
        raise InputError(f"{run.source} has no cell of its own whose trials all succeeded")
    provenance = _provenance(run, with_adopted)
    content = {"format": FORMAT, "source": source, "provenance": provenance, "samples": samples, "cells": cells}
    with replacing(path) as temporary:
        temporary.write_bytes(lzma.compress(json.dumps(content, separators=(",", ":")).encode()))
    return len(cells), len(records) - len(cells)


def _provenance(run: Run, with_adopted: bool) -> dict[str, Any]:
    """That of the run's last invocation, with those of all others that made its trials."""
    *earlier, latest = (
        {name: value for name, value in each.items() if name not in ("suite", PUBLISHED, EARLIER)}
        for entry in run.provenance
        if with_adopted or not entry.get(PUBLISHED)
        for each in (*entry.get(EARLIER, ()), entry)
    )
    if with_adopted and any(cell.is_published for cell in run.cells):
        ran = dict.fromkeys((cell.experiment, cell.method) for cell in run.cells if not cell.is_published)
        latest[RAN_ONLY] = [f"{method} in {experiment}" for experiment, method in ran]
    return latest | {EARLIER: earlier}


def _shortened(value: Any) -> Any:
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.{_DIGITS}g}"))
