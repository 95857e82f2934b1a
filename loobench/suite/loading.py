"""Finding and reading a suite's files, with errors that say where in them the fault lies."""

import csv
import io
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from loobench.core import limits
from loobench.core.errors import InputError, suggest
from loobench.core.files import read_text
from loobench.registry import Registry
from loobench.suite.inheritance import UnknownExperiment, with_inherited_keys
from loobench.suite.schema import Claim, Experiment, FigureSpec, ReferenceValue, SuiteFile, TableSpec

_TABLES: dict[str, type[BaseModel]] = {
    "experiment": Experiment,
    "claim": Claim,
    "figure": FigureSpec,
    "table": TableSpec,
}
# The parser's time and memory grow with the square of a dotted key's length, so it must not see a long one.
_ENDLESS_KEY = re.compile(r"""(?:^|[\[{,])(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){100}""", re.M)


def shipped_suites() -> dict[str, Path]:
    """The suites that come with loobench: inside an installed package, or beside a checkout's."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "_suites" if (package / "_suites").is_dir() else package.parent / "suites"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def installed_suites() -> dict[str, Path]:
    """Those, and the suites of installed plugins."""
    return {path.stem: path.resolve() for path in Registry().suites} | shipped_suites()


@dataclass(frozen=True)
class Suite:
    """A valid suite file, with its text and its place."""

    path: Path
    text: str
    spec: SuiteFile

    @property
    def name(self) -> str:
        return self.spec.name or self.path.stem

    def resolve(self, path: str | Path) -> Path:
        """A path written in the suite, which is relative to the suite file."""
        return (self.path.parent / Path(path).expanduser()).absolute()

    def error(self, experiment: Experiment, key: str, message: object, word: str = "") -> InputError:
        """An error about an experiment, or one key of it, at the line of ``word`` if that is found."""
        index = self.spec.experiment.index(experiment)
        place = _place(self.path, self.text, index, [key, word])
        return InputError(f"{place}: experiment {experiment.name!r}{key and ', '}{key}: {message}")

    def table_error(self, kind: str, index: int, key: str, message: object) -> InputError:
        """An error about one key of a claim, a figure or a table."""
        return InputError(f"{_place(self.path, self.text, index, [key], kind)}: {kind} {index + 1}, {key}: {message}")


def load_suite(source: str | Path) -> Suite:
    """Read a suite from a file, or by the name of a shipped one."""
    path = Path(source)
    if not path.is_file():
        shipped = shipped_suites() if str(source) in shipped_suites() else installed_suites()
        if str(source) not in shipped:
            raise InputError(f"no suite file {source}, nor a shipped suite of that name. {suggest(path.stem, shipped)}")
        path = shipped[str(source)]
    text, content = read_toml(path)
    try:
        return Suite(path, text, SuiteFile.model_validate(filled_in(content)))
    except UnknownExperiment as error:
        raise InputError(f"{_place(path, text, error.index, ['like'])}: like = {error}") from None
    except ValidationError as error:
        raise InputError(_explain(error, path, text, content)) from None


def filled_in(content: dict[str, Any]) -> dict[str, Any]:
    """A suite's tables, with the keys that its experiments take from others."""
    return with_inherited_keys(content, {name: partial(_tables_of, each) for name, each in shipped_suites().items()})


def _tables_of(path: Path) -> dict[str, Any]:
    return read_toml(path)[1]


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """A suite file's text, and its tables."""
    text = read_text(path, limits.SUITE_BYTES.most)
    too_deep = InputError(f"{path} has tables or lists within each other past the limit of {limits.NESTING}")
    if _ENDLESS_KEY.search(text):
        raise too_deep
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        hint = " Use straight quotes, not curly ones." if re.search(r"[=\[,]\s*[“”‘’]", text) else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    if limits.depth(content) > limits.NESTING.most:
        raise too_deep
    return text, content


def _explain(error: ValidationError, path: Path, text: str, content: dict[str, Any]) -> str:
    # A misspelt key is also a missing one, and the misspelling is the cause.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    location, index, kind, owner = list(problem["loc"]), None, "", ""
    if len(location) > 1 and isinstance(location[1], int) and location[0] in _TABLES:
        kind, index, location = str(location[0]), location[1], location[2:]
        tables = content[kind]
        table = tables[index] if isinstance(tables, list) else tables
        name = table.get("name") if isinstance(table, dict) and kind == "experiment" else None
        owner = f"{kind} {name!r}" if name else f"{kind} {index + 1}"
    keys = [part for part in location if isinstance(part, str)]
    key = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        message = unknown_key(key, _TABLES.get(kind, SuiteFile))
    elif problem["type"] == "missing":
        # An experiment takes further keys, so there a misspelt one raises no error of its own.
        misspelt = get_close_matches(key, problem["input"].keys() - Experiment.model_fields.keys(), 1)
        keys = misspelt if misspelt and len(location) == 1 and kind == "experiment" else keys
        message = unknown_key(keys[0], Experiment) if keys == misspelt else f"key {key!r} is missing"
    else:
        reason = re.sub(r"^(Value error, |Input |List |Value |String )", "", problem["msg"])
        got = "" if problem["type"] == "value_error" else f", got {problem['input']!r}"
        message = f"{f'key {key!r}' if key else 'it'} {reason.replace(' after validation', '')}{got}"
    return ": ".join(filter(None, [_place(path, text, index, keys, kind), owner, message]))


def unknown_key(key: str, table: type[BaseModel], further: Sequence[str] = ()) -> str:
    """Say where a key belongs that this table does not take, or what may have been meant."""
    if table is Experiment and key in SuiteFile.model_fields:
        return f"key {key!r} belongs above the first [[experiment]]"
    if table is SuiteFile and key in Experiment.model_fields:
        return f"key {key!r} belongs under an [[experiment]]"
    return f"unknown key {key!r}. {suggest(key, [*table.model_fields, *further])}"


def _place(path: Path, text: str, index: int | None, words: list[str], kind: str = "experiment") -> str:
    """The file, and the line reached by finding each word in turn within one table of this kind."""
    lines = ["" if line.lstrip().startswith("#") else line for line in text.split("\n")]
    headers = {
        i: match[1]
        for i, line in enumerate(lines)
        if (match := re.match(r"\s*\[\[?\s*(experiment|claim|figure|table)\s*\]", line))
    }
    own = [i for i in headers if headers[i] == kind]
    found, stop = None, len(lines)
    if index is not None and index < len(own):
        found, stop = own[index], next((i for i in headers if i > own[index]), len(lines))
    for word in filter(None, words):
        pattern = re.compile(rf"""(?<![\w-]){re.escape(word)}(\s*[=\]]|["'])""")
        found = next((i for i in range(found or 0, stop) if pattern.search(lines[i])), found)
    return str(path) if found is None else f"{path}, line {found + 1}"


def read_reference(path: Path) -> list[ReferenceValue]:
    """Read a comma-separated reference file."""
    reader = csv.DictReader(io.StringIO(read_text(path, limits.REFERENCE_BYTES.most)), restval="")
    values = []
    try:
        for row in reader:
            cells = {key.strip().lower(): value for key, value in row.items() if key}
            if any(cells.values()):
                values.append(ReferenceValue.model_validate(cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    except ValidationError as error:
        problem = error.errors()[0]
        reason = "is missing" if problem["type"] == "missing" else problem["msg"].removeprefix("Input ")
        raise InputError(f"{path}, line {reader.line_num}: column {problem['loc'][0]!r} {reason}") from None
    return values
