"""Ranking an experiment's entrants over its tables. The unit is the table, never the repeat."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from loobench.analysis.intervals import CONFIDENCE, mean_of
from loobench.analysis.rank_tests import RankTests, rank_tests
from loobench.analysis.summary import records_of
from loobench.analysis.targets import is_admitted
from loobench.core.arrays import Array
from loobench.core.facts import MetricFacts, TaskFacts
from loobench.store.run import STANDARD_TARGETS, Run
from loobench.suite.plan import OWN_MODEL

_ENTRANT = ["learner", "method"]
_DRAWS = 2000
# How often a method right at its target is shown to miss it on one table, and how sure a verdict over all must be.
_CHANCE_OF_A_MISS = (1 - CONFIDENCE) / 2
_FALSE_ALARM = 0.001


@dataclass(frozen=True)
class Board:
    """One experiment at one level.

    Attributes
    ----------
    standings
        A row for each entrant, the ranked ones first. ``note`` says why one is not ranked.
    ratios
        For each common table, each entrant's mean quality over the best ranked one's. Its columns are the index
        of ``standings``.
    misses
        Where, in the same layout, an entrant is shown to miss its target.
    left_out
        The tables that some contender lacks, and on which nobody is therefore compared.
    others
        The other metrics with a direction. A share has a column of means, and any other one of ratios.
    """

    experiment: str
    task: TaskFacts
    level: float
    standings: pd.DataFrame
    ratios: pd.DataFrame
    misses: pd.DataFrame
    left_out: list[str]
    others: list[MetricFacts]
    tests: RankTests

    @property
    def ranked(self) -> pd.DataFrame:
        return self.standings[self.standings["note"] == ""]


def leaderboards(run: Run, summary: pd.DataFrame) -> Iterator[Board]:
    """A board for each experiment and level that has results on several tables."""
    usable = summary[summary["guarantee"] != "infeasible"]
    for (experiment, level), rows in usable.groupby(["experiment", "level"], sort=False):
        if rows.loc[rows["ok"] > 0, "dataset"].nunique() > 1:
            task, cells = run.task_of(rows["cell"].iloc[0]), [run.cells[index] for index in rows["cell"]]
            metrics = map(task.metric, dict.fromkeys(column for cell in cells for column in cell.metrics))
            others = [m for m in metrics if m.better and not m.hidden_at_zero and m not in (task.target, task.quality)]
            if board := _board(str(experiment), task, float(level), rows, others):
                yield board


def _by_table(rows: pd.DataFrame, task: TaskFacts, columns: list[str]) -> pd.DataFrame:
    """One row for each entrant and table. A table that was run at several sizes counts once, by their mean."""
    records = records_of(rows)
    rows = rows.assign(
        admitted=[is_admitted(row, task) for row in records],
        misses=rows["verdict"] == "misses",
        whole=(rows["ok"] > 0) & (rows["skipped"] + rows["failed"] == 0) & rows[f"{task.quality_metric}_mean"].notna(),
    )
    sizes = rows[rows["whole"]].drop_duplicates(["dataset", "n", "m"]).groupby("dataset").size()
    grouped = rows.groupby([*_ENTRANT, "dataset"], sort=False)
    tables = grouped[[f"{column}_mean" for column in columns]].mean().set_axis(columns, axis=1)
    tables["whole"] = grouped["whole"].sum() >= sizes.reindex(tables.index.get_level_values("dataset")).to_numpy()
    return tables.assign(admitted=grouped["admitted"].all(), misses=grouped["misses"].any())


def _board(
    experiment: str, task: TaskFacts, level: float, rows: pd.DataFrame, others: list[MetricFacts]
) -> Board | None:
    columns = [task.quality_metric, task.target_metric, "seconds", *(metric.column for metric in others)]
    by_table = _by_table(rows, task, columns)
    entrants, names = by_table.index.droplevel("dataset").unique(), rows["dataset"].unique()

    def matrix(column: str) -> pd.DataFrame:
        """Tables down, and entrants across by their number."""
        wide = by_table[column].astype(float).unstack("dataset").reindex(entrants)
        return wide.reindex(columns=names).reset_index(drop=True).T

    whole = matrix("whole") == 1
    whole = whole[whole.any(axis=1)]
    stated = rows[rows["guarantee"] != ""].groupby(_ENTRANT)["guarantee"].agg(_weakest).reindex(entrants, fill_value="")
    guarantees = stated.reset_index(drop=True)
    notes = pd.Series("", index=whole.columns).mask(
        2 * whole.sum() <= len(whole), "it lacks half of the tables or more"
    )
    for entrant in notes.index[notes == ""]:
        own = by_table[by_table["whole"] & by_table.index.droplevel("dataset").isin([entrants[entrant]])]
        notes[entrant] = _why_not_trusted(own, guarantees[entrant], task, level)
    common = whole.index[whole.loc[:, notes == ""].all(axis=1)]
    if not (notes == "").any() or common.empty:
        return None

    ranked, present = notes.index[notes == ""], whole.loc[common]
    values = {column: matrix(column).loc[common].where(present) for column in columns}
    ratios = _over_best(values[task.quality_metric], ranked, task.quality)
    ranks = (task.quality.sign * values[task.quality_metric][ranked]).rank(axis=1)
    # One table without any power would make a geometric mean zero, whatever the other tables say.
    average = "arithmetic" if task.quality.better == "higher" and (ratios == 0).any(axis=None) else "geometric"
    standings = entrants.to_frame(index=False).assign(
        guarantee=guarantees,
        tables=present.sum(),
        missing=len(whole) - whole.sum(),
        mean_rank=ranks.mean(),
        wins=(ratios[ranked] == 1).sum(),
        **_means(ratios, average),
        average=average,
        target=matrix(task.target_metric).reindex(common).mean(),
        seconds=matrix("seconds").reindex(common).mean(),
        **{metric.column: _summed_up(values[metric.column], metric) for metric in others},
        note=notes,
    )
    order = standings.assign(unranked=notes != "", signed=task.quality.sign * standings["ratio"])
    standings = standings.loc[order.sort_values(["unranked", "mean_rank", "signed"], kind="stable").index]
    standings["name"] = [entrant_name(*pair) for pair in zip(standings["learner"], standings["method"], strict=True)]
    tests = rank_tests(ratios[standings.index[standings["note"] == ""]])
    misses, left_out = matrix("misses").loc[common] == 1, list(whole.index.difference(common))
    return Board(experiment, task, level, standings, ratios, misses, left_out, others, tests)


def entrant_name(learner: str, method: str) -> str:
    return method if learner == OWN_MODEL else f"{method} with {learner}"


def _weakest(guarantees: pd.Series) -> str:
    """A cell that is conditioned does not count among an entrant's tables, so its label says nothing here."""
    return next((label for label in ("heuristic", "probabilistic", "exact") if label in set(guarantees)), "conditioned")


def _why_not_trusted(own: pd.DataFrame, guarantee: str, task: TaskFacts, level: float) -> str:
    """Say why an entrant's results on these tables may not be ranked, if they may not."""
    shortfalls = task.target.sign * (own[task.target_metric].to_numpy() - task.target_at(level))
    # Over forty tables chance alone shows a valid method to miss on one, so a proof yields only to all together.
    too_often = bdtrc(own["misses"].sum() - 1, len(own), _CHANCE_OF_A_MISS) < _FALSE_ALARM
    if too_often or mean_of(shortfalls, 1 - 2 * _FALSE_ALARM).low > 1e-9 or own["misses"].all():
        return f"it is shown to miss the {task.target_name} target"
    if guarantee == "exact" or own["admitted"].all():
        return ""
    return f"its {task.target_name} is not proved, and is shown on only {own['admitted'].sum()} of {len(own)} tables"


def _over_best(values: pd.DataFrame, among: pd.Index, metric: MetricFacts) -> pd.DataFrame:
    best = values[among].max(axis=1) if metric.better == "higher" else values[among].min(axis=1)
    # Equal values have the ratio 1, even at 0 or ∞. A negative value has none.
    return (
        values.div(best, axis=0).mask(values.eq(best, axis=0), 1.0).mask(values.lt(0) | best.lt(0).to_numpy()[:, None])
    )


def _means(ratios: pd.DataFrame, average: str = "geometric") -> dict[str, Array]:
    """Each entrant's geometric or arithmetic mean, with a percentile interval from resampling the tables."""
    draws = np.random.default_rng(0).integers(len(ratios), size=(_DRAWS, len(ratios)))
    to_scale, from_scale = (np.log, np.exp) if average == "geometric" else (np.positive, np.positive)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = to_scale(ratios.to_numpy())
        means = np.column_stack([column[draws].mean(axis=1) for column in values.T])
        tails = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
        low, high = from_scale(np.quantile(means, tails, axis=0, method="inverted_cdf"))
        return {"ratio": from_scale(values.mean(axis=0)), "ratio_low": low, "ratio_high": high}


def _summed_up(values: pd.DataFrame, metric: MetricFacts) -> pd.Series:
    if metric.is_share:
        return values.mean()
    # Every entrant may set the best here, since such a metric is not bought by missing the target.
    ratios = _over_best(values, values.columns, metric)
    return pd.Series(_means(ratios)["ratio"] if len(ratios) else math.nan, index=values.columns)


def leaderboard_rows(boards: list[Board]) -> pd.DataFrame:
    """The rows of ``leaderboard.csv``. The metric with a target is under its own name."""
    parts = []
    for board in boards:
        ratio_names = {metric.column: f"{metric.column}_ratio" for metric in board.others if not metric.is_share}
        rows = board.standings.drop(columns="name").rename(columns={"target": board.task.target_metric} | ratio_names)
        parts.append(rows.assign(experiment=board.experiment, level=board.level))
    table = pd.concat(parts, ignore_index=True)
    return table.reindex(columns=list(dict.fromkeys(["experiment", "level", *table, *STANDARD_TARGETS]))).pipe(
        _note_last
    )


def _note_last(table: pd.DataFrame) -> pd.DataFrame:
    return table[[*table.columns.drop("note"), "note"]]
