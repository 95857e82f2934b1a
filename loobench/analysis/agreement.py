"""A run's results beside published ones."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from loobench.analysis.summary import BASELINES
from loobench.store.run import Run
from loobench.suite.reference import ReferenceValue

RULE = (
    "A result agrees with a published one when the means differ by at most four combined standard errors, "
    "or by 3% for a length, or by 0.05 for FDP and power."
)
_KEY = ("experiment", "dataset", "learner", "method", "m", "level")


@dataclass(frozen=True)
class Agreement:
    """One published value and ours. For a time, both are ratios to the baseline method's, and are not judged."""

    reference: ReferenceValue
    published: float
    ours: float
    verdict: Literal["agrees", "differs", "not run", "ratio"]

    @property
    def cause(self) -> str:
        return self.reference.note or ("no cause is known" if self.verdict == "differs" else "")


def agrees(reference: ReferenceValue, mean: float, sd: float, repeats: int) -> bool:
    """Apply ``RULE``."""
    own_variance = sd**2 / repeats if math.isfinite(sd) else 0.0
    chance = 4 * math.sqrt(reference.sd**2 / reference.repeats + own_variance)
    allowed = {"length": 0.03 * abs(reference.mean), "fdp": 0.05, "power": 0.05}.get(reference.metric, 0.0)
    return abs(mean - reference.mean) <= max(chance, allowed) + 1e-12


def against_reference(run: Run, summary: pd.DataFrame) -> list[Agreement]:
    """Hold every value of the suite's reference file against the matching cells."""
    references = [ReferenceValue(**value) for value in run.suite.reference]
    ours: dict[tuple[Any, ...], list[dict[Any, Any]]] = {}
    for row in summary.to_dict("records") if references else ():
        ours.setdefault(tuple(row[key] for key in _KEY), []).append(row)
    baselines = {
        _place(value): value.mean
        for value in references
        if value.metric == "seconds" and value.method in BASELINES.values() and value.mean > 0
    }
    found = []
    for value in references:
        for row in ours.get(tuple(getattr(value, key) for key in _KEY), [{}]):
            mean = row.get(f"{value.metric}_mean", math.nan)
            if value.metric == "seconds":
                ratio = value.mean / baselines.get(_place(value), math.nan)
                found.append(Agreement(value, ratio, row.get("time_vs_split", math.nan), "ratio"))
            elif math.isnan(mean):
                found.append(Agreement(value, value.mean, mean, "not run"))
            else:
                close = agrees(value, mean, row[f"{value.metric}_sd"], row[f"{value.metric}_count"])
                found.append(Agreement(value, value.mean, mean, "agrees" if close else "differs"))
    return found


def _place(value: ReferenceValue) -> tuple[Any, ...]:
    return tuple(getattr(value, key) for key in _KEY if key != "method")
