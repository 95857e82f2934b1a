"""MAPIE's conformal regression methods, as a loobench plugin."""

from loobench import IntervalMethod, hookimpl
from loobench_mapie.methods import MapieCrossValidation, MapieJackknife, MapieQuantile, MapieSplit

__all__ = ["MapieCrossValidation", "MapieJackknife", "MapieQuantile", "MapieSplit"]


@hookimpl
def loobench_methods() -> list[type[IntervalMethod]]:
    return [MapieSplit, MapieCrossValidation, MapieJackknife, MapieQuantile]
