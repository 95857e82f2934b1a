"""Which classes a file may name. No other is imported, built or filled in."""

import re
import sys
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from importlib import import_module
from typing import Any

from loobench.core.errors import InputError
from loobench.core.nesting import strings_in

# The packages that a fitted model is made of, less their modules that touch files. A test holds that no other does.
_OWN = re.compile(
    r"loobench\.(?!estimators\.saved|numerics\.cache|tables\.files)"
    r"(core|diagnostics|estimators|learners|losses|methods|numerics|scores|tables)\."
)
# The parts of scikit-learn's models that it does not publish, and the plain values and functions that they hold.
_UNPUBLISHED = re.compile(
    r"builtins\.range|functools\.partial|numpy\.(dtype|asarray|mean|median|max|min|sum|clip|nan_to_num)"
    r"|datetime\.timedelta|pandas\.(_libs\.interval\.)?Interval|uuid\.UUID"
    r"|scipy\.sparse\._cs[rc]\.cs[rc]_(matrix|array)"
    r"|scipy\.interpolate\._bsplines\.BSpline|scipy\._(lib|external)\.array_api_compat\.numpy\._aliases\.asarray"
    r"|sklearn\.tree\._tree\.Tree|sklearn\.calibration\._CalibratedClassifier"
    r"|sklearn\._loss\.(_?loss|link)\.[A-Z]\w+|_loss\.Cy\w+"
    r"|sklearn\.ensemble\._hist_gradient_boosting\.predictor\.TreePredictor"
    r"|sklearn\.neural_network\._stochastic_optimizers\.(Adam|SGD)Optimizer"
    r"|sklearn\.metrics\._(dist_metrics\.[A-Z]\w+|scorer\._\w*Scorer)"
    r"|sklearn\.utils\.(validation\.check_array|_bunch\.Bunch|_metadata_requests\.\w*MetadataRequest)"
    r"|sklearn\.gaussian_process\.kernels\.[A-Z]\w+|sklearn\.compose\._column_transformer\._RemainderColsList"
    r"|sklearn\.cluster\._(bisect_k_means\._BisectingTree|kmeans\._kmeans_single_(lloyd|elkan))"
    r"|loobench\.estimators\.saved\.other_models\.Distribution"
)
#: Whatever these modules publish only computes: scorers, splitters, selectors of columns and trees of neighbours.
_PUBLISHING = ("compose", "feature_selection", "metrics", "model_selection", "neighbors")


class Untrusted(InputError):
    """A file names classes that the caller has not trusted."""

    def __init__(self, names: Collection[str]) -> None:
        self.names = sorted(names)
        super().__init__(self.worded(f"pass trusted={self.names}"))

    def worded(self, advice: str) -> str:
        return (
            f"the model holds {', '.join(self.names)}, which is neither loobench's nor scikit-learn's, so loading it "
            f"could run any code. If you trust that code and the file's author, {advice}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.names,)


def name_of(cls: Any) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def is_own(name: str) -> bool:
    return bool(_OWN.match(name))


def is_library_part(name: str) -> bool:
    """Whether it is one of the classes and functions that scikit-learn's models are made of."""
    return bool(_UNPUBLISHED.fullmatch(name)) or (name.startswith("sklearn.") and name in _library_names())


@cache
def _library_names() -> frozenset[str]:
    from sklearn.base import BaseEstimator
    from sklearn.utils import all_estimators

    # This imports all their modules, so none need be imported by the file's word.
    all_estimators()
    found = [BaseEstimator]
    for cls in found:
        found += cls.__subclasses__()
    for module in (import_module(f"sklearn.{name}") for name in _PUBLISHING):
        found += [part for name, part in vars(module).items() if name in module.__all__ and callable(part)]
    return frozenset(name for name in map(name_of, found) if "Display" not in name and "._mocking." not in name)


def refuse_untrusted(names: Iterable[str], trusted: Collection[str]) -> None:
    if lacking := {name for name in names if name not in trusted and not is_library_part(name)}:
        raise Untrusted(lacking)


def foreign_paths(value: Any) -> Iterator[str]:
    """What may be import paths among a learner's parameters, other than those of scikit-learn's estimators."""
    return (text for text in strings_in(value) if re.search("[.:]", text) and not _is_library_estimator(text))


def _is_library_estimator(path: str) -> bool:
    from sklearn.utils import all_estimators

    module, _, name = path.replace(":", ".").rpartition(".")
    known = dict(all_estimators())
    return (
        module.startswith("sklearn.") and name in known and getattr(sys.modules.get(module), name, None) is known[name]
    )


def find_class(module: str, qualified: str, trusted: Collection[str]) -> type:
    """The class of this name, which must be defined where the name says."""
    name = f"{module}.{qualified}"
    if not (is_own(f"{module}.") or name in trusted):
        raise Untrusted([name])
    found: Any = sys.modules.get(module) or import_module(module)
    for part in qualified.split("."):
        found = getattr(found, part)
    if not isinstance(found, type) or name_of(found) != name:
        raise LookupError(f"{name} is no class")
    return found
