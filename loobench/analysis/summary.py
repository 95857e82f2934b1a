"""One row for each cell and level: means, spreads and intervals over repeats."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from loobench.analysis.intervals import CONFIDENCE
from loobench.core.arrays import Array
from loobench.store.records import FAILURES
from loobench.store.run import COUNTS, LABELS, Run

#: The method that times are divided by, for each task.
BASELINES = {"intervals": "split", "screening": "cfbh"}
SHARES = frozenset({"coverage", "fdp", "power", "infinite_share", "empty_share", "worst_slab_coverage"})
_KEY = ["cell", "level"]


def summarise(run: Run) -> pd.DataFrame:
    """Summarise the trials that ended well, and count the others.

    A metric has the columns ``_mean``, ``_sd``, ``_low``, ``_high`` and ``_count``, the number of
    repeats that gave it a value. One infinite value makes the mean infinite.
    """
    planned = [
        (
            *(index, cell.experiment, cell.dataset, cell.learner, cell.method, cell.n, cell.m, level),
            *(cell.task, cell.guarantee, cell.repeats),
        )
        for index, cell in enumerate(run.cells)
        for level in cell.levels
    ]
    summary = pd.DataFrame(planned, columns=["cell", *LABELS, "task", "guarantee", "repeats"])
    index, results = pd.MultiIndex.from_frame(summary[_KEY]), run.results
    status = results["status"]
    flags = {
        "ok": status == "ok",
        "skipped": status == "skipped",
        "failed": status.isin(FAILURES),
        "infinite": np.isinf(results["length"]),
    }
    tallies = results[_KEY].assign(**flags).groupby(_KEY).sum().reindex(index, fill_value=0).astype(int)
    good = results[status == "ok"]
    parts = [tallies, *(_describe(good, metric).reindex(index) for metric in [*run.metrics, "seconds"])]
    parts.append(good.astype(dict.fromkeys(COUNTS, float)).groupby(_KEY)[COUNTS].mean().reindex(index))
    summary = pd.concat([summary, *(part.reset_index(drop=True) for part in parts)], axis=1)
    counted = [f"{metric}_count" for metric in [*run.metrics, "seconds"]]
    summary[counted] = summary[counted].fillna(0).astype(int)
    return summary.assign(time_vs_split=_relative_times(run, summary))


def _describe(results: pd.DataFrame, metric: str) -> pd.DataFrame:
    values, keys = results[metric], [results[key] for key in _KEY]
    infinite = np.isinf(values)
    finite = values.mask(infinite).groupby(keys)
    excess = values.where(infinite, 0.0).groupby(keys).sum()
    count, sd = values.groupby(keys).count(), finite.std().where(excess == 0)
    mean = finite.mean().where(excess == 0, excess)
    margin = stdtrit(count.clip(lower=2) - 1, (1 + CONFIDENCE) / 2) * sd / np.sqrt(count)
    floor, ceiling = (0, 1) if metric in SHARES else (0 if metric in ("length", "seconds") else None, None)
    columns = {
        "mean": mean,
        "sd": sd,
        "low": (mean - margin).clip(lower=floor),
        "high": (mean + margin).clip(upper=ceiling),
        "count": count,
    }
    return pd.DataFrame({f"{metric}_{name}": column for name, column in columns.items()})


def _relative_times(run: Run, summary: pd.DataFrame) -> list[float]:
    """Mean time over that of the baseline with the same learner; with its own model, over the first baseline's."""
    places = list(zip(*(summary[key] for key in ("experiment", "dataset", "n", "m", "level")), strict=True))
    rows = list(zip(places, (run.cells[index] for index in summary["cell"]), summary["seconds_mean"], strict=True))
    baselines: dict[object, float] = {}
    for place, cell, seconds in rows:
        if cell.settings["method"]["name"] == BASELINES[cell.task] and seconds > 0:
            baselines.setdefault((place, cell.learner), seconds)
            baselines.setdefault((place, None), seconds)
    return [
        seconds / baselines.get((place, cell.learner if cell.settings["learner"] else None), np.nan)
        for place, cell, seconds in rows
    ]


class Repeats:
    """Each cell's values by repeat, NaN where a repeat has none, so that two cells can be paired."""

    def __init__(self, run: Run) -> None:
        self._run, self._good = run, run.results[run.results["status"] == "ok"]
        self._rows = self._good.groupby(_KEY).indices
        self._columns: dict[str, Array] = {}

    def _column(self, name: str) -> Array:
        if name not in self._columns:
            self._columns[name] = self._good[name].to_numpy(dtype=float, na_value=np.nan)
        return self._columns[name]

    def of(self, cell: int, column: str, level: float | None = None) -> Array:
        """Times and counts are the same at every level, so for them ``level`` may be left out."""
        record = self._run.cells[cell]
        rows = self._rows.get((cell, record.levels[0] if level is None else level), [])
        values = np.full(record.repeats, np.nan)
        values[self._column("repeat")[rows].astype(int)] = self._column(column)[rows]
        return values
