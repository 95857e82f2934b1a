"""A benchmark for conformal prediction, built around leave-one-out stability.

Names load on first use, so that ``loobench --help`` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from loobench.api.estimators import ConformalRegressor, ConformalSelector
    from loobench.api.suites import run_suite
    from loobench.core import theorems
    from loobench.core.arrays import Array
    from loobench.core.bounds import GeneralBound, ProductBound
    from loobench.core.dataset import Dataset, FixedDataset, Sample
    from loobench.core.errors import InputError, LoobenchError, LoobenchWarning, Unsupported
    from loobench.core.guarantee import Guarantee
    from loobench.core.hooks import hookimpl
    from loobench.core.learner import Learner, Model, Refitter
    from loobench.core.method import IntervalMethod, Query, ScreeningMethod, Training
    from loobench.core.metric import Metric, Outcome
    from loobench.core.quantile import conformal_quantile, conformal_rank
    from loobench.core.sets import PredictionSets

__version__ = "0.1.0"

_HOMES = {
    "api.estimators": ("ConformalRegressor", "ConformalSelector"),
    "api.suites": ("run_suite",),
    "core.arrays": ("Array",),
    "core.bounds": ("GeneralBound", "ProductBound"),
    "core.dataset": ("Dataset", "FixedDataset", "Sample"),
    "core.errors": ("InputError", "LoobenchError", "LoobenchWarning", "Unsupported"),
    "core.guarantee": ("Guarantee",),
    "core.hooks": ("hookimpl",),
    "core.learner": ("Learner", "Model", "Refitter"),
    "core.method": ("IntervalMethod", "Query", "ScreeningMethod", "Training"),
    "core.metric": ("Metric", "Outcome"),
    "core.quantile": ("conformal_quantile", "conformal_rank"),
    "core.sets": ("PredictionSets",),
}

__all__ = [
    "Array",
    "ConformalRegressor",
    "ConformalSelector",
    "Dataset",
    "FixedDataset",
    "GeneralBound",
    "Guarantee",
    "InputError",
    "IntervalMethod",
    "Learner",
    "LoobenchError",
    "LoobenchWarning",
    "Metric",
    "Model",
    "Outcome",
    "PredictionSets",
    "ProductBound",
    "Query",
    "Refitter",
    "Sample",
    "ScreeningMethod",
    "Training",
    "Unsupported",
    "conformal_quantile",
    "conformal_rank",
    "hookimpl",
    "run_suite",
    "theorems",
]


def __getattr__(name: str) -> Any:
    if name == "theorems":
        return import_module("loobench.core.theorems")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"loobench.{home}"), name)
    raise AttributeError(f"module 'loobench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
