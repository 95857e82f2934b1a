"""Reading the JSON files of pytest-benchmark."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from pydantic import BaseModel, NonNegativeFloat, PositiveInt, ValidationError

from loobench.analysis.wording import with_commit
from loobench.core import limits
from loobench.core.errors import InputError
from loobench.core.files import read_text

PROBE = "probe_seconds"
# As in "<function f at 0x7f3a9c1d2e50>" and "<Mock id='139887'>", which differ from one process to the next.
_ADDRESS = re.compile(r" at 0x[0-9a-f]+| id='\d+'(?=>)", re.IGNORECASE)


class Stats(BaseModel):
    median: NonNegativeFloat
    iqr: NonNegativeFloat
    rounds: PositiveInt


class Benchmark(BaseModel):
    fullname: str
    params: Any = None
    extra_info: dict[str, Any] = {}
    stats: Stats
    #: From ``continuous``: each repeat's ``seconds``, and its numbers in ``extra_info``.
    repeats: dict[str, list[float]] = {}

    @property
    def probe(self) -> float | None:
        seconds = self.extra_info.get(PROBE)
        return seconds if isinstance(seconds, int | float) and 0 < seconds < float("inf") else None

    def numbers(self) -> dict[str, float]:
        """The numbers that the benchmark put in its ``extra_info``."""
        return {key: value for key, value in self.extra_info.items() if type(value) in (int, float) and key != PROBE}

    def parameters(self) -> str:
        """A text that equal parameters share, though NaN differs from itself and a set is written in any order."""
        return json.dumps(_with_sets_sorted(self.params), sort_keys=True)


class SideBySide(BaseModel):
    """What ``continuous`` adds to a file. ``stopped`` has the status and the cause of benchmarks that have no time."""

    mark: str
    revision: str
    path: str
    stopped: dict[str, tuple[str, str]] = {}


class BenchmarkFile(BaseModel):
    """The parts of pytest-benchmark's format that a comparison reads."""

    benchmarks: list[Benchmark]
    machine_info: dict[str, Any] = {}
    commit_info: dict[str, Any] = {}
    datetime: str = ""
    side_by_side: SideBySide | None = None
    name: str = ""

    def machine(self) -> dict[str, object]:
        cpu = self.machine_info.get("cpu")
        cpu = cpu if isinstance(cpu, dict) else {}
        others = {key: self.machine_info.get(key) for key in ("system", "machine", "python_version")}
        return {"cpu": cpu.get("brand_raw"), "cores": cpu.get("count"), **others}

    def revision(self) -> str:
        if self.side_by_side:
            return self.side_by_side.revision
        git = self.commit_info
        return with_commit(self.name, git.get("time") and git.get("id"), git.get("dirty"))


def load_benchmarks(path: Path) -> BenchmarkFile:
    """Read a file of pytest-benchmark, without the memory addresses in its names and parameters."""
    try:
        file = BenchmarkFile.model_validate_json(read_text(path, limits.BENCHMARK_FILE_BYTES.most))
    except ValidationError as error:
        problem = error.errors()[0]
        cause = ": ".join(filter(None, [".".join(map(str, problem["loc"])), problem["msg"]]))
        raise InputError(f"{path} is neither a run folder nor pytest-benchmark JSON ({cause})") from None
    file.name, uses = path.name, Counter[str]()
    for item in file.benchmarks:
        name, item.params = without_addresses(item.fullname), without_addresses(item.params)
        uses[name] += 1
        # Names that differed only by an address are numbered in order.
        item.fullname = name if uses[name] == 1 else f"{name} #{uses[name]}"
    return file


def without_addresses(value: Any) -> Any:
    if isinstance(value, dict):
        return {without_addresses(key): without_addresses(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_addresses(item) for item in value]
    return _ADDRESS.sub("", value) if isinstance(value, str) else value


def _with_sets_sorted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_sets_sorted(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_sets_sorted(item) for item in value]
    is_written_set = isinstance(value, str) and value.startswith("UNSERIALIZABLE[") and "{" in value
    return sorted(re.findall(r"[^\s,{}]+", value)) if is_written_set else value
