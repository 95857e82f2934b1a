"""The runs of a history: finding them, telling their machines apart, and putting them in order."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from loobench.analysis.compare import Measurement, git_state_of, load_measurement
from loobench.core.errors import InputError
from loobench.runner import Progress
from loobench.runner.provenance import ancestors_of
from loobench.store.database import FILE_NAME
from loobench.store.records import PUBLISHED
from loobench.store.run import Run


@dataclass(frozen=True)
class Point:
    """One run. ``ancestors`` is the length of its commit's history, if that is known."""

    name: str
    started: datetime
    commit: str
    committed: datetime | None
    ancestors: int
    machine: str
    host: str
    measurement: Measurement


def read_points(paths: Sequence[Path], progress: Progress) -> tuple[list[Point], list[str]]:
    """The runs at or in these paths, and why any were left out."""
    points, left_out = [], []
    members = dict.fromkeys(member for path in paths for member in _members(path))
    for done, member in enumerate(members):
        progress(done, len(members), "runs read")
        try:
            points.append(_point(member))
        except InputError as error:
            if member in paths and not os.path.lexists(member):
                raise
            left_out.append(f"{member.absolute().name} is left out: {error}")
    return points, left_out


def by_machine(points: list[Point]) -> dict[str, list[Point]]:
    """Each machine's runs in order. A host's name is not shown. It counts unless it keeps changing, as in CI."""
    uses = Counter(point.host for point in points)
    hosts_recur = 2 * sum(uses[point.host] > 1 for point in points) > len(points)
    groups: dict[tuple[str, str], list[Point]] = {}
    for point in points:
        groups.setdefault((point.machine, point.host if hosts_recur else ""), []).append(point)
    alike, found = Counter(machine for machine, _ in groups), {}
    for number, ((machine, _), group) in enumerate(groups.items(), start=1):
        found[f"{machine}, machine {number}" if alike[machine] > 1 else machine] = _in_order(group)
    return found


def _in_order(points: list[Point]) -> list[Point]:
    """By the date of the commit, if all have one, and otherwise by their start. Git's order settles a tie."""
    if all(point.committed for point in points):
        return sorted(points, key=lambda point: (point.committed, point.ancestors, point.started))
    return sorted(points, key=lambda point: point.started)


def _moment(text: object) -> datetime | None:
    try:
        moment = datetime.fromisoformat(str(text))
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _point(path: Path) -> Point:
    measured = load_measurement(path)
    if isinstance(measured, Run):
        # Rendering or resuming a finished run adds an invocation, but the trials belong to the first.
        first = next(entry for entry in measured.provenance if not entry.get(PUBLISHED))
        started, git, machine, host = first["started"], git_state_of(measured), first["machines"][0], ""
        commit, committed, python = git.get("commit"), git.get("date"), f"Python {machine['versions'].get('python')}"
    else:
        started, git, machine, info = measured.datetime, measured.commit_info, measured.machine(), measured.machine_info
        commit, committed, host = git.get("id"), git.get("time"), str(info.get("node"))
        python = f"{info.get('python_implementation', 'Python')} {info.get('python_version', '')}"
    label, ancestors = "", 0
    if committed:
        label = str(commit)[:8] + "+" * bool(git.get("dirty"))
        ancestors = git.get("ancestors") or ancestors_of(str(commit), path.parent) or ancestors_of(str(commit), Path())
    # A patch release of Python is no other machine.
    traits = machine.get("cpu"), machine.get("cores") and f"{machine['cores']} cores", machine.get("system")
    described = ", ".join(map(str, filter(None, [*traits, ".".join(python.split(".")[:2]).strip()])))
    began = _moment(started) or datetime.fromtimestamp(0, UTC)
    return Point(path.absolute().name, began, label, _moment(committed), ancestors, described, host, measured)


def _members(path: Path) -> list[Path]:
    """A folder that is not itself a run stands for the runs inside it, or else for its benchmark files at any depth."""
    if not path.is_dir() or _may_be_run(path):
        return [path]
    return sorted(filter(_may_be_run, path.iterdir())) or sorted(path.rglob("*.json")) or [path]


def _may_be_run(folder: Path) -> bool:
    """A folder that cannot be looked into counts, so that it is not passed over in silence."""
    try:
        return (folder / FILE_NAME).exists()
    except OSError:
        return True
