"""What a comparison lets pass: changes within a tolerance, and those that were accepted as meant."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from loobench.core.errors import InputError, suggest
from loobench.core.facts import MetricFacts
from loobench.core.tolerance import read_tolerance
from loobench.store.records import SuiteRecord
from loobench.suite.schema import column_of, unmeasured

#: What can regress besides a metric.
TIME, GUARANTEE, FAILURE, LOST, BOUNDS = "time", "guarantee", "failure", "lost", "bounds"
# Two runs from different times differ by more than pairs of trials do, or than the means of a long series.
_TIME_TOLERANCE_APART, _TIME_TOLERANCE = 0.10, 0.05


class Fault(NamedTuple):
    """A change for the worse in one ``quantity`` of the cell, benchmark or learner of this ``name``."""

    name: str
    quantity: str


@dataclass(frozen=True)
class Policy:
    """Tolerances by the name of a metric or ``time``, and the names of accepted changes."""

    tolerances: Mapping[str, float] = field(default_factory=dict)
    accepted: Sequence[str] = ()

    def with_suite(self, suite: SuiteRecord) -> Self:
        """Take a suite's tolerances where none were given."""
        return replace(self, tolerances={**tolerances_of(suite), **self.tolerances})

    def given(self, name: str) -> float | None:
        return {column_of(key): size for key, size in self.tolerances.items()}.get(column_of(name))

    def for_time(self, *, runs_apart: bool) -> float:
        default = _TIME_TOLERANCE_APART if runs_apart else _TIME_TOLERANCE
        return default if (given := self.given(TIME)) is None else abs(given)

    def for_metric(self, metric: MetricFacts) -> float:
        return metric.tolerance if (given := self.given(metric.column)) is None else abs(given)

    def require_known(self, measured: Collection[str]) -> None:
        """Refuse a tolerance that would hold nothing, as a misspelt one would."""
        for name in unmeasured(self.tolerances, [TIME, *measured]):
            raise InputError(f"--tolerance: nothing named {name!r} is measured. {suggest(name, [TIME, *measured])}")


def tolerances_of(suite: SuiteRecord) -> dict[str, float]:
    try:
        return {name: read_tolerance(size) for name, size in tomllib.loads(suite.text).get("tolerance", {}).items()}
    except ValueError:
        # Removing a private path from the stored text may have broken it.
        return {}


def accepted_by(text: str, faults: Sequence[Fault], measured: Collection[str]) -> Iterator[Fault]:
    """The faults that one ``--accept`` names: by a quantity, by a part of their name, or by both with a colon between.

    A bound that does not hold is never meant: its learner must claim less.
    """
    quantities = {column_of(each) for each in (TIME, GUARANTEE, FAILURE, LOST, *measured)}
    quantity, _, part = (each.strip() for each in text.partition(":"))
    if column_of(quantity) not in quantities:
        quantity, part = "", text.strip()
    whole_words = re.compile(rf"(?<![\w-]){re.escape(part)}(?![\w-])" if part else "")
    for fault in faults if quantity or part else ():
        is_of_quantity = not quantity or column_of(fault.quantity) == column_of(quantity)
        if is_of_quantity and fault.quantity != BOUNDS and whole_words.search(fault.name):
            yield fault
