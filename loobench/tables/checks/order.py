"""Whether new rows continue a time or a count, and whether the target depends on that order."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from loobench.core.arrays import Array
from loobench.tables.checks.two_sample import excess_p_value
from loobench.tables.columns.data_warnings import midranks
from loobench.tables.columns.spellings import words_in

# From the longest to the shortest.
_UNITS = ("year|yr", "quarter|qtr", "month", "week", "date|day|period", "time|timestamp|datetime|hour|hr", "minute")
_YEARS = (1800, 2200)
# From 1985 to 2065, in seconds and in milliseconds.
_UNIX_TIMES = ((5e8, 3e9), (5e11, 3e12))
_FEWEST_COUNTED = 5
# Two files may overlap by a day or so.
_LEAST_SHARE_BEYOND = 0.8
_BLOCKS, _FEWEST_ROWS = 10, 8


@lru_cache(maxsize=4096)
def time_unit(name: Any) -> int | None:
    """The rank of the unit of time that a column's name has, from 0 for years."""
    words = words_in(name) if isinstance(name, str) else []
    return next((rank for rank, unit in enumerate(_UNITS) if set(unit.split("|")) & set(words)), None)


def is_name_of_time(name: Any) -> bool:
    """Whether a unit of time is the whole name."""
    return time_unit(name) is not None and len(words_in(name)) == 1


def has_values_of_time(values: Array) -> bool:
    """Whether these are years, or Unix times along which the table is sorted."""
    values = values[~np.isnan(values)]
    if not len(values) or (values % 1).any():
        return False
    ranges = (_YEARS, *_UNIX_TIMES) if _is_sorted(values) else (_YEARS,)
    return any(low <= values.min() and values.max() <= high for low, high in ranges)


def _is_sorted(values: Array) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def is_count(values: Array) -> bool:
    """Whether the values, in the table's order, are distinct and either whole or evenly spaced along the rows."""
    values = values[~np.isnan(values)]
    if len(values) < _FEWEST_COUNTED or len(np.unique(values)) < len(values):
        return False
    return not (values % 1).any() or _is_sorted(values)


def continuation(old: Array, new: Array, low: float, high: float, rows: int) -> tuple[str, float, float]:
    """On which side of the old range the new values lie, the share that does, and the p-value of that.

    ``old`` is a sample of ``rows`` rows. Where it repeats its last value, as with a day's rows, new rows may too.
    """
    new = new[~np.isnan(new)]
    for side, end, beyond in (("after", high, new > high), ("before", low, new < low)):
        at_end = np.count_nonzero(old == end)
        count = np.count_nonzero(beyond | (new == end) if at_end > 1 else beyond)
        if count and count >= _LEAST_SHARE_BEYOND * len(new):
            tied = round(at_end * rows / len(old)) if count > beyond.sum() else 0
            return side, count / len(new), 2 * float(excess_p_value(count, tied, len(new), rows))
    return "", 0.0, 1.0


def dependence_p_value(responses: Array, covariates: Array) -> float:
    """Test that rows in this order are in random order: by their responses, and by the errors of a linear fit.

    Each is tested by its ranks for a trend, for a level that differs between stretches, and for neighbours that are
    alike. ``responses`` and ``covariates`` have a row for each row.
    """
    n = len(responses)
    if n < _FEWEST_ROWS:
        return 1.0
    centred = responses - responses.mean(axis=0)
    gram = covariates.T @ covariates + np.eye(covariates.shape[1])
    errors = centred - covariates @ np.linalg.solve(gram, covariates.T @ centred)
    series = [_standard_ranks(values) for values in np.hstack([centred, errors, np.abs(errors)]).T if np.ptp(values)]
    if not series:
        return 1.0
    ranks, stretches = np.array(series), np.arange(n) * min(_BLOCKS, n // 4) // n
    sizes = np.bincount(stretches)
    trends = np.abs(ranks @ _standard_ranks(np.arange(n, dtype=float))) / np.sqrt(n)
    levels = np.array([(np.bincount(stretches, each) ** 2 / sizes).sum() for each in ranks])
    neighbours = np.einsum("ij,ij->i", ranks[:, 1:], ranks[:, :-1]) / np.sqrt(n)
    p_values = np.array([2 * ndtr(-trends), chdtrc(len(sizes) - 1, levels), ndtr(-neighbours)])
    return min(1.0, p_values.size * float(p_values.min()))


def _standard_ranks(values: Array) -> Array:
    ranks = midranks(values)
    return (ranks - ranks.mean()) / ranks.std()
