"""MAPIE's conformal methods for intervals and for labels, as a loobench plugin."""

from loobench import Method, hookimpl
from loobench_mapie.classifiers import MapieLabelCrossValidation, MapieLabelSplit
from loobench_mapie.methods import MapieCrossValidation, MapieJackknife, MapieQuantile, MapieSplit

__all__ = [
    "MapieCrossValidation",
    "MapieJackknife",
    "MapieLabelCrossValidation",
    "MapieLabelSplit",
    "MapieQuantile",
    "MapieSplit",
]


@hookimpl
def loobench_methods() -> list[type[Method]]:
    return [MapieSplit, MapieCrossValidation, MapieJackknife, MapieQuantile, MapieLabelSplit, MapieLabelCrossValidation]
