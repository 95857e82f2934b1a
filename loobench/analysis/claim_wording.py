"""A judged claim in words."""

import math
from collections import Counter

from loobench.analysis.claims import Evidence, JudgedClaim, Ruling, excess, limits_of
from loobench.analysis.intervals import Estimate
from loobench.analysis.wording import number, shown
from loobench.core.wording import counted, listed, plural
from loobench.store.run import Run
from loobench.suite.cells import OWN_MODEL
from loobench.suite.claims import Setting
from loobench.suite.schema import Claim

_MOST_EXCEPTIONS = 3
_VERBS: dict[Ruling, tuple[str, str]] = {
    "holds": ("holds", "hold"),
    "fails": ("fails", "fail"),
    "not settled": ("is not settled", "are not settled"),
}
_SIGNS = {"<=": "≤", ">=": "≥", "<": "<", ">": ">"}


class WordedClaim:
    """A claim in words. ``brief`` has its ``figures`` on one line."""

    def __init__(self, run: Run, judged: JudgedClaim) -> None:
        self.judged, self.text, self.ruling = judged, judged.claim.text, judged.ruling
        self.figures, self.brief = figures(judged), "; ".join(figures(judged, brief=True))
        self.remarks, self.scope = remarks(run, judged), _scope(run, judged)


def tally(claims: list[WordedClaim]) -> str:
    """How many claims hold, fail and are not settled."""
    counts = Counter(each.ruling for each in claims)
    parts = [f"{counts[ruling]} {plural(counts[ruling], *verb)}" for ruling, verb in _VERBS.items() if counts[ruling]]
    return f"Of {counted(len(claims), 'claim')}, {listed(parts)}."


def limit_text(claim: Claim) -> str:
    """What the claim asserts of its figure."""
    if claim.target:
        return f"{claim.target} its target"
    return " and ".join(f"{_SIGNS[sign]} {value:g}" for sign, value in limits_of(claim))


def _from_target(claim: Claim, evidence: Evidence) -> bool:
    return bool(claim.target) and math.isnan(evidence.target)


def _value(claim: Claim, evidence: Evidence, value: float) -> str:
    if claim.ratio:
        return f"{value:.3f}" if 0.01 <= value < 10 else number(value)
    is_signed = claim.difference or _from_target(claim, evidence)
    return ("−" if value < 0 else "+" if is_signed else "") + shown(evidence.metric, abs(value))


def _interval(claim: Claim, evidence: Evidence, estimate: Estimate) -> str:
    if math.isclose(estimate.low, estimate.high):
        return ""
    if math.isinf(estimate.high):
        return " (no interval)"
    return f" ({_value(claim, evidence, estimate.low)} to {_value(claim, evidence, estimate.high)})"


def figures(judged: JudgedClaim, *, brief: bool = False) -> list[str]:
    """Each method's figure with its interval, the limit, and the published figure if there is one.

    If ``brief``, they are to share one line, and leave out repeated words and a limit that holds.
    """
    claim, lines, last_subject = judged.claim, [], ["", ""]
    for evidence in judged.reported:
        subject = _subject(judged, evidence)
        parts = [_figure(claim, evidence)]
        if len(judged.reported) < len(judged.evidence):
            parts.append(_among_rivals(judged, evidence))
        if not math.isnan(evidence.estimate.value):
            if not math.isnan(evidence.target):
                parts.append(f"target {evidence.target:g}")
            elif not (claim.target or (brief and evidence.ruling == "holds")):
                parts.append(f"claimed {limit_text(claim)}")
            if not math.isnan(evidence.published):
                parts.append(f"published {_value(claim, evidence, evidence.published)}")
        said = [words for words, last in zip(subject, last_subject, strict=True) if not (brief and words == last)]
        lines.append(" ".join(filter(None, [*said, ", ".join(parts)])))
        last_subject = subject
    return lines


def _among_rivals(judged: JudgedClaim, evidence: Evidence) -> str:
    rivals = [each for each in judged.evidence if each.method == evidence.method]
    if open_ones := sum(each.ruling != "holds" for each in rivals):
        return f"not shown to hold against {open_ones} of {len(rivals)} rivals"
    return f"the strongest of {len(rivals)} rivals"


def _subject(judged: JudgedClaim, evidence: Evidence) -> list[str]:
    """Whose figure it is, where there are several methods, and what it measures."""
    subject = f"SD of {evidence.metric.noun}" if judged.claim.statistic == "sd" else evidence.metric.noun
    subject = f"median {subject.removeprefix('median ')}" if judged.claim.over == "tables" else subject
    whose = f"{evidence.method.name}:" if evidence.method.learner else f"{evidence.method.name}'s"
    is_named = judged.claim.against_learners or len({each.method for each in judged.evidence}) > 1
    return [whose if is_named else "", subject]


def _figure(claim: Claim, evidence: Evidence) -> str:
    estimate, rival = evidence.estimate, evidence.against.name
    if math.isnan(estimate.value):
        return f"not measured against {rival}" if rival else "not measured"
    value = _value(claim, evidence, estimate.value)
    if claim.ratio:
        value += f"× that of {rival}" if evidence.against.learner else f"× {rival}'s"
    elif claim.difference:
        value += f" against {rival}"
    elif _from_target(claim, evidence):
        value += " from its target"
    return value + _interval(claim, evidence, estimate)


def remarks(run: Run, judged: JudgedClaim) -> list[str]:
    """Why the claim does not hold, if it does not, and the suite's note on it."""
    has_several_methods = len({evidence.method for evidence in judged.evidence}) > 1
    reasons = (
        _why_not(run, judged.claim, evidence, evidence.method.name if has_several_methods else "It")
        for evidence in judged.reported
    )
    found = list(filter(None, reasons))
    if judged.claim.over == "tables" and len(judged.reported) == 1:
        found = [*_exceptions(judged.claim, judged.evidence), *found]
    if judged.ruling == "fails":
        found.append(judged.claim.cause or "No cause is known.")
    is_measured = any(not math.isnan(each.estimate.value) for each in judged.evidence)
    return list(dict.fromkeys([*found, *filter(None, [judged.claim.note if is_measured else ""])]))


def _exceptions(claim: Claim, rivals: list[Evidence]) -> list[str]:
    """The tables whose own figure against any rival is beyond the limit, from the worst on."""
    evidence, pairs = rivals[0], [pair for each in rivals for pair in each.by_table.items()]
    # Of a table's figures, the worst comes last, and so is the one kept.
    figures = dict(sorted(pairs, key=lambda pair: excess(claim, pair[1])))
    beyond = sorted(
        (table for table in figures if excess(claim, figures[table]) > 0),
        key=lambda table: -excess(claim, figures[table]),
    )
    if not beyond:
        return []
    worst = listed([f"{table} ({_value(claim, evidence, figures[table])})" for table in beyond[:_MOST_EXCEPTIONS]])
    which = "; the worst are" if len(beyond) > _MOST_EXCEPTIONS else ":"
    opening = "Against each table's best rival, it" if len(rivals) > 1 else "It"
    return [f"{opening} does not hold on {len(beyond)} of {len(figures)} tables{which} {worst}."]


def _why_not(run: Run, claim: Claim, evidence: Evidence, subject: str) -> str:
    if evidence.is_disturbed:
        return "The machine was busy, so these times cannot be trusted."
    total, broken, rival = len(evidence.settings), evidence.counterexamples, evidence.against.name
    if 0 < len(broken) < total:
        setting, estimate = next(iter(broken.items()))
        value = _value(claim, evidence, estimate.value) + _interval(claim, evidence, estimate)
        where = f"{len(broken)} of {total} settings" + (f" against {rival}" if rival else "")
        return f"{subject} fails in {where}, such as {setting_name(run, setting)}: {value}."
    if evidence.ruling != "not settled":
        return ""
    if not evidence.lacking:
        return f"More {claim.over} may settle it."
    where = f" in {len(evidence.lacking)} of {total} settings" if len(evidence.lacking) < total else ""
    cells = {cell for setting in evidence.lacking for cell in (setting.cell, setting.other)}
    statuses = set(run.results.loc[run.results["cell"].isin(cells), "status"])
    if statuses - {"ok", "skipped"}:
        return f"Trials failed{where}."
    if "skipped" in statuses:
        return f"Trials were skipped{where}."
    planned = sum(run.cells[cell].repeats for cell in cells if cell is not None)
    has_run = run.trials["cell"].isin(cells).sum() == planned
    return f"The figure has no value{where}." if has_run else f"Trials have yet to run{where}."


def setting_name(run: Run, setting: Setting) -> str:
    cell, task = run.cells[setting.cell], run.task_of(setting.cell)
    siblings = [other for other in run.cells if (other.experiment, other.dataset) == (cell.experiment, cell.dataset)]
    parts = [cell.dataset] if cell.learner == OWN_MODEL else [cell.dataset, cell.learner]
    # Where a table's other rows train, n follows from m.
    if len({other.n for other in siblings if other.m == cell.m}) > 1:
        parts.append(f"n = {cell.n:,}")
    if len({other.m for other in siblings}) > 1:
        parts.append(f"m = {cell.m:,}")
    if len({level for other in siblings for level in other.levels}) > 1:
        parts.append(f"{task.level_symbol} = {setting.level:g}")
    return ", ".join(parts)


def _scope(run: Run, judged: JudgedClaim) -> str:
    """Where the claim was tested."""
    settings = max((evidence.settings for evidence in judged.evidence), key=len)
    experiments = dict.fromkeys(run.cells[setting.cell].experiment for setting in settings)
    if judged.claim.over == "tables":
        experiments = dict.fromkeys(run.cells[each.settings[0].cell].experiment for each in judged.evidence)
        return f"{counted(len({run.cells[each.cell].dataset for each in settings}), 'table')} of {listed(experiments)}"
    return f"{counted(len(settings), 'setting')} of {listed(experiments)}"
