"""The report's tables, in a form that every format can draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from loobench.analysis.agreement import Agreement
from loobench.analysis.findings import misses_target
from loobench.analysis.summary import BASELINES, SHARES
from loobench.analysis.wording import NO_VALUE, duration, number, share
from loobench.store.run import Run

_TITLES = {"fdp": "FDP", "infinite_share": "Infinite sets", "empty_share": "Empty sets", "seconds": "Time"}
_ONLY_IF_SEEN = ("infinite_share", "empty_share")


@dataclass(frozen=True)
class Entry:
    """One cell. A number also has a ``value`` to sort by, and may have a spread and an interval."""

    text: str
    value: float | None = None
    sd: str = ""
    interval: str = ""
    flagged: bool = False


@dataclass(frozen=True)
class Table:
    """``common`` states once what would be the same in every row."""

    headers: list[str]
    rows: list[list[Entry]]
    common: str = ""

    @property
    def numeric(self) -> list[bool]:
        return [any(row[k].value is not None for row in self.rows) for k in range(len(self.headers))]

    def without(self, *headers: str) -> "Table":
        kept = [k for k, header in enumerate(self.headers) if header not in headers]
        return Table([self.headers[k] for k in kept], [[row[k] for k in kept] for row in self.rows], self.common)


def metric_title(metric: str) -> str:
    return _TITLES.get(metric) or metric.replace("_", " ").capitalize()


def _count(value: float) -> Entry:
    return Entry(NO_VALUE if math.isnan(value) else f"{value:,.0f}", value)


def _estimate(row: dict[Any, Any], metric: str, flagged: bool) -> Entry:
    mean, sd, low, high = (row[f"{metric}_{part}"] for part in ("mean", "sd", "low", "high"))

    def show(value: float) -> str:
        return duration(value) if metric == "seconds" else share(value) if metric in SHARES else number(value, 4)

    text = show(mean)
    if metric == "length" and row["infinite"]:
        text += f" in {row['infinite']} of {row['ok']}"
    elif 0 < row[f"{metric}_count"] < row["ok"]:
        text += f" (from {row[f'{metric}_count']} of {row['ok']})"
    elif row["ok"] and not row[f"{metric}_count"]:
        text = "no value"
    if math.isnan(sd):
        return Entry(text, mean)
    if sd < 1e-10 * abs(mean):
        sd = 0.0  # Only rounding differs between the repeats.
    spread = show(sd) if metric == "seconds" or metric in SHARES else number(sd, 2)
    return Entry(text, mean, spread, f"{show(low)} to {show(high)}", flagged)


def _trials(row: dict[Any, Any]) -> Entry:
    text = f"{row['ok']:,}" if row["ok"] == row["repeats"] else f"{row['ok']:,} of {row['repeats']:,}"
    return Entry(text, row["ok"], flagged=bool(row["failed"]))


def results_table(run: Run, rows: pd.DataFrame) -> Table:
    """One experiment's summary."""
    cells, task = [run.cells[index] for index in rows["cell"]], rows["task"].iloc[0]
    metrics = [
        metric
        for metric in dict.fromkeys(metric for cell in cells for metric in cell.metrics)
        if metric not in _ONLY_IF_SEEN or (rows[f"{metric}_mean"] > 0).any()
    ]
    sizes = {"n": "n", "m": "m", "level": "α" if task == "intervals" else "q"}
    varying = [key for key in sizes if rows[key].nunique() > 1]
    first = rows.iloc[0]
    common = ", ".join(f"{name} = {first[key]:,}" for key, name in sizes.items() if key not in varying and first[key])
    headers = ["Dataset", "Learner", *(sizes[key] for key in varying), "Method", "Guarantee"]
    headers += [*map(metric_title, [*metrics, "seconds"]), f"Time ÷ {BASELINES[task]}", "Fits", "Repeats"]
    body = []
    for row, fields, cell in zip(rows.to_dict("records"), rows.itertuples(), cells, strict=True):
        entries = [Entry(cell.dataset), Entry(cell.learner)]
        entries += [Entry(f"{row[key]:,}" if row[key] else NO_VALUE, row[key]) for key in varying]
        entries += [Entry(cell.method), Entry(cell.guarantee or NO_VALUE)]
        missed = cell.guarantee != "infeasible" and misses_target(fields)
        entries += [
            _estimate(row, metric, missed and metric in ("coverage", "fdp")) for metric in [*metrics, "seconds"]
        ]
        entries.append(Entry(number(row["time_vs_split"]), row["time_vs_split"]))
        # A method with its own model fits it out of the harness's sight.
        entries += [_count(row["fits"] if cell.settings["learner"] else math.nan), _trials(row)]
        body.append(entries)
    return Table(headers, body, common)


def problems_table(results: pd.DataFrame) -> Table:
    """Skipped and failed trials, and the warnings of those that ran, grouped by their message."""
    trials = results.drop_duplicates(["cell", "repeat"])
    noted = trials[(trials["status"] != "ok") | (trials["message"] != "")]
    rows = []
    for (status, message), group in noted.groupby(["status", "message"], sort=False):
        where = [_some(group[axis].unique()) for axis in ("dataset", "learner", "method")]
        kind = Entry("warning" if status == "ok" else status, flagged=status in ("failed", "timeout"))
        rows.append([kind, _count(len(group)), Entry(" / ".join(where)), Entry(message)])
    rows.sort(key=lambda row: not row[0].flagged)
    return Table(["Status", "Trials", "Dataset / learner / method", "Reason"], rows)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def agreement_table(found: list[Agreement]) -> Table:
    """Published values beside ours. Times, which get no verdict, make a table of their own."""
    times = all(item.verdict == "ratio" for item in found)
    rows = []
    for item in sorted(found, key=lambda item: item.verdict != "differs"):
        value = item.reference
        row = [*map(Entry, (value.experiment, value.dataset, value.learner, value.method))]
        row += [_count(value.m), Entry(f"{value.level:g}", value.level)]
        show = share if value.metric in SHARES else number if times else lambda mean: number(mean, 4)
        pair = [Entry(show(mean), mean) for mean in (item.published, item.ours)]
        if times:
            rows.append([*row, *pair, Entry(value.source)])
        else:
            verdict = Entry(item.verdict, flagged=item.verdict == "differs")
            cause = Entry(item.cause if item.verdict == "differs" else "")
            rows.append([*row, Entry(metric_title(value.metric)), *pair, verdict, Entry(value.source), cause])
    compared = ["Published ratio", "Our ratio"] if times else ["Metric", "Published", "Ours", "Verdict"]
    return Table(
        ["Experiment", "Dataset", "Learner", "Method", "m", "Level", *compared, "Source", *["Cause"] * (not times)],
        rows,
    )
