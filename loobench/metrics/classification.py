"""Metrics of label sets."""

import math
from typing import ClassVar

import numpy as np

from loobench.core.metric import Metric, Outcome
from loobench.metrics.intervals import Coverage, WorstGroupCoverage, least_coverage

# A rate over fewer rows than this says more of chance than of a method.
_FEWEST_ROWS = 10


class _Share(Metric):
    task = "classification"
    values = "share"


class LabelCoverage(_Share, Coverage):
    """The share of test rows whose set holds their label. A label that no training row has is missed."""


class Size(Metric):
    """The mean number of labels in a set."""

    name = "size"
    task = "classification"
    better = "lower"
    values = "non-negative"
    agrees_within = 0.03
    always = True

    def compute(self, outcome: Outcome) -> float:
        return float(outcome.label_sets.sizes().mean())


class EmptyLabelShare(_Share):
    """The share of sets that are empty."""

    name = "empty-share"
    title = "Empty sets"
    hidden_at_zero = True
    always = True

    def compute(self, outcome: Outcome) -> float:
        return float(np.mean(outcome.label_sets.sizes() == 0))


class SingleShare(_Share):
    """The share of sets that hold one label."""

    name = "single-share"
    title = "Singleton sets"
    always = True

    def compute(self, outcome: Outcome) -> float:
        return float(np.mean(outcome.label_sets.sizes() == 1))


class WorstClassCoverage(_Share):
    """The least coverage of any class. Chance alone lowers it where classes have few test rows."""

    name = "worst-class-coverage"
    title = "Worst class's coverage"
    better = "higher"
    always = True

    def compute(self, outcome: Outcome) -> float:
        return least_coverage(outcome.label_sets.contains(outcome.y), outcome.y)


class WorstSizeCoverage(_Share):
    """The least coverage among the sets of 1, of 2, and of more labels, where ten or more rows have such a set."""

    name = "worst-size-coverage"
    title = "Worst coverage by size"
    better = "higher"
    always = True

    def compute(self, outcome: Outcome) -> float:
        strata = outcome.label_sets.sizes().clip(max=3)
        counted = (strata > 0) & (np.bincount(strata)[strata] >= _FEWEST_ROWS)
        return least_coverage(outcome.label_sets.contains(outcome.y)[counted], strata[counted])


class WorstLabelGroupCoverage(_Share, WorstGroupCoverage):
    __doc__ = WorstGroupCoverage.__doc__


class CoverageOfSingles(_Share):
    """Coverage among the sets of one label."""

    name = "size-1-coverage"
    title = "Coverage at size 1"
    stratum: ClassVar[int] = 1

    def compute(self, outcome: Outcome) -> float:
        covered = outcome.label_sets.contains(outcome.y)[outcome.label_sets.sizes().clip(max=3) == self.stratum]
        return float(covered.mean()) if len(covered) else math.nan


class CoverageOfPairs(CoverageOfSingles):
    """Coverage among the sets of two labels."""

    name = "size-2-coverage"
    title = "Coverage at size 2"
    stratum = 2


class CoverageOfLargerSets(CoverageOfSingles):
    """Coverage among the sets of three or more labels."""

    name = "size-3-coverage"
    title = "Coverage at size 3 or more"
    stratum = 3
