"""Finding columns that give the target away, and so will not be known for new rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from loobench.core.arrays import Array

_MOST_ROWS = 20_000
_FEWEST_IN_A_GROUP = 5


def find_leaks(features: pd.DataFrame, y: Array) -> Iterator[str]:
    """Yield a warning for each column that, or whose gaps, all but determine ``y``."""
    if len(y) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(len(y), _MOST_ROWS, replace=False)
        features, y = features.iloc[rows], y[rows]
    for name, column in features.items():
        missing = column.isna().to_numpy()
        if _determines(missing, y):
            cause = f"whether {name!r} is missing"
        elif _reveals(column[~missing], y[~missing]):
            cause = f"column {name!r}"
        else:
            continue
        yield _warning(cause, name)


def _determines(groups: object, y: Array) -> bool:
    """Whether the groups explain 90% of the response's variance, without being nearly as many as the rows."""
    codes, _ = pd.factorize(np.asarray(groups))
    sizes = np.bincount(codes)
    if (sizes >= _FEWEST_IN_A_GROUP).sum() < 2 or len(sizes) > len(y) / 4 or not y.var():
        return False
    within = (y - (np.bincount(codes, y) / sizes)[codes]).var()
    return bool(within < (0.1 if len(np.unique(y)) == 2 else 0.001) * y.var())


def _reveals(column: pd.Series, y: Array) -> bool:
    if len(y) < 4 * _FEWEST_IN_A_GROUP or column.nunique() < 2 or not y.var():
        return False
    if column.dtype == object:
        return _determines(column, y)
    ranks = column.rank().to_numpy()
    if len(np.unique(y)) > 2:
        return bool(abs(np.corrcoef(ranks, pd.Series(y).rank())[0, 1]) > 0.9995)
    high = y == y.max()
    area_under_roc = (ranks[high].mean() - (high.sum() + 1) / 2) / (~high).sum()
    return bool(min(high.sum(), (~high).sum()) >= _FEWEST_IN_A_GROUP and abs(area_under_roc - 0.5) > 0.499)


def find_label_leaks(features: pd.DataFrame, codes: Array) -> Iterator[str]:
    """Yield a warning for each column from which nearly every row's class can be read off."""
    for name, column in features.items():
        values = pd.factorize(column, use_na_sentinel=False)[0]
        if not 1 < values.max() + 1 <= len(codes) / 4:
            continue
        counts = pd.DataFrame({"value": values, "code": codes}).value_counts()
        errors = len(codes) - counts.groupby(level="value").max().sum()
        errors_without = len(codes) - np.bincount(codes.astype(np.intp)).max()
        if errors <= 0.01 * errors_without:
            yield _warning(f"column {name!r}", name)


def _warning(cause: str, name: object) -> str:
    return f"{cause} gives the target away. If it is only known afterwards, leave it out with --drop {name!r}"
