"""A benchmark for conformal prediction, built around leave-one-out stability.

Names load on first use, so that ``loobench --help`` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from loobench.core import VERSION, nesting

if TYPE_CHECKING:
    from loobench.analysis.frames import RunResults, load_run
    from loobench.core import theorems
    from loobench.core.arrays import Array
    from loobench.core.bounds import GeneralBound, ProductBound, joint_bounds
    from loobench.core.dataset import Dataset, FixedDataset, Sample
    from loobench.core.distribution import QuantileMethod
    from loobench.core.errors import InputError, LoobenchError, LoobenchWarning, Unsupported
    from loobench.core.forecasting import (
        NO_FORECAST,
        Forecast,
        Forecaster,
        ForecastingMethod,
        Series,
        SeriesDataset,
        Step,
        Stream,
    )
    from loobench.core.guarantee import Guarantee
    from loobench.core.hooks import hookimpl
    from loobench.core.labels import ClassificationMethod, LabelScore, LabelSets
    from loobench.core.learner import (
        ClassModel,
        ExactPath,
        LabelBounds,
        Learner,
        LeverageModel,
        Model,
        OutOfBagModel,
        QuantileModel,
        RangeBounds,
        Refinement,
        Refitter,
    )
    from loobench.core.loss import Loss
    from loobench.core.method import IntervalMethod, Method, Query, ScreeningMethod
    from loobench.core.metric import Metric, Outcome, Trial
    from loobench.core.quantile import conformal_quantile, conformal_rank
    from loobench.core.question import Question
    from loobench.core.score import IntervalScore, Score, ScreeningScore
    from loobench.core.sets import PredictionSets
    from loobench.core.task import Outlines, Task
    from loobench.core.ties import canonical_order
    from loobench.core.training import Training
    from loobench.estimators.classifier import ConformalClassifier
    from loobench.estimators.forecaster import ConformalForecaster
    from loobench.estimators.predictor import ConformalPredictor
    from loobench.estimators.regressor import ConformalRegressor
    from loobench.estimators.saving import load
    from loobench.estimators.selector import ConformalSelector
    from loobench.methods.auto.forecasting.history import History
    from loobench.methods.calibration import Calibration, Tau
    from loobench.methods.forecasting.controller import Controller, ControllerMethod
    from loobench.methods.forecasting.lagged import LagTable
    from loobench.running import run_suite

__version__ = VERSION

__all__ = [
    "NO_FORECAST",
    "Array",
    "Calibration",
    "ClassModel",
    "ClassificationMethod",
    "ConformalClassifier",
    "ConformalForecaster",
    "ConformalPredictor",
    "ConformalRegressor",
    "ConformalSelector",
    "Controller",
    "ControllerMethod",
    "Dataset",
    "ExactPath",
    "FixedDataset",
    "Forecast",
    "Forecaster",
    "ForecastingMethod",
    "GeneralBound",
    "Guarantee",
    "History",
    "InputError",
    "IntervalMethod",
    "IntervalScore",
    "LabelBounds",
    "LabelScore",
    "LabelSets",
    "LagTable",
    "Learner",
    "LeverageModel",
    "LoobenchError",
    "LoobenchWarning",
    "Loss",
    "Method",
    "Metric",
    "Model",
    "OutOfBagModel",
    "Outcome",
    "Outlines",
    "PredictionSets",
    "ProductBound",
    "QuantileMethod",
    "QuantileModel",
    "Query",
    "Question",
    "RangeBounds",
    "Refinement",
    "Refitter",
    "RunResults",
    "Sample",
    "Score",
    "ScreeningMethod",
    "ScreeningScore",
    "Series",
    "SeriesDataset",
    "Step",
    "Stream",
    "Task",
    "Tau",
    "Training",
    "Trial",
    "Unsupported",
    "canonical_order",
    "conformal_quantile",
    "conformal_rank",
    "hookimpl",
    "joint_bounds",
    "load",
    "load_run",
    "run_suite",
    "theorems",
]
# Where those names are looked for, the quickest to import first.
_HOMES = (
    *(f"core.{name}" for name in ("errors", "hooks", "guarantee", "arrays", "quantile", "bounds", "sets", "learner")),
    *(f"core.{name}" for name in ("dataset", "training", "score", "method", "labels", "metric", "question", "task")),
    *(f"core.{name}" for name in ("loss", "distribution", "forecasting", "ties")),
    *(f"estimators.{name}" for name in ("regressor", "classifier", "selector", "forecaster", "predictor", "saving")),
    *(f"methods.{name}" for name in ("calibration", "forecasting.controller", "forecasting.lagged")),
    "analysis.frames",
    "running",
)


def __getattr__(name: str) -> Any:
    if name == "theorems":
        return import_module("loobench.core.theorems")
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"loobench.{home}"), name):
            globals()[name] = getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module 'loobench' has no attribute {name!r}")


def _create_installed(*description: Any) -> Any:
    return import_module("loobench.registry").create_installed(*description)


# In a program no suite's registry is at work, and a component's name means what is installed.
nesting.use_by_default(_create_installed)


def __dir__() -> list[str]:
    return list(__all__)
