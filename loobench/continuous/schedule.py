"""The order in which two revisions' trials run, and the core that they share."""

import os
import random
from collections import defaultdict
from collections.abc import Iterator

import psutil

from loobench.analysis.compare_runs import match_cells
from loobench.continuous.side import Trial
from loobench.store.run import Run

BASE, NEW = 0, 1
#: The trials of one cell and repeat, each with its side, in the order in which they run.
Pair = list[tuple[int, Trial]]


def interleaved(runs: list[Run], trials: list[list[Trial]], rng: random.Random) -> Iterator[tuple[str, Pair]]:
    """Yield every trial beside its counterpart, if it has one, with the name of its experiment.

    An experiment goes repeat by repeat and dataset by dataset, so that data are drawn once. Within that, the order
    of the cells is random. Each side goes first in a random half of a cell's repeats.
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
        orders = [(BASE, NEW), (NEW, BASE)] * ((cell.repeats + 1) // 2)
        rng.shuffle(orders)
        for repeat, order in enumerate(orders[: cell.repeats]):
            pair = [(side, (cells[side].key, repeat)) for side in order if side in cells]
            if pair := [(side, trial) for side, trial in pair if trial in planned[side]]:
                blocks[cell.experiment][repeat, cell.dataset, cell.n, cell.m].append(pair)
    for experiment, by_data in blocks.items():
        for _, pairs in sorted(by_data.items()):
            rng.shuffle(pairs)
            yield from ((experiment, pair) for pair in pairs)


def quietest_core() -> int | None:
    """The least busy of the cores that this process may use, or None where a process cannot be tied to one."""
    if not hasattr(os, "sched_getaffinity"):
        return None
    loads = dict(enumerate(psutil.cpu_percent(interval=0.1, percpu=True)))
    # The first core serves most interrupts, so it loses a tie.
    return min(os.sched_getaffinity(0), key=lambda core: (loads.get(core, 0.0), -core))
