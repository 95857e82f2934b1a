"""What a report says, before any format draws it."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from loobench.analysis import agreement, findings
from loobench.analysis.curves import size_curves, slope
from loobench.analysis.summary import Repeats
from loobench.analysis.wording import counted, duration, listed
from loobench.report.tables import Table, agreement_table, problems_table, results_table
from loobench.store.run import Run


@dataclass(frozen=True)
class Picture:
    """A saved figure. ``path`` is its PNG within the run folder."""

    path: PurePosixPath
    caption: str
    png: bytes


@dataclass(frozen=True)
class Section:
    """One experiment. ``slug`` is safe as a file name and as an anchor."""

    name: str
    slug: str
    description: str
    notes: list[str]
    rows: pd.DataFrame
    headline: list[str]
    details: list[tuple[str, list[str]]]
    guarantees: list[str]
    table: Table
    problems: Table
    seconds: str
    pictures: list[Picture] = field(default_factory=list)


@dataclass(frozen=True)
class AgainstReference:
    sentences: list[str]
    values: Table
    times: Table


@dataclass(frozen=True)
class Report:
    run: Run
    status: str
    complete: bool
    sections: list[Section]
    reference: AgainstReference | None
    provenance: list[list[tuple[str, str]]]
    rules: str = findings.RULES


def build_report(run: Run, summary: pd.DataFrame) -> Report:
    repeats, sections, taken = Repeats(run), [], Counter[str]()
    by_name, results = dict(iter(summary.groupby("experiment"))), dict(iter(run.results.groupby("experiment")))
    for experiment in run.suite.experiments:
        name = experiment["name"]
        if name in by_name:
            slug = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] or "experiment"
            taken[slug] += 1
            slug += f"_{taken[slug]}" if taken[slug] > 1 else ""
            sections.append(_section(run, experiment, slug, by_name[name], results.get(name, run.results[:0]), repeats))
    tally = run.tally()
    complete = not (tally["failed"] or tally["missing"])
    return Report(run, status_line(tally), complete, sections, _against(run, summary), _provenance(run))


def status_line(tally: dict[str, int]) -> str:
    words = {"ok": "ended well", "skipped": "skipped", "failed": "failed", "missing": "not run yet"}
    parts = [f"{count:,} {words[kind]}" for kind, count in tally.items() if count]
    return f"{counted(sum(tally.values()), 'trial')}: {listed(parts)}."


def _section(
    run: Run, experiment: dict[str, Any], slug: str, rows: pd.DataFrame, results: pd.DataFrame, repeats: Repeats
) -> Section:
    verdicts = findings.verdicts(rows, repeats)
    headline = findings.headline(verdicts) if rows["ok"].any() else [_why_empty(rows)]
    details = [(verdict.setting, list(verdict.sentences())) for verdict in verdicts] if len(verdicts) > 1 else []
    if pairs := list(findings.best_pairs(rows, repeats)):
        details.append(("Across learners", pairs))
    for curves in size_curves(rows):
        lines = [(name, line) for name, line in curves.rows.groupby("line", sort=False) if len(line) > 1]
        slopes = listed(f"{slope(line):.2f} for {name}" for name, line in lines) if lines else ""
        headline += [f"On {curves.title}, time grows with {curves.parameter} to the power {slopes}."] * bool(lines)
    stated: dict[tuple[str, str], dict[str, None]] = {}
    for cell in (run.cells[index] for index in rows["cell"]):
        if cell.guarantee_note:
            stated.setdefault((cell.guarantee, cell.guarantee_note), {})[cell.method] = None
    return Section(
        name=experiment["name"],
        slug=slug,
        description=experiment["description"],
        notes=experiment["notes"],
        rows=rows,
        headline=headline,
        details=details if rows["ok"].any() else [],
        guarantees=[f"{label} ({', '.join(methods)}): {note}." for (label, note), methods in stated.items()],
        table=results_table(run, rows),
        problems=problems_table(results),
        seconds=duration(results.drop_duplicates(["cell", "repeat"])["seconds"].sum()),
    )


def _why_empty(rows: pd.DataFrame) -> str:
    if rows["failed"].any():
        return "No trial ended well, so there is nothing to compare."
    return (
        "Its trials were skipped, so there is nothing to compare." if rows["skipped"].any() else "It has not run yet."
    )


def _against(run: Run, summary: pd.DataFrame) -> AgainstReference | None:
    found = agreement.against_reference(run, summary)
    if not found:
        return None
    values, times = ([item for item in found if (item.verdict == "ratio") == wanted] for wanted in (False, True))
    tally = Counter(item.verdict for item in values)
    agree, differ, absent = tally["agrees"], tally["differs"], tally["not run"]
    sentences = [
        f"Of {counted(len(values), 'published value')}, {agree} agree{'s' * (agree == 1)} "
        f"and {differ} differ{'s' * (differ == 1)}"
        + (f"; {absent} {'has' if absent == 1 else 'have'} no result here." if absent else ".")
    ]
    for cause, count in Counter(item.cause for item in values if item.verdict == "differs").items():
        sentences.append(f"For {counted(count, 'difference')}: {cause.rstrip('.')}.")
    return AgainstReference([*sentences, agreement.RULE], agreement_table(values), agreement_table(times))


def _provenance(run: Run) -> list[list[tuple[str, str]]]:
    """One list of facts for each distinct way in which the trials were made."""
    described: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for entry in run.provenance:
        facts = []
        for machine in entry["machines"]:
            facts.append(("Machine", f"{machine['cpu']}, {machine['cores']} cores, {machine['system']}"))
            facts.append(("BLAS", ", ".join(machine["blas"]) or "unknown"))
            facts.append(("Versions", ", ".join(f"{name} {version}" for name, version in machine["versions"].items())))
        facts.append(
            ("Workers", f"{entry['workers']} ({entry['executor']}), {entry['threads_per_worker']} thread each")
        )
        facts.append(("Plugins", ", ".join(f"{name} {version}".strip() for name, version in entry["plugins"].items())))
        for owner, git in entry["git"].items():
            if git:
                facts.append((f"Commit of {owner}", git["commit"][:12] + ", with uncommitted changes" * git["dirty"]))
        described.setdefault(tuple(facts), []).append(entry["started"][:16].replace("T", " "))
    return [[("Started (UTC)", ", ".join(dict.fromkeys(starts))), *facts] for facts, starts in described.items()]
