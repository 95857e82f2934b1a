"""A benchmark for conformal prediction, built around leave-one-out stability.

Names load on first use, so that ``loobench --help`` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from loobench.api.classifier import ConformalClassifier
    from loobench.api.estimators import ConformalRegressor, ConformalSelector
    from loobench.api.suites import run_suite
    from loobench.core import theorems
    from loobench.core.arrays import Array
    from loobench.core.bounds import GeneralBound, ProductBound
    from loobench.core.dataset import Dataset, FixedDataset, Sample
    from loobench.core.errors import InputError, LoobenchError, LoobenchWarning, Unsupported
    from loobench.core.guarantee import Guarantee
    from loobench.core.hooks import hookimpl
    from loobench.core.labels import ClassificationMethod, LabelScore, LabelSets
    from loobench.core.learner import ClassModel, ExactPath, Learner, LeverageModel, Model, QuantileModel, Refitter
    from loobench.core.method import IntervalMethod, Method, Query, ScreeningMethod
    from loobench.core.metric import Metric, Outcome
    from loobench.core.quantile import conformal_quantile, conformal_rank
    from loobench.core.score import IntervalScore, Score, ScreeningScore
    from loobench.core.sets import PredictionSets
    from loobench.core.task import Task
    from loobench.core.training import Training

__version__ = "0.2.0"

_HOMES = {
    "api.classifier": ("ConformalClassifier",),
    "api.estimators": ("ConformalRegressor", "ConformalSelector"),
    "api.suites": ("run_suite",),
    "core.arrays": ("Array",),
    "core.bounds": ("GeneralBound", "ProductBound"),
    "core.dataset": ("Dataset", "FixedDataset", "Sample"),
    "core.errors": ("InputError", "LoobenchError", "LoobenchWarning", "Unsupported"),
    "core.guarantee": ("Guarantee",),
    "core.hooks": ("hookimpl",),
    "core.labels": ("ClassificationMethod", "LabelScore", "LabelSets"),
    "core.learner": ("ClassModel", "ExactPath", "Learner", "LeverageModel", "Model", "QuantileModel", "Refitter"),
    "core.method": ("IntervalMethod", "Method", "Query", "ScreeningMethod"),
    "core.metric": ("Metric", "Outcome"),
    "core.quantile": ("conformal_quantile", "conformal_rank"),
    "core.score": ("IntervalScore", "Score", "ScreeningScore"),
    "core.sets": ("PredictionSets",),
    "core.task": ("Task",),
    "core.training": ("Training",),
}

__all__ = [
    "Array",
    "ClassModel",
    "ClassificationMethod",
    "ConformalClassifier",
    "ConformalRegressor",
    "ConformalSelector",
    "Dataset",
    "ExactPath",
    "FixedDataset",
    "GeneralBound",
    "Guarantee",
    "InputError",
    "IntervalMethod",
    "IntervalScore",
    "LabelScore",
    "LabelSets",
    "Learner",
    "LeverageModel",
    "LoobenchError",
    "LoobenchWarning",
    "Method",
    "Metric",
    "Model",
    "Outcome",
    "PredictionSets",
    "ProductBound",
    "QuantileModel",
    "Query",
    "Refitter",
    "Sample",
    "Score",
    "ScreeningMethod",
    "ScreeningScore",
    "Task",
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
