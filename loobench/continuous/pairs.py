"""Running trials in pairs, and again where the machine's noise leaves a cell's verdict open."""

import math
import os
import random
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import psutil

from loobench.analysis.changes import FAMILIES, family_confidence
from loobench.analysis.compare import match_cells
from loobench.analysis.intervals import trimmed_mean_of
from loobench.continuous.side import Record, Side, Trial
from loobench.runner import Progress
from loobench.store.run import Run

BASE, NEW = 0, 1
#: The trials of one cell and repeat, each with its side, in the order in which they run.
Pair = list[tuple[int, Trial]]
_FURTHER_PASSES = 2
#: One running of a pair: the record of each side.
_Attempt = dict[int, Record]


def interleaved(runs: list[Run], trials: list[list[Trial]], rng: random.Random) -> Iterator[tuple[str, Pair]]:
    """Yield every trial beside its counterpart, if it has one, with the name of its experiment.

    An experiment goes repeat by repeat and dataset by dataset, so that data are drawn once. Within that, the order
    of the cells is random.
    """
    partners = match_cells(runs[BASE], runs[NEW])
    matched = set(partners.values())
    couples = [
        {BASE: partners[new], NEW: new} if new in partners else {NEW: new} for new in range(len(runs[NEW].cells))
    ]
    couples += [{BASE: base} for base in range(len(runs[BASE].cells)) if base not in matched]
    planned = [set(side) for side in trials]
    blocks: dict[str, dict[tuple[int, str, int, int], list[Pair]]] = defaultdict(lambda: defaultdict(list))
    for couple in couples:
        cells = {side: runs[side].cells[index] for side, index in couple.items()}
        cell = max(cells.values(), key=lambda each: each.repeats)
        for repeat, order in enumerate(balanced_orders(cell.repeats, rng)):
            pair = [(side, (cells[side].key, repeat)) for side in order if side in cells]
            if pair := [(side, trial) for side, trial in pair if trial in planned[side]]:
                blocks[cell.experiment][repeat, cell.dataset, cell.n, cell.m].append(pair)
    for experiment, by_data in blocks.items():
        for _, pairs in sorted(by_data.items()):
            rng.shuffle(pairs)
            yield from ((experiment, pair) for pair in pairs)


def balanced_orders(repeats: int, rng: random.Random) -> list[tuple[int, int]]:
    """Each side goes first in a random half of the repeats."""
    orders = [(BASE, NEW), (NEW, BASE)] * ((repeats + 1) // 2)
    return rng.sample(orders, len(orders))[:repeats]


def quietest_core() -> int | None:
    """The least busy of the cores that this process may use, or None where a process cannot be tied to one."""
    if not hasattr(os, "sched_getaffinity"):
        return None
    loads = dict(enumerate(psutil.cpu_percent(interval=0.1, percpu=True)))
    # The first core serves most interrupts, so it loses a tie.
    return min(os.sched_getaffinity(0), key=lambda core: (loads.get(core, 0.0), -core))


def run_pairs(
    sides: list[Side], pairs: list[tuple[str, Pair]], threshold: float, progress: Progress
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
        for index in chosen:
            experiment, pair = pairs[index]
            progress(done, total, f"trials ({experiment})")
            order = random.sample(pair, len(pair)) if attempts[index] else pair
            attempts[index].append({side: sides[side].run(trial) for side, trial in order})
            done += len(pair)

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
