"""Which methods meet their target, and which of those is best, in sentences computed from the data."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from loobench.analysis.intervals import paired_difference
from loobench.analysis.summary import Repeats
from loobench.analysis.wording import counted, duration, listed, number, share
from loobench.suite.plan import OWN_MODEL

RULES = (
    "Intervals are 95% Student intervals over repeats. A method misses its target when its whole interval lies on "
    "the wrong side, which chance alone does to a method right at its target about once in 40 settings. Methods "
    "that miss, have infinite sets, or have failed or skipped trials are not ranked, and nor is the oracle. "
    "A difference is a tie unless its interval, paired by repeat, excludes zero."
)
# Rounding alone must not make a miss, nor break a tie.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Entrant:
    """A row of the summary, under the name that sentences use for it."""

    name: str
    row: Any


@dataclass(frozen=True)
class Verdict:
    """The outcome among some methods on the same data. Each ranking holds the leader, then its ties."""

    setting: str
    task: str
    level: float
    meeting: list[Entrant]
    missing: list[Entrant]
    unranked: list[tuple[Entrant, str]]
    best: list[Entrant]
    best_proved: list[Entrant]
    fastest: list[Entrant]

    def sentences(self) -> Iterator[str]:
        intervals = self.task == "intervals"
        target = f"the coverage target of {1 - self.level:g}" if intervals else f"the FDR target of {self.level:g}"
        if self.meeting:
            yield f"{_names(self.meeting)} {'meets' if len(self.meeting) == 1 else 'meet'} {target}."
        if self.missing:
            rates = (f"{e.name} ({share(e.row.coverage_mean if intervals else e.row.fdp_mean)})" for e in self.missing)
            verb = "misses" if len(self.missing) == 1 else "miss"
            yield f"{listed(rates)} {verb} {'it' if self.meeting else target}."
        quality = "Shortest" if intervals else "Most powerful"
        for title, ranking in ((quality, self.best), (f"{quality} with an exact guarantee", self.best_proved)):
            if ranking and (ranking is self.best or self.best[0].row.guarantee != "exact"):
                leader = ranking[0].row
                value = number(leader.length_mean, 4) if intervals else share(leader.power_mean)
                yield _ranked(title, ranking, value if leader.guarantee == "exact" else f"{value}, {leader.guarantee}")
        if self.fastest:
            yield _ranked("Fastest", self.fastest, duration(self.fastest[0].row.seconds_mean))
        for reason in dict.fromkeys(reason for _, reason in self.unranked):
            yield f"Not ranked, {reason}: {_names([entrant for entrant, why in self.unranked if why == reason])}."


def _names(entrants: list[Entrant]) -> str:
    return listed(entrant.name for entrant in entrants)


def _ranked(title: str, ranking: list[Entrant], value: str) -> str:
    return f"{title}: {ranking[0].name} ({value})" + (f", tied with {_names(ranking[1:])}." if ranking[1:] else ".")


def misses_target(row: Any) -> bool:
    """Whether a summary row's interval lies wholly on the wrong side of its target."""
    if row.task == "intervals":
        return bool(row.coverage_high < 1 - row.level - _ROUNDING)
    return bool(row.fdp_low > row.level + _ROUNDING)


def _why_unranked(row: Any) -> str:
    if row.failed:
        return "as trials failed"
    if row.skipped:
        return "as trials were skipped"
    if row.ok < 2:
        return "as one repeat gives no interval" if row.ok else "as no trial has run"
    return "as sets were infinite" if row.infinite else ""


def _ranking(entrants: list[Entrant], metric: str, sign: int, repeats: Repeats) -> list[Entrant]:
    def mean(entrant: Entrant) -> float:
        return sign * getattr(entrant.row, f"{metric}_mean")

    def ties(entrant: Entrant, leader: Entrant) -> bool:
        own, best = (repeats.of(each.row.cell, metric, each.row.level) for each in (entrant, leader))
        gap = paired_difference(own, best)
        return not gap.excludes_zero or abs(gap.value) <= _ROUNDING * abs(mean(leader))

    ordered = sorted((entrant for entrant in entrants if math.isfinite(mean(entrant))), key=mean)
    return [entrant for entrant in ordered if ties(entrant, ordered[0])]


def _judge(setting: str, entrants: list[Entrant], repeats: Repeats) -> Verdict:
    task, level = entrants[0].row.task, entrants[0].row.level
    usable = [entrant for entrant in entrants if entrant.row.guarantee != "infeasible"]
    unranked = [(entrant, reason) for entrant in usable if (reason := _why_unranked(entrant.row))]
    judged = [entrant for entrant in usable if not _why_unranked(entrant.row)]
    meeting = [entrant for entrant in judged if not misses_target(entrant.row)]
    quality = ("length", 1) if task == "intervals" else ("power", -1)
    # A field of one has no winner.
    field = meeting if len(judged) > 1 else []
    return Verdict(
        *(setting, task, level, meeting, [entrant for entrant in judged if misses_target(entrant.row)], unranked),
        best=_ranking(field, *quality, repeats),
        best_proved=_ranking([entrant for entrant in field if entrant.row.guarantee == "exact"], *quality, repeats),
        fastest=_ranking(field, "seconds", 1, repeats),
    )


def settings_of(rows: pd.DataFrame, *, by_level: bool = True) -> Iterator[tuple[str, pd.DataFrame]]:
    """Group one experiment's summary by the data that its methods saw, each group under a short title."""
    sized = rows[rows["m"] > 0].groupby("dataset")
    shown = [size for size in ("n", "m") if (sized[size].nunique() > 1).any()]
    by_level = by_level and rows["level"].nunique() > 1
    for _, group in rows.groupby(["dataset", "n", "m", *["level"] * by_level], sort=False):
        first = group.iloc[0]
        parts = [first["dataset"], *(f"{size} = {first[size]:,}" for size in shown)]
        parts += [f"{'α' if first['task'] == 'intervals' else 'q'} = {first['level']:g}"] * by_level
        yield ", ".join(parts), group


def verdicts(rows: pd.DataFrame, repeats: Repeats) -> list[Verdict]:
    """Compare one experiment's methods under each learner. A method with its own model joins every learner."""
    found = []
    for title, group in settings_of(rows):
        entrants: dict[str, list[Entrant]] = {}
        for row in group.itertuples():
            entrants.setdefault(row.learner, []).append(Entrant(row.method, row))
        own = entrants.pop(OWN_MODEL, []) if len(entrants) > 1 else []
        found += [_judge(f"{title}, {learner}", [*members, *own], repeats) for learner, members in entrants.items()]
    return found


def best_pairs(rows: pd.DataFrame, repeats: Repeats) -> Iterator[str]:
    """Where an experiment has several learners, say which learner and method are best together."""
    for title, group in settings_of(rows):
        if group["learner"].nunique() > 1 and group["task"].iloc[0] == "intervals":
            entrants = [Entrant(f"{row.method} with {row.learner}", row) for row in group.itertuples()]
            if ranking := _judge(title, entrants, repeats).best_proved:
                ties = f", tied with {counted(len(ranking) - 1, 'other pair')}" if ranking[1:] else ""
                yield (
                    f"{title}: over all learners, the shortest with an exact guarantee is "
                    f"{ranking[0].name} ({number(ranking[0].row.length_mean, 4)}){ties}."
                )


def headline(found: list[Verdict]) -> list[str]:
    """An experiment's verdicts in a few sentences."""
    judged = [verdict for verdict in found if verdict.meeting or verdict.missing]
    if len(judged) <= 1:
        return list((judged or found)[0].sentences()) or ["The oracle is a reference, and is not ranked."]
    entered = Counter(entrant.name for verdict in judged for entrant in (*verdict.meeting, *verdict.missing))

    def tally(part: str) -> str:
        wins = Counter(entrant.name for verdict in judged for entrant in getattr(verdict, part))
        return "; ".join(f"{name} in {count} of {entered[name]}" for name, count in wins.most_common())

    target, quality = ("coverage", "Shortest") if judged[0].task == "intervals" else ("FDR", "Most powerful")
    missed = {entrant.name for verdict in judged for entrant in verdict.missing}
    always = [name for name in entered if name not in missed]
    sentences = []
    if always:
        verb = "meets" if len(always) == 1 else "meet"
        sentences.append(f"Over {len(judged)} settings, {listed(always)} {verb} the {target} target wherever ranked.")
    if missed:
        sentences.append(f"The {target} target is missed by {tally('missing')}.")
    titles = {"best": f"{quality}, alone or tied"}
    if tally("best_proved") != tally("best"):
        titles["best_proved"] = f"{quality} with an exact guarantee"
    titles["fastest"] = "Fastest, alone or tied"
    sentences += [f"{title}: {tally(part)}." for part, title in titles.items() if tally(part)]
    unranked = Counter((reason, entrant.name) for verdict in found for entrant, reason in verdict.unranked)
    for reason in dict.fromkeys(reason for reason, _ in unranked):
        places = (f"{name} in {counted(count, 'setting')}" for (why, name), count in unranked.items() if why == reason)
        sentences.append(f"Not ranked, {reason}: {'; '.join(places)}.")
    return sentences
