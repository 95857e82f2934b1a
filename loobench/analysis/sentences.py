"""Findings in words."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from loobench.analysis.findings import Candidate, Finding, Ranking
from loobench.analysis.targets import TOLERANCE, Verdict
from loobench.analysis.wording import infinite_sets, shown
from loobench.core.facts import TaskFacts
from loobench.core.wording import counted, listed

RULES = (
    "Intervals are 95% Student intervals over repeats. A method is shown to miss its target when its whole interval "
    "lies on the wrong side, which chance alone does to a method right at its target about once in 40 settings. "
    f"Otherwise it is shown to meet the target when no part of its interval is more than {TOLERANCE} on the wrong "
    "side. Both also need enough test rows to show as much. Any other result is not settled, and needs more repeats. "
    "A method's trials are also judged together, over all of an experiment's tables. One that is then shown to miss, "
    "as a valid method is about once in a thousand, is ranked nowhere, whatever it declares. Otherwise it is ranked if "
    f"it is shown to be within {TOLERANCE} of its target, or has an exact guarantee. A method that reads the test "
    "responses is never ranked. Where trials fail or sets are infinite, it ranks last. A cell in which only some "
    "trials succeeded is conditioned on them, and keeps no guarantee. Two methods differ significantly when the "
    "interval of their difference, paired by repeat, excludes zero."
)


def _names(candidates: Iterable[Candidate]) -> str:
    return listed(candidate.name for candidate in candidates)


def _with_rates(candidates: list[Candidate], task: TaskFacts) -> str:
    def described(candidate: Candidate) -> str:
        rate = candidate.estimate(task.target)
        mean, low, high = (shown(task.target, value) for value in (rate.value, rate.low, rate.high))
        return f"{candidate.name} ({mean}, from {low} to {high})"

    return listed(map(described, candidates))


def _ranked(title: str, ranking: Ranking, *, with_label: bool = True) -> str:
    metric, leader = ranking.metric, ranking.leader
    value = shown(metric, leader.estimate(metric).value)
    if with_label and leader.row.guarantee != "exact":
        value += f", {leader.row.guarantee}"
    sentence = f"{title}: {leader.name} ({value})"
    if ranking.close:
        others = (
            f"{candidate.name} (difference {shown(metric, gap.low, 2)} to {shown(metric, gap.high, 2)})"
            for candidate, gap in ranking.close
        )
        sentence += f", with no significant difference from {listed(others)}"
    return sentence + "."


def sentences(finding: Finding, *, brief: bool = False) -> Iterator[str]:
    """All that was found in one setting or, to be ``brief``, only who misses the target and who is best."""
    task = finding.task
    target = f"the {task.target_name} target of {task.target_at(finding.level):g}"
    if not brief and (meeting := finding.given("meets")):
        yield f"Shown to meet {target}: {_names(meeting)}."
    if missing := finding.given("misses"):
        yield f"Shown to miss {target}: {_with_rates(missing, task)}."
    if not brief and (unsettled := finding.given("not settled")):
        yield f"Not settled against {target}: {_with_rates(unsettled, task)}."
    if finding.best:
        yield _ranked(task.best_word.capitalize(), finding.best)
        if finding.best_proved and finding.best.leader.row.guarantee != "exact":
            yield _ranked(f"{task.best_word.capitalize()} with an exact guarantee", finding.best_proved)
    if brief:
        return
    if finding.fastest:
        yield _ranked("Fastest", finding.fastest, with_label=False)
    for reason in dict.fromkeys(reason for _, reason in finding.unranked):
        candidates = (candidate for candidate, why in finding.unranked if why == reason)
        yield f"{reason}: {listed(candidate.name + _about_infinite(candidate, task) for candidate in candidates)}."


def _about_infinite(candidate: Candidate, task: TaskFacts) -> str:
    share, median = (getattr(candidate.row, f"{column}_mean", math.nan) for column in task.when_infinite)
    return f" ({infinite_sets(share, median, task)})" if share > 0 else ""


def best_pairs(findings: Iterable[Finding]) -> Iterator[str]:
    """Say which learner and method are best together."""
    for finding in findings:
        if ranking := finding.best_proved:
            value = shown(ranking.metric, ranking.leader.estimate(ranking.metric).value)
            others = (
                f", with no significant difference from {counted(len(ranking.close), 'other pair')}"
                if ranking.close
                else ""
            )
            yield (
                f"{finding.setting}: over all learners, the {finding.task.best_word} with an exact guarantee is "
                f"{ranking.leader.name} ({value}){others}."
            )


def headline(findings: list[Finding]) -> list[str]:
    """An experiment's findings in a few sentences."""
    judged = [finding for finding in findings if finding.judged]
    if len(judged) > 1:
        lines = list(_over_settings(judged))
    else:
        only = (judged or findings)[0]
        lines = list(sentences(only)) or ["A method that reads the test responses is a reference, and is not ranked."]
        findings = [finding for finding in findings if finding is not only]
    reasons = {_result(candidate): reason for finding in findings for candidate, reason in finding.unranked}
    unranked = Counter((reason, name) for (name, _, _), reason in reasons.items())
    for reason in dict.fromkeys(reason for reason, _ in unranked):
        places = (f"{name} in {counted(count, 'setting')}" for (why, name), count in unranked.items() if why == reason)
        lines.append(f"{reason}: {'; '.join(places)}.")
    return lines


def _result(candidate: Candidate) -> tuple[str, int, float]:
    """What tells results apart: that of a method with its own model stands in the finding of every learner."""
    return candidate.name, candidate.row.cell, candidate.row.level


def _over_settings(findings: list[Finding]) -> Iterator[str]:
    judged = Counter(_result(candidate) for finding in findings for candidate in finding.judged)
    entered = Counter(name for name, _, _ in judged)

    def tally(chosen: Callable[[Finding], list[Candidate]]) -> str:
        """Count each result once, and only if it is chosen wherever it is judged."""
        times = Counter(_result(candidate) for finding in findings for candidate in chosen(finding))
        counts = Counter(result[0] for result in times if times[result] == judged[result])
        return "; ".join(f"{name} in {count} of {entered[name]}" for name, count in counts.most_common())

    def given(verdict: Verdict) -> str:
        return tally(lambda finding: finding.given(verdict))

    def leading(ranking: Callable[[Finding], Ranking | None]) -> str:
        return tally(lambda finding: found.candidates if (found := ranking(finding)) else [])

    task = findings[0].task
    target, best = f"the {task.target_name} target", task.best_word.capitalize()
    overall, proved = leading(lambda finding: finding.best), leading(lambda finding: finding.best_proved)
    tallies = {
        f"Shown to meet {target}": given("meets"),
        f"Shown to miss {target}": given("misses"),
        f"Not settled against {target}": given("not settled"),
        f"{best}, or with no significant difference from it": overall,
        f"{best} with an exact guarantee": "" if proved == overall else proved,
        "Fastest, or with no significant difference from it": leading(lambda finding: finding.fastest),
    }
    yield f"There are {len(findings)} settings."
    if judged.total() > len(judged):
        yield "A method with its own model counts once for all learners, and leads only if it does so beside each."
    yield from (f"{title}: {counts}." for title, counts in tallies.items() if counts)
