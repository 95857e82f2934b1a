"""Finding the commits at which regressions began, by running commits beside a good one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from loobench.analysis.changes import Comparison
from loobench.analysis.policy import BOUNDS, FAILURE, TIME, Fault, Policy
from loobench.continuous.git import Revision, between, find_revision, is_ancestor, summary_of
from loobench.continuous.session import Workload, Workspace, workspace
from loobench.core.errors import InputError
from loobench.core.wording import counted
from loobench.runner import Progress


@dataclass(frozen=True)
class Culprit:
    """The first commit that shows some ``faults`` in its ``comparison`` with the good one.

    Any of the commits just before it that were ``stepped_over`` may have brought them instead.
    """

    commit: str
    stepped_over: list[str]
    faults: list[Fault]
    comparison: Comparison


def find_culprits(
    good: str, bad: str, workload: Workload, policy: Policy, tell: Callable[[str], None], progress: Progress
) -> list[Culprit]:
    """One culprit for each regression of ``bad``. Regressions that began together share theirs."""
    workload.require_something()
    with workspace(progress) as place:
        ends = [find_revision(place.repository, name) for name in (good, bad)]
        if ends[0].commit == ends[1].commit or not is_ancestor(place.repository, ends[0].commit, ends[1].commit):
            raise InputError(f"{ends[0]} must be an earlier commit in the history of {ends[1]}")
        tell(f"Comparing {ends[1]} with {ends[0]}.")
        whole = place.compare(ends, workload, policy)
        policy.require_known(whole.measured)
        search, culprits, remaining = _Search(place, ends, whole, workload, policy, tell), [], whole.faults()
        while remaining:
            culprits.append(search.first_with(remaining))
            remaining = [fault for fault in remaining if fault not in culprits[-1].faults]
    return culprits


class _Search:
    def __init__(
        self,
        place: Workspace,
        ends: list[Revision],
        whole: Comparison,
        workload: Workload,
        policy: Policy,
        tell: Callable[[str], None],
    ) -> None:
        self._place, (self._good, self._bad), self._policy, self._tell = place, ends, policy, tell
        self._workload = _narrowed(workload, whole)
        self._ratios = {cell.name: cell.ratio.value for cell in whole.cells}
        self._compared: dict[str, Comparison | None] = {self._bad.commit: whole}

    def first_with(self, faults: list[Fault]) -> Culprit:
        repository, good, bad = self._place.repository, [self._good.commit], self._bad.commit
        unknown: set[str] = set()
        while untried := [each for each in between(repository, good, bad) if each != bad and each not in unknown]:
            # What an earlier search has measured costs nothing.
            commit = next((each for each in untried if each in self._compared), untried[0])
            if (shown := self._shown_at(commit, faults, len(untried))) is None:
                unknown.add(commit)
            elif shown:
                bad = commit
            else:
                good.append(commit)
        stepped_over = [summary_of(repository, each) for each in between(repository, good, bad) if each != bad]
        comparison = self._compared[bad] or Comparison(0.0)
        return Culprit(summary_of(repository, bad), stepped_over, self._shown_at(bad, faults, 0) or faults, comparison)

    def _shown_at(self, commit: str, faults: list[Fault], left: int) -> list[Fault] | None:
        """Those of the faults that a commit has, or None if that cannot be told."""
        if commit not in self._compared:
            self._tell(f"Trying {commit[:8]}, one of {counted(left, 'commit')} left.")
            try:
                revisions = [self._good, Revision(commit[:8], commit)]
                self._compared[commit] = self._place.compare(revisions, self._workload, self._policy)
            except InputError as error:
                self._tell(f"Stepping over it: {str(error).splitlines()[0].removesuffix(' pip ended with:')}")
                self._compared[commit] = None
        if (found := self._compared[commit]) is None:
            return None
        ratios, present = {cell.name: cell.ratio.value for cell in found.cells}, found.faults()
        # A slowdown near the tolerance may not be significant each time, so it also counts once it is half there.
        half_there = [Fault(name, TIME) for name in ratios if ratios[name] ** 2 > self._ratios.get(name, math.inf)]
        shown = [fault for fault in faults if fault in present or fault in half_there]
        is_measured = all(fault.name in ratios or fault.quantity in (BOUNDS, FAILURE) for fault in faults)
        return shown if shown or is_measured else None


def _narrowed(workload: Workload, whole: Comparison) -> Workload:
    """Only what regressed: its experiments, its benchmarks, and audits if one failed."""
    faults = whole.faults()
    needs_audits = any(fault.quantity == BOUNDS for fault in faults)
    benchmarks = {fault.name for fault in faults if fault.name not in whole.experiments and fault.quantity != BOUNDS}
    experiments = {whole.experiments[fault.name] for fault in faults if fault.name in whole.experiments}
    return replace(
        workload,
        suite=workload.suite if experiments or needs_audits else None,
        only=workload.only if needs_audits else sorted(experiments),
        benchmarks=workload.benchmarks if benchmarks else None,
        only_benchmarks=benchmarks,
        audits=needs_audits,
    )
