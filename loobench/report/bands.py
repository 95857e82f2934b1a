"""Intervals over time: a band with the responses, and rolling coverage."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from loobench.core.arrays import Array

BAND, _MISS, _INK = "#0072b2", "#cc0000", "#222222"
#: The number of responses over which coverage rolls.
WINDOW = 100


def draw_band(axes: Axes, times: np.ndarray, y: Array, lower: Array, upper: Array, label: str) -> None:
    """An infinite end runs to the edge. A step with NaN for its ends has no band."""
    values = np.concatenate([y, lower, upper])
    values = values[np.isfinite(values)]
    low, high = values.min(), values.max()
    # A few very wide intervals must not flatten the series.
    reach = np.nanmax(y) - np.nanmin(y) or np.inf
    low, high = max(low, np.nanmin(y) - reach), min(high, np.nanmax(y) + reach)
    margin = 0.04 * ((high - low) or abs(high) or 1.0)
    low, high = low - margin, high + margin
    band: dict[str, Any] = {"color": BAND, "alpha": 0.3, "linewidth": 0, "step": "mid", "label": label}
    axes.fill_between(times, lower.clip(low, high), upper.clip(low, high), where=(lower <= upper).tolist(), **band)
    axes.plot(times, y, color=_INK, linewidth=0.8, label="Actual")
    missed = (y < lower) | (y > upper)
    axes.plot(times[missed], y[missed], "x", color=_MISS, markersize=4, label="Missed")
    axes.set_ylim(low, high)


def draw_rolling_coverage(axes: Axes, times: np.ndarray, covered: Array, **style: Any) -> None:
    """``covered`` has 1 or 0 for each step, and NaN where it was not judged."""
    import seaborn as sns

    is_judged = ~np.isnan(covered)
    shares = pd.Series(covered[is_judged]).rolling(WINDOW, min_periods=max(min(WINDOW, is_judged.sum() // 2), 1)).mean()
    if shares.count():
        sns.lineplot(x=times[is_judged], y=shares.to_numpy(), ax=axes, estimator=None, legend=False, lw=1.1, **style)
