"""A comparison of two runs as text, Markdown or JSON."""

import json
import math
import shlex
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict

from loobench.analysis.changes import WORTH_SEEING, CellChange, Comparison, MetricChange
from loobench.analysis.policy import BOUNDS, FAILURE, GUARANTEE, LOST, TIME, Fault
from loobench.analysis.wording import duration, from_to
from loobench.core.wording import counted, listed
from loobench.report.rendering import render
from loobench.report.tables import Item, ReportTable

_LIMITS = "Smallest change that could have been seen"
_NONE = "none"
_CAUSES = {
    TIME: "a slowdown",
    BOUNDS: "an exact learner that fails its audit",
    GUARANTEE: "a weaker guarantee",
    FAILURE: "trials that no longer run",
}
# Beyond these, a size says no more than "any" or "none".
_ROUNDING, _LARGEST_SHOWN = 1e-6, 1000.0


def _verdict(comparison: Comparison, strict: bool) -> str:
    compared = f"{counted(len(comparison.cells), 'cell')} compared"
    if comparison.lost:
        compared += f" and {len(comparison.lost):,} lost"
    found = counted(len(comparison.regressions), "regression") if comparison.regressions else "No regression"
    sentences = [f"{found}; {compared}, with a threshold of {comparison.threshold * 100:g}% for time."]
    if causes := [_CAUSES.get(quantity, f"worse {quantity}") for quantity in _quantities(comparison.faults())]:
        sentences.append(f"Found: {listed(causes)}.")
    if unsettled := sum(cell.unsettled for cell in comparison.cells):
        sentences.append(f"A slowdown of {counted(unsettled, 'cell')} is not settled.")
    if accepted := _accepted(comparison):
        sentences.append(f"Accepted as meant: {listed(_quantities(accepted))}.")
    if untimed := sum(map(len, comparison.untimed.values())):
        sentences.append(f"The times of {counted(untimed, 'cell')} were not compared.")
    if comparison.fails(strict=strict) and not comparison.regressions:
        lack = "a lost cell" if comparison.lost else "that" if untimed else "having nothing to compare"
        sentences.append(f"Under --strict, {lack} is a failure.")
    return " ".join(sentences)


def _quantities(faults: Iterable[Fault]) -> list[str]:
    return list(dict.fromkeys(fault.quantity for fault in faults))


def _accepted(comparison: Comparison) -> list[Fault]:
    return list(dict.fromkeys(fault for faults in comparison.accepted().values() for fault in faults))


def _advice(comparison: Comparison, strict: bool) -> str:
    quantities = _quantities(comparison.faults(strict=strict))
    if BOUNDS in quantities:
        return "A failed audit cannot be accepted: mend the learner, or give it a weaker guarantee."
    options = " ".join(f"--accept {shlex.quote(quantity)}" for quantity in quantities)
    return options and f"If this is meant, say so with {options}"


def _limits(comparison: Comparison) -> list[str]:
    """For time and for each task's two main metrics, what the repeats were enough to show."""
    times = [cell.detectable for cell in comparison.cells if not math.isnan(cell.ratio.value)]
    lines = [f"time: {_range(times, is_share=False) if times else 'not compared'}"]
    by_metric: dict[tuple[str, bool], list[float]] = {}
    for cell in comparison.cells:
        worst: dict[tuple[str, bool], float] = {}
        for change in cell.metrics:
            if change.is_main:
                key = change.metric, change.is_share
                worst[key] = max(worst.get(key, 0.0), change.detectable)
        for key, size in worst.items():
            by_metric.setdefault(key, []).append(size)
    for (metric, is_share), sizes in by_metric.items():
        line = f"{metric}: {_range(sizes, is_share=is_share)}"
        if blind := sum(size > WORTH_SEEING for size in sizes):
            where = f"{blind:,} of {counted(len(sizes), 'cell')}"
            line += f". The run is too small to see a change of {_size(WORTH_SEEING, is_share)} in {where}"
        lines.append(line)
    return lines


def _range(sizes: list[float], *, is_share: bool) -> str:
    least, most = _size(min(sizes), is_share), _size(max(sizes), is_share)
    if least == most:
        return "none, with so few repeats" if most == _NONE else most
    return f"{least} in the best cell, {most} in the worst"


def _size(size: float, is_share: bool) -> str:
    if not size < (1 if is_share else _LARGEST_SHOWN):
        return _NONE
    if size < _ROUNDING:
        return "any"
    return f"{float(f'{size:.2g}'):g}" if is_share else f"{float(f'{size * 100:.2g}'):,g}%"


def _ratio(cell: CellChange) -> str:
    if math.isnan(cell.ratio.value):
        return "not compared"
    if not math.isfinite(cell.ratio.high):
        return f"× {cell.ratio.value:.2f} (no interval)"
    return f"× {cell.ratio.value:.2f} ({cell.ratio.low:.2f} to {cell.ratio.high:.2f})"


def _metric(change: MetricChange, cell: CellChange) -> str:
    has_levels = len({each.level for each in cell.metrics} - {None}) > 1
    level = f" at {change.level:g}" if has_levels and change.level else ""
    notes = []
    if math.isnan(change.new):
        notes.append("no value any more")
    elif change.base and math.isfinite(change.base + change.new):
        share = (change.new - change.base) / abs(change.base)
        notes.append(f"{share:+.2%}" if abs(share) >= 1e-3 else f"{share * 100:+.2g}%")
    if change.regression:
        notes.append("worse")
    elif change.significant:
        notes.append("within tolerance" if change.is_tolerated else "significant")
    else:
        notes.append("not significant")
    return f"{change.metric}{level} {from_to(change.base, change.new)} ({', '.join(notes)})"


def _changes(cell: CellChange) -> list[str]:
    # A task may have many further metrics, so of those only what is significant and large is shown.
    notable = [each for each in cell.metrics if each.is_main or (each.significant and not each.is_tolerated)]
    found = [_metric(each, cell) for each in notable if not math.isclose(each.base, each.new, rel_tol=1e-9)]
    if cell.slower or cell.faster or cell.unsettled:
        found.insert(0, "slower" if cell.slower else "faster" if cell.faster else "not settled")
    return [*found, *_guarantee(cell), *_defaults(cell)]


def _guarantee(cell: CellChange) -> list[str]:
    return [f"guarantee {' → '.join(cell.guarantees)}{' (weaker)' * cell.is_weaker}"] if cell.guarantees else []


def _defaults(cell: CellChange) -> list[str]:
    return [f"default changed: {text}" for text in cell.defaults]


def explained_faults(comparison: Comparison, faults: Iterable[Fault]) -> dict[str, str]:
    """What got worse in each cell."""
    cells, stopped = {cell.name: cell for cell in comparison.cells}, comparison.newly_failing | comparison.newly_skipped
    found: dict[str, list[str]] = {}
    for name, quantity in faults:
        parts = found.setdefault(name, [])
        if quantity == BOUNDS:
            parts += comparison.audits[name]
        elif quantity in (FAILURE, LOST):
            parts.append(stopped[name] if quantity == FAILURE else "lost")
        elif quantity == TIME:
            parts.append(f"slower, {_ratio(cells[name])}")
        elif quantity == GUARANTEE:
            parts += _guarantee(cells[name])
        else:
            parts += _metrics(cells[name], lambda each: each.regression, quantity)
    return {name: "; ".join(parts + (_defaults(cells[name]) if name in cells else [])) for name, parts in found.items()}


def _metrics(cell: CellChange, is_chosen: Callable[[MetricChange], bool], name: str | None = None) -> list[str]:
    return [_metric(change, cell) for change in cell.metrics if is_chosen(change) and name in (None, change.metric)]


def _is_still_on_target(change: MetricChange) -> bool:
    return change.significant and change.worse and not (change.regression or change.is_tolerated)


def _findings(comparison: Comparison) -> Iterator[tuple[str, list[str]]]:
    faults, cells = comparison.faults(), comparison.cells
    failing = {fault.name for fault in faults if fault.quantity == FAILURE}
    explained = {
        "Failed audits": {f"learner {name}": " ".join(found) for name, found in comparison.audits.items()},
        "Regressions": explained_faults(
            comparison, (each for each in faults if each.quantity not in (BOUNDS, FAILURE))
        ),
        "Newly failing": {name: text for name, text in comparison.newly_failing.items() if name in failing},
        "Newly skipped": {name: text for name, text in comparison.newly_skipped.items() if name in failing},
        "Accepted as meant": explained_faults(comparison, _accepted(comparison)),
        "Not settled": {cell.name: f"{_ratio(cell)}, which may be noise" for cell in cells if cell.unsettled},
        "Worse, but still on target": {cell.name: "; ".join(_metrics(cell, _is_still_on_target)) for cell in cells},
        "Incomparable": comparison.incomparable,
        "Not measured": comparison.unmeasured,
        "Unfinished": comparison.unfinished,
    }
    lists = {title: [f"{name}: {why}" for name, why in items.items() if why] for title, items in explained.items()}
    lists |= {"Added": comparison.added, "Removed": comparison.removed}
    lists["Changed, audited and found sound"] = [
        f"learner {name}" for name, found in comparison.audits.items() if not found
    ]
    return ((title, items) for title, items in lists.items() if items)


def _kind_of_ratio(comparison: Comparison) -> str:
    if comparison.interleaved:
        return "side by side"
    if not comparison.uncorrected:
        return "drift-corrected"
    if len(comparison.uncorrected) == len(comparison.cells):
        return "not corrected for drift"
    return f"not corrected for drift in {len(comparison.uncorrected):,} of {len(comparison.cells):,}"


def _method(comparison: Comparison) -> str:
    return f"Ratios are {_kind_of_ratio(comparison)}; intervals hold jointly at 95%."


def as_text(comparison: Comparison, strict: bool) -> str:
    """Every cell, then the findings, with the verdict last."""
    lines = [*comparison.subjects, ""]
    for cell in comparison.cells:
        times = f"{duration(cell.base_seconds)} → {duration(cell.new_seconds)}, {_ratio(cell)}"
        lines += [cell.name, "    " + "; ".join([times, *_changes(cell)])]
    if comparison.cells:
        lines += ["", _method(comparison), f"\n{_LIMITS}:", *(f"  {item}" for item in _limits(comparison))]
    for title, items in _findings(comparison):
        lines += [f"\n{title}:", *(f"  {item}" for item in items)]
    return "\n".join([*lines, "", _verdict(comparison, strict), _advice(comparison, strict)]).strip("\n")


def as_markdown(comparison: Comparison, strict: bool) -> str:
    """The verdict first, as for a comment on a pull request."""
    regressions = set(comparison.regressions)
    rows = [
        [
            Item(cell.name, flagged=cell.name in regressions),
            *(Item(duration(seconds), seconds) for seconds in (cell.base_seconds, cell.new_seconds)),
            Item(_ratio(cell), cell.ratio.value),
            Item("; ".join(_changes(cell))),
        ]
        for cell in comparison.cells
    ]
    return render(
        "comparison.md",
        verdict=_verdict(comparison, strict),
        warnings=comparison.warnings,
        subjects=comparison.subjects,
        advice=_advice(comparison, strict),
        findings=list(_findings(comparison)),
        limits={_LIMITS: _limits(comparison)},
        table=ReportTable(["Cell", "Base", "New", f"Time ratio, {_kind_of_ratio(comparison)}", "Changes"], rows),
    )


def as_json(comparison: Comparison, strict: bool) -> str:
    """Every field. ``failed`` is the verdict."""
    verdict = {"failed": comparison.fails(strict=strict), "regressions": comparison.regressions}
    faults = {"faults": comparison.faults(strict=strict), "accepted": _accepted(comparison)}
    verdict |= {key: [each._asdict() for each in found] for key, found in faults.items()}
    # JSON has no infinity and no NaN, so both become null.
    return json.dumps(json.loads(json.dumps(verdict | asdict(comparison)), parse_constant=lambda _: None), indent=2)
