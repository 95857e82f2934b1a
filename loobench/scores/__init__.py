"""The built-in scores."""

from loobench.core.hooks import hookimpl
from loobench.core.score import Score
from loobench.scores.intervals import Absolute, Quantile, Studentized
from loobench.scores.labels import APS, LAC, RAPS, Margin
from loobench.scores.normalized import Normalized
from loobench.scores.screening import Clip, Residual

__all__ = ["APS", "LAC", "RAPS", "Absolute", "Clip", "Margin", "Normalized", "Quantile", "Residual", "Studentized"]


@hookimpl
def loobench_scores() -> list[type[Score]]:
    return [Absolute, Normalized, Studentized, Quantile, Clip, Residual, LAC, APS, RAPS, Margin]
