"""The facts about a run's tasks: those that it stores, and those that version 0.1.0 did not store."""

from dataclasses import replace

from loobench.core.facts import MetricFacts, TaskFacts
from loobench.store.records import CellRecord, SuiteRecord


def _by_column(*metrics: MetricFacts) -> dict[str, MetricFacts]:
    return {metric.column: metric for metric in metrics}


_TASKS_OF_0_1 = [
    TaskFacts(
        name="intervals",
        level_key="alpha",
        level_symbol="α",
        one_trial_for_all_levels=False,
        target_metric="coverage",
        target_name="coverage",
        quality_metric="length",
        best_word="shortest",
        baseline="split",
        metrics=_by_column(
            MetricFacts("coverage", "Coverage", "higher", "share"),
            MetricFacts("length", "Length", "lower", "non-negative", agrees_within=0.03),
            MetricFacts("infinite_share", "Infinite sets", "lower", "share", hidden_at_zero=True),
            MetricFacts("empty_share", "Empty sets", None, "share", hidden_at_zero=True),
            MetricFacts("winkler", "Interval score", "lower"),
            MetricFacts("worst_slab_coverage", "Worst-slab coverage", "higher", "share"),
        ),
    ),
    TaskFacts(
        name="screening",
        level_key="q",
        level_symbol="q",
        one_trial_for_all_levels=True,
        target_metric="fdp",
        target_name="FDR",
        quality_metric="power",
        best_word="most powerful",
        baseline="cfbh",
        metrics=_by_column(
            MetricFacts("fdp", "FDP", "lower", "share", agrees_within=0.05),
            MetricFacts("power", "Power", "higher", "share", agrees_within=0.05),
        ),
    ),
]


def stored_tasks(suite: SuiteRecord) -> dict[str, TaskFacts]:
    """The facts of each task by its name, with the metrics of all its experiments."""
    tasks: dict[str, TaskFacts] = {}
    for experiment in suite.experiments:
        if "facts" in experiment:
            facts = TaskFacts.from_record(experiment["facts"])
            earlier = tasks.get(facts.name, facts)
            tasks[facts.name] = replace(facts, metrics=earlier.metrics | facts.metrics)
    return tasks or {facts.name: facts for facts in _TASKS_OF_0_1}


def fixed_tables(experiment: dict[str, object], cells: list[CellRecord]) -> list[str]:
    """The labels of an experiment's datasets whose repeats are splits of one table."""
    if isinstance(stated := experiment.get("fixed_tables"), list):
        return stated
    # Where a run does not say, a fingerprint of the content tells.
    return list(dict.fromkeys(cell.dataset for cell in cells if "(content)" in cell.settings["dataset"]))
