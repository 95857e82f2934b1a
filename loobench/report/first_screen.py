"""What a report opens with: the claims, the agreement with published values, and what did not run."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from loobench.analysis import claim_wording
from loobench.analysis.agreement import Agreement
from loobench.analysis.claims import JudgedClaim, Ruling
from loobench.analysis.wording import shown
from loobench.core.wording import counted, first_few, plural
from loobench.report.tables import problem_groups
from loobench.store.records import FAILURES
from loobench.store.run import Run
from loobench.suite.claims import Setting


@dataclass(frozen=True)
class WordedClaim:
    """A claim in words. ``brief`` has its ``figures`` on one line."""

    judged: JudgedClaim
    text: str
    ruling: Ruling
    figures: list[str]
    brief: str
    remarks: list[str]
    scope: str


@dataclass(frozen=True)
class Difference:
    """The results that differ from the published values for one cause."""

    values: list[str]
    cause: str


@dataclass(frozen=True)
class Stoppage:
    """The trials that were skipped, or that failed, for one reason."""

    text: str
    is_failure: bool
    experiments: set[str]


@dataclass(frozen=True)
class Example:
    """The setting that the opening figure shows, with its rows of the summary."""

    title: str
    rows: pd.DataFrame


def worded_claims(run: Run, claims: list[JudgedClaim]) -> list[WordedClaim]:
    return [
        WordedClaim(
            judged=judged,
            text=judged.claim.text,
            ruling=judged.ruling,
            figures=claim_wording.figures(judged),
            brief=claim_wording.figures(judged, brief=True)[0],
            remarks=claim_wording.remarks(run, judged),
            scope=claim_wording.scope(run, judged),
        )
        for judged in claims
    ]


def agreement_line(values: list[Agreement]) -> str:
    agree, differ, absent = (sum(v.verdict == verdict for v in values) for verdict in ("agrees", "differs", "not run"))
    line = (
        f"Of {counted(len(values), 'published value')}, {agree} {plural(agree, 'agrees', 'agree')} "
        f"and {differ} {plural(differ, 'differs', 'differ')}"
    )
    return f"{line}; {absent} {plural(absent, 'has', 'have')} no result here." if absent else f"{line}."


def differences(run: Run, values: list[Agreement]) -> list[Difference]:
    by_cause: dict[str, list[str]] = {}
    positions = {(c.experiment, c.dataset, c.learner, c.method, c.m): at for at, c in enumerate(run.cells)}
    for found in values:
        if found.verdict == "differs":
            value, metric = found.reference, found.metric
            cell = positions[value.experiment, value.dataset, value.learner, value.method, value.m]
            where = claim_wording.setting_name(run, Setting(cell, None, value.level))
            pair = f"{shown(metric, found.ours)}, published {shown(metric, found.published)}"
            by_cause.setdefault(found.cause, []).append(f"{value.method}'s {metric.noun} on {where}: {pair}")
    return [Difference(lines, f"{cause[0].upper()}{cause[1:].rstrip('.')}.") for cause, lines in by_cause.items()]


def stoppages(run: Run) -> Iterator[Stoppage]:
    """Failures first, and then skips."""
    groups = [group for group in problem_groups(run.results) if group[0] != "ok"]
    for status, message, trials in sorted(groups, key=lambda group: group[0] not in FAILURES):
        verb = {"skipped": "skipped", "timeout": "timed out"}.get(status, "failed")
        datasets, methods = (first_few(trials[axis].unique(), 2) for axis in ("dataset", "method"))
        text = f"{counted(len(trials), 'trial')} {verb} ({methods} on {datasets}): {message}"
        yield Stoppage(text, status in FAILURES, set(trials["experiment"]))


def example(run: Run, summary: pd.DataFrame, claims: list[JudgedClaim]) -> Example | None:
    """The first setting of the first claim or, without claims, of the first experiment, that has results.

    One setting would misrepresent a claim over tables.
    """
    if claims and claims[0].claim.over == "tables":
        return None
    ran = summary[summary["ok"] > 0]
    claimed = [setting for judged in claims for evidence in judged.evidence for setting in evidence.settings]
    planned = [Setting(cell, None, level) for cell, level in zip(ran["cell"], ran["level"], strict=True)]
    with_results = set(ran["cell"])
    for setting in [*claimed, *planned]:
        if setting.cell in with_results:
            cell, keys = run.cells[setting.cell], ["experiment", "dataset", "n", "m"]
            same_data = ran[ran[keys].eq([getattr(cell, key) for key in keys]).all(axis=1)]
            is_own_model = [not run.cells[index].settings["learner"] for index in same_data["cell"]]
            rows = same_data[(same_data["learner"] == cell.learner) | pd.Series(is_own_model, same_data.index)]
            title = f"{cell.experiment}: {claim_wording.setting_name(run, setting)}"
            return Example(title, rows[rows["level"] == setting.level])
    return None
