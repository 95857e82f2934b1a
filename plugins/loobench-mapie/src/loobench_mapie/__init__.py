"""MAPIE's conformal methods for intervals, labels and series, as a loobench plugin."""

from loobench import Method, hookimpl
from loobench_mapie.adaptive import MapieConditional, MapieGamma
from loobench_mapie.classifiers import MapieLabelCrossValidation, MapieLabelSplit
from loobench_mapie.methods import MapieBootstrap, MapieCrossValidation, MapieJackknife, MapieSplit
from loobench_mapie.quantiles import MapieCrossQuantile, MapieQuantile, MapieSplitQuantile
from loobench_mapie.series import MapieACI, MapieEnbPI

# In the order in which they are listed. Of those that share a name, the first is meant where no task is given.
__all__ = [  # noqa: RUF022
    "MapieSplit",
    "MapieCrossValidation",
    "MapieJackknife",
    "MapieBootstrap",
    "MapieQuantile",
    "MapieSplitQuantile",
    "MapieCrossQuantile",
    "MapieGamma",
    "MapieConditional",
    "MapieLabelSplit",
    "MapieLabelCrossValidation",
    "MapieACI",
    "MapieEnbPI",
]


@hookimpl
def loobench_methods() -> list[type[Method]]:
    return [globals()[name] for name in __all__]
