"""Whether methods differ over many tables (Demšar 2006; Benavoli, Corani and Mangili 2016)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from loobench.analysis.intervals import CONFIDENCE
from loobench.core.quantile import holm

# Stands for the logarithm of 0 or ∞, so that such a table counts as the largest difference.
_HUGE = 1e6


@dataclass(frozen=True)
class RankTests:
    """Friedman's p-value, NaN for under three methods, and each pair's Wilcoxon p-value under Holm's correction."""

    friedman: float
    pairwise: pd.DataFrame

    def differ(self, first: int, second: int) -> bool:
        """A pair differs significantly only if the methods are shown to differ at all."""
        return not self.friedman > 1 - CONFIDENCE and bool(self.pairwise.loc[first, second] <= 1 - CONFIDENCE)

    def can_differ(self, tables: int) -> bool:
        """Whether any pair could differ significantly on this many tables, even if one of them won on all."""
        pairs = len(self.pairwise) * (len(self.pairwise) - 1) / 2
        return bool(pairs * 2.0 ** (1 - tables) <= 1 - CONFIDENCE)

    def cliques(self) -> list[list[int]]:
        """The longest runs of methods, in their order, of which no two differ significantly."""
        order, runs, reached = list(self.pairwise.index), [], 0
        for start in range(len(order)):
            stop = start + 1
            while stop < len(order) and not any(self.differ(each, order[stop]) for each in order[start:stop]):
                stop += 1
            if stop > max(reached, start + 1):
                runs.append(order[start:stop])
                reached = stop
        return runs


def rank_tests(ratios: pd.DataFrame) -> RankTests:
    """Test the columns of a table of ratios, which has a row for each dataset."""
    from scipy.stats import friedmanchisquare, wilcoxon

    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.nan_to_num(np.log(ratios.to_numpy()), posinf=_HUGE, neginf=-_HUGE)
    count = logs.shape[1]
    friedman = np.nan
    if count >= 3:
        friedman = float(friedmanchisquare(*logs.T).pvalue) if np.ptp(logs, axis=1).any() else 1.0
    pairs = list(combinations(range(count), 2))
    gaps = (logs[:, first] - logs[:, second] for first, second in pairs)
    # Left to choose, scipy enumerates every sign wherever two gaps tie, which takes seconds a pair.
    method = "exact" if len(logs) <= 50 else "auto"
    p_values = [wilcoxon(gap[gap != 0], method=method).pvalue if gap.any() else 1.0 for gap in gaps]
    pairwise = np.ones((count, count))
    for (first, second), p_value in zip(pairs, holm(np.array(p_values)), strict=True):
        pairwise[first, second] = pairwise[second, first] = p_value
    return RankTests(friedman, pd.DataFrame(pairwise, ratios.columns, ratios.columns))
