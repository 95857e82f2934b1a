"""Running trials in pairs, and again where the machine's noise leaves a cell's verdict open."""

import math
import random
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from loobench.analysis.changes import FAMILIES, family_confidence
from loobench.analysis.intervals import trimmed_mean_of
from loobench.continuous.schedule import BASE, NEW, Pair
from loobench.continuous.side import Record, Side, Trial

_FURTHER_PASSES = 2
#: One running of a pair: the record of each side.
_Attempt = dict[int, Record]


def run_pairs(
    sides: list[Side], pairs: list[tuple[str, Pair]], threshold: float, progress: Callable[[int, int, str], None]
) -> list[dict[Trial, Record]]:
    """Run every pair, and return each side's records.

    A cell whose interval for time still holds the threshold then runs twice more, and each of its repeats keeps the
    pair with the middle ratio. That favours neither side, and drops a pair in which the machine changed its pace.
    """
    attempts: list[list[_Attempt]] = [[] for _ in pairs]
    done = 0

    def run(chosen: list[int]) -> None:
        nonlocal done
        total = done + sum(len(pairs[index][1]) for index in chosen)
        if chosen and not done:
            # The first trial may take long, since it compiles.
            progress(done, total, pairs[0][0])
        for index in chosen:
            experiment, pair = pairs[index]
            order = random.sample(pair, len(pair)) if attempts[index] else pair
            attempts[index].append({side: sides[side].run(trial) for side, trial in order})
            done += len(pair)
            progress(done, total, experiment)

    run(list(range(len(pairs))))
    run(_unsettled(pairs, [first for first, *_ in attempts], threshold) * _FURTHER_PASSES)
    records: list[dict[Trial, Record]] = [{} for _ in sides]
    for (_, pair), made in zip(pairs, attempts, strict=True):
        for side, trial in pair:
            records[side][trial] = _kept(made)[side]
    return records


def _log_ratio(attempt: _Attempt) -> float:
    """NaN unless both sides succeeded."""
    seconds = [attempt.get(side, {}).get("seconds") for side in (BASE, NEW)]
    return math.log(seconds[1] / seconds[0]) if seconds[0] and seconds[1] else math.nan


def _unsettled(pairs: list[tuple[str, Pair]], attempts: list[_Attempt], threshold: float) -> list[int]:
    """The positions of the pairs whose cell may be on either side of the threshold."""
    cells: dict[str, list[int]] = defaultdict(list)
    for index, (_, pair) in enumerate(pairs):
        if not math.isnan(_log_ratio(attempts[index])):
            key, _ = dict(pair)[NEW]
            cells[key].append(index)
    found = []
    for indices in cells.values():
        ratios = np.array([_log_ratio(attempts[index]) for index in indices])
        estimate = trimmed_mean_of(ratios, family_confidence(len(cells), FAMILIES))
        # A single repeat has no interval, however often it runs.
        if len(indices) > 1 and estimate.low < math.log1p(threshold) < estimate.high:
            found += indices
    return sorted(found)


def _kept(attempts: list[_Attempt]) -> _Attempt:
    """A failure, if there was one, and otherwise the attempt with the middle ratio."""
    failed = [attempt for attempt in attempts if math.isnan(_log_ratio(attempt))]
    return failed[0] if failed else sorted(attempts, key=_log_ratio)[len(attempts) // 2]
