"""From p-values to a selection."""

import numpy as np

from loobench.core.arrays import Array, Mask
from loobench.core.quantile import exact_level


def benjamini_hochberg(p_values: Array, q: float) -> Mask:
    """Select the k smallest p-values, for the largest k whose k-th is at most q·k/m.

    >>> benjamini_hochberg(np.array([0.04, 0.05, 0.06, 0.2]), 0.1).tolist()
    [True, True, True, False]
    """
    exact_level(q, "q")
    ordered = np.sort(p_values)
    m = len(ordered)
    # Conformal p-values are fractions that often equal their limit; rounding must not decide those.
    passing = np.flatnonzero(ordered * m <= q * np.arange(1, m + 1) * (1 + 1e-15))
    return p_values <= ordered[passing[-1]] if len(passing) else np.zeros(m, dtype=bool)
