"""Merging a text column's rare levels.

A level with few rows lets a fit follow each of them. That buys little, and the methods that score rows inside
the fit pay for it with far longer intervals.
"""

import pandas as pd

RARE = "(rare)"
_FEWEST_ROWS = 5
# In a small table every level has few rows.
_RARE_SHARE = 1 / 16
_FEWEST_RARE_LEVELS = 3


def rare_levels(pooled: pd.Series, training_rows: int, all_rows: int) -> frozenset[str]:
    """The levels that would have few rows among ``training_rows``, if there are several such.

    ``pooled`` holds the labels of training rows and new rows alike, so that neither kind is favoured.
    """
    expected = pooled.value_counts() * (training_rows / all_rows)
    # Half a row allows for the new rows' share, so that five training rows in a large table are enough.
    rare = expected.index[expected < min(_FEWEST_ROWS - 0.5, _RARE_SHARE * training_rows)]
    return frozenset(rare) if len(rare) >= _FEWEST_RARE_LEVELS else frozenset()


def merged(labels: pd.Series, rare: frozenset[str]) -> pd.Series:
    return labels.mask(labels.isin(rare), RARE) if rare else labels


def repeated_if_scattered(pilot: pd.Series) -> pd.Series | None:
    """The pilot's repeated labels, if most of its rows are alone in their level. Otherwise None.

    This serves where the new rows are not yet known, so that only the pilot may be counted.
    """
    is_repeated = pilot.duplicated(keep=False)
    return pilot[is_repeated] if len(pilot) >= 10 and is_repeated.mean() <= 0.5 else None
