"""What a comparison of two runs finds, and the rules by which a time or a metric has changed."""

import math
from dataclasses import dataclass, field

import numpy as np

from loobench.analysis.intervals import CONFIDENCE, Estimate, around, paired_difference, trimmed_mean_of, untrimmed
from loobench.analysis.policy import BOUNDS, FAILURE, GUARANTEE, LOST, TIME, Fault, accepted_by
from loobench.core.arrays import Array
from loobench.core.facts import MetricFacts, TaskFacts
from loobench.core.guarantee import is_weaker
from loobench.store.records import FAILURES

#: Two runs are compared in their times and in their metrics. Each gets half of the risk of a false alarm.
FAMILIES = 2
#: A busy neighbour slows each workload by its own amount, so the probe is trusted to within this share.
PROBE_UNCERTAINTY = 0.5
#: Fewer repeats or rounds than this say little of their own scatter.
FEWEST_REPEATS = 5
#: A run that could miss a change of this size, in a share or relative to any other value, is called too small.
WORTH_SEEING = 0.03
# Above the solvers' rounding, and far below any change of method.
_SMALLEST_CHANGE = 1e-6


@dataclass(frozen=True)
class MetricChange:
    """A metric's mean in both runs, and its change paired by repeat. ``significant`` allows for all other tests.

    ``detectable`` is the smallest change that the repeats were enough to show: a difference if the metric
    ``is_share``, and otherwise a share of the base's mean. ``is_main`` marks its task's target and quality.
    ``is_tolerated`` says that the change is within the metric's tolerance.
    """

    metric: str
    level: float | None
    base: float
    new: float
    difference: Estimate
    significant: bool
    regression: bool
    has_target: bool = False
    worse: bool = False
    better: bool = False
    is_share: bool = False
    is_main: bool = False
    detectable: float = math.inf
    is_tolerated: bool = False


@dataclass(frozen=True)
class CellChange:
    """One cell or benchmark that both runs measured. ``ratio`` is new time over base time, corrected for drift.

    ``detectable`` is the smallest slowdown that the repeats were enough to show, as a share. ``defaults`` lists
    the parameters that changed although the suite did not. ``guarantees`` are the base's label and the new one,
    if they differ. It is ``unsettled`` if it seems slower by more than the tolerance, and that may be noise.
    """

    name: str
    base_seconds: float
    new_seconds: float
    ratio: Estimate
    drift: float
    slower: bool
    faster: bool
    metrics: list[MetricChange] = field(default_factory=list)
    detectable: float = math.inf
    defaults: list[str] = field(default_factory=list)
    guarantees: tuple[str, str] | None = None
    unsettled: bool = False

    @property
    def is_weaker(self) -> bool:
        """Whether less is proved than before."""
        return self.guarantees is not None and is_weaker(self.guarantees[1], than=self.guarantees[0])

    @property
    def worse_in(self) -> list[str]:
        """The quantities that regressed."""
        metrics = (change.metric for change in self.metrics if change.regression)
        return [*[TIME] * self.slower, *dict.fromkeys(metrics), *[GUARANTEE] * self.is_weaker]


@dataclass(frozen=True)
class Comparison:
    """All that differs between two runs. The dictionaries give a reason for each name.

    ``lost`` names the cells that the base measured and that could not be judged in full. ``interleaved`` says that
    the trials ran in pairs, so that times needed no correction. ``uncorrected`` names the cells that needed one,
    and had no probe to give it. ``untimed`` names those whose times are not compared, under each cause.
    ``audits`` has the faults of each learner that was audited. ``subjects`` say what was run, and under what.
    ``measured`` names all that a tolerance could be given for, and ``experiments`` the experiment of each cell.
    """

    threshold: float
    accept: list[str] = field(default_factory=list)
    subjects: list[str] = field(default_factory=list)
    measured: list[str] = field(default_factory=list)
    experiments: dict[str, str] = field(default_factory=dict)
    audits: dict[str, list[str]] = field(default_factory=dict)
    cells: list[CellChange] = field(default_factory=list)
    newly_failing: dict[str, str] = field(default_factory=dict)
    incomparable: dict[str, str] = field(default_factory=dict)
    unmeasured: dict[str, str] = field(default_factory=dict)
    added: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    newly_skipped: dict[str, str] = field(default_factory=dict)
    unfinished: dict[str, str] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)
    interleaved: bool = False
    uncorrected: list[str] = field(default_factory=list)
    untimed: dict[str, list[str]] = field(default_factory=dict)

    def note_stopped(self, name: str, before: str, status: str, message: str) -> None:
        """A trial or a benchmark must not fail if it did not ``before``, nor be skipped if it succeeded."""
        if status in FAILURES and before not in FAILURES:
            self.newly_failing.setdefault(name, message)
        elif status == "skipped" and before == "ok":
            self.newly_skipped.setdefault(name, message)

    def all_faults(self) -> list[Fault]:
        """With those that were accepted, and the lost cells, which fail only a strict verdict."""
        untimed = [name for names in self.untimed.values() for name in names]
        return [
            *(Fault(learner, BOUNDS) for learner, found in self.audits.items() if found),
            *(Fault(cell.name, quantity) for cell in self.cells for quantity in cell.worse_in),
            *(Fault(name, FAILURE) for name in self.newly_failing | self.newly_skipped),
            *(Fault(name, LOST) for name in dict.fromkeys([*self.lost, *untimed])),
        ]

    def accepted(self) -> dict[str, list[Fault]]:
        """The faults under each name that was given to accept them."""
        faults = self.all_faults()
        return {text: list(accepted_by(text, faults, self.measured)) for text in self.accept}

    def faults(self, *, strict: bool = False) -> list[Fault]:
        """Those that fail the verdict."""
        accepted = {fault for faults in self.accepted().values() for fault in faults}
        return [each for each in self.all_faults() if each not in accepted and (strict or each.quantity != LOST)]

    @property
    def regressions(self) -> list[str]:
        return list(dict.fromkeys(fault.name for fault in self.faults()))

    def fails(self, *, strict: bool) -> bool:
        """The verdict. A strict one also fails if cells or their times were lost, or if there were none to compare."""
        return bool(self.faults(strict=strict) or (strict and not (self.cells or self.all_faults())))


def family_confidence(tests: int, families: int = 1) -> float:
    """The confidence of each interval that keeps all right together (Bonferroni), if families share the risk."""
    return 1 - (1 - CONFIDENCE) / families / max(1, tests)


def time_change(
    name: str, seconds: float, log_ratio: Estimate, threshold: float, log_drift: float = 0.0, doubt: float = 0.0
) -> CellChange:
    """Judge a log ratio from which ``log_drift`` has been taken out. A change must be large and significant.

    ``seconds`` is the base's time, and ``doubt`` widens the interval by what the measurements cannot show.
    """
    doubt += PROBE_UNCERTAINTY * abs(log_drift)
    low, value, high = log_ratio.low - doubt, log_ratio.value, log_ratio.high + doubt
    large = abs(value) > math.log1p(threshold)
    ratio = Estimate(math.exp(value), math.exp(low), _exp(high))
    # A true change is all but sure to be found once it lies a margin beyond what an estimate must reach.
    margin = high - value
    detectable = _exp(max(margin, math.log1p(threshold)) + margin) - 1
    times, slower, faster = (seconds, seconds * ratio.value), large and low > 0, large and high < 0
    unsettled = large and value > 0 and not slower
    return CellChange(name, *times, ratio, math.exp(log_drift), slower, faster, [], detectable, unsettled=unsettled)


def paired_time_change(name: str, seconds: Array, drifts: Array, threshold: float, confidence: float) -> CellChange:
    """Judge times of shape (2, repeats). Both times that are shown come from the pairs that the ratio keeps."""
    log_ratios = np.log(seconds[1] / seconds[0]) - drifts
    typical = float(np.exp(np.log(seconds[0, untrimmed(log_ratios)]).mean()))
    return time_change(name, typical, trimmed_mean_of(log_ratios, confidence), threshold, trimmed_mean_of(drifts).value)


def untimed_change(name: str, base_seconds: float, new_seconds: float) -> CellChange:
    return CellChange(name, base_seconds, new_seconds, Estimate(math.nan), 1.0, slower=False, faster=False)


def _exp(value: float) -> float:
    return math.exp(value) if value < 700 else math.inf


def machine_warnings(base: dict[str, object], new: dict[str, object]) -> list[str]:
    """Warn of each respect in which two machines, or their libraries, differ."""
    differing = [f"{key} {base[key]} → {new[key]}" for key in base if key in new and base[key] != new[key]]
    return [f"The machines or their settings differ, so times may too: {'; '.join(differing)}."] if differing else []


def metric_change(
    metric: MetricFacts, task: TaskFacts | None, level: float | None, values: Array, rows: int, confidence: float
) -> MetricChange | None:
    """Judge by the metric's direction. ``values`` has shape (2, repeats), and each repeat had ``rows`` test rows."""
    has_target = task is not None and metric.column == task.target_metric
    is_main = task is not None and metric.column in (task.target_metric, task.quality_metric)
    known = ~np.isnan(values)
    if known[0].all() and values.size and not known[1].any() and metric.better:
        # A metric that has no value any more could hide anything.
        base = float(values[0].mean())
        return MetricChange(metric.column, level, base, math.nan, Estimate(math.nan), True, True, has_target, True)
    values = values[:, known.all(axis=0)]
    if not values.size:
        return None
    base, new = map(float, values.mean(axis=1))
    finite = np.abs(values[0][np.isfinite(values[0])])
    size = float(finite.mean()) if finite.size else 0.0
    infinities = np.where(np.isinf(values), np.sign(values), 0).sum(axis=1)
    if more_infinite := infinities[1] - infinities[0]:
        infinite = math.copysign(math.inf, more_infinite)
        difference, significant, detectable = Estimate(infinite, infinite, infinite), True, 0.0
    else:
        difference = paired_difference(values[1], values[0], confidence)
        significant = bool(difference.excludes_zero and abs(difference.value) > _SMALLEST_CHANGE * size)
        detectable = _detectable(metric, difference, size, values.shape[1], rows, confidence)
    worse = bool(metric.better and metric.sign * difference.value > 0)
    # A sharper bound moves a rate towards its target, which is no fault while the target is still met.
    is_on_target = task is not None and has_target and metric.sign * (new - task.target_at(level)) <= 0
    is_tolerated = abs(difference.value) <= metric.tolerance * (1 if metric.is_share else size)
    return MetricChange(
        metric.column,
        level,
        base,
        new,
        difference,
        significant,
        regression=significant and worse and not (is_on_target or is_tolerated),
        has_target=has_target,
        worse=worse,
        better=bool(metric.better and not has_target and metric.sign * difference.value < 0),
        is_share=metric.is_share,
        is_main=is_main,
        detectable=detectable,
        is_tolerated=is_tolerated,
    )


def _detectable(
    metric: MetricFacts, difference: Estimate, size: float, repeats: int, rows: int, confidence: float
) -> float:
    """Twice the interval's margin: a true change that large is estimated beyond the margin, at this confidence."""
    width = difference.high - difference.low
    if not metric.is_share:
        if size:
            return width / size
        return math.inf if width else 0.0
    # Repeats may agree by luck. A change d moves a share d of all the rows, so its error is at least
    # √(d / rows), and d = 2 t √(d / rows) gives d = 4 t² / rows.
    quantile = around(0.0, 1.0, repeats - 1, confidence).high
    return max(width, 4 * quantile**2 / (repeats * rows))
