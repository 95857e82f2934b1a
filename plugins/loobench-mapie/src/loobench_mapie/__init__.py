"""MAPIE's conformal methods for intervals, labels and series, as a loobench plugin."""

from loobench import Method, hookimpl
from loobench_mapie.classifiers import MapieLabelCrossValidation, MapieLabelSplit
from loobench_mapie.methods import MapieCrossValidation, MapieJackknife, MapieQuantile, MapieSplit
from loobench_mapie.series import MapieACI, MapieEnbPI

__all__ = [
    "MapieACI",
    "MapieCrossValidation",
    "MapieEnbPI",
    "MapieJackknife",
    "MapieLabelCrossValidation",
    "MapieLabelSplit",
    "MapieQuantile",
    "MapieSplit",
]


@hookimpl
def loobench_methods() -> list[type[Method]]:
    return [
        MapieSplit,
        MapieCrossValidation,
        MapieJackknife,
        MapieQuantile,
        MapieLabelSplit,
        MapieLabelCrossValidation,
        MapieACI,
        MapieEnbPI,
    ]
