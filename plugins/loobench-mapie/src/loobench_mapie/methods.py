"""MAPIE's regression methods. MAPIE is imported on first use, so that listing plugins stays quick."""

import logging
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import Field

from loobench import Array, IntervalMethod, PredictionSets, Query, Training, Unsupported, conformal_rank

_COVERS = "coverage is at least 1 − alpha"


class _Mapie(IntervalMethod):
    @abstractmethod
    def calibration_rows(self, train: Training) -> int:
        """How many rows give a score."""

    @abstractmethod
    def ends(self, train: Training, X_test: Array, confidence: float) -> Array:
        """MAPIE's intervals, with shape (rows, 2, 1)."""

    def predict_sets(self, train: Training, fitted: None, test: Query, alpha: float) -> PredictionSets:
        rows = self.calibration_rows(train)
        if conformal_rank(rows, alpha) > rows:
            return PredictionSets.everything(len(test.X))
        if rows < (fewest := max(1 / alpha, 1 / (1 - alpha))):
            raise Unsupported(f"MAPIE needs {fewest:g} calibration rows at alpha = {alpha:g}, and there are {rows}")
        ends = self.ends(train, test.X, float(1 - Decimal(str(alpha))))
        return PredictionSets.between(ends[:, 0, 0], ends[:, 1, 0])


class _HeldOut(_Mapie):
    guarantee = "exact"
    guarantee_note = _COVERS

    train_fraction: Annotated[float, Field(gt=0, lt=1)] = 0.7

    def calibration_rows(self, train: Training) -> int:
        return len(train.split(self.train_fraction)[1])


class MapieSplit(_HeldOut):
    """MAPIE's split conformal regression, on the same split as ``split``."""

    name = "mapie-split"

    def ends(self, train: Training, X_test: Array, confidence: float) -> Array:
        from mapie.regression import SplitConformalRegressor

        from loobench_mapie.adapter import LearnerRegressor

        kept, held_out = train.split(self.train_fraction)
        kept = kept[train.pilot :]
        regressor = LearnerRegressor(train).fit(train.X[kept], train.y[kept])
        mapie = SplitConformalRegressor(regressor, confidence, prefit=True)
        return mapie.conformalize(train.X[held_out], train.y[held_out]).predict_interval(X_test)[1]


class _Folded(_Mapie):
    guarantee = "probabilistic"

    @abstractmethod
    def splitter(self, train: Training) -> Any:
        """The scikit-learn splitter that makes the folds."""

    def calibration_rows(self, train: Training) -> int:
        return len(train.y) - train.pilot

    def ends(self, train: Training, X_test: Array, confidence: float) -> Array:
        from mapie.regression import CrossConformalRegressor

        from loobench_mapie.adapter import LearnerRegressor

        mapie = CrossConformalRegressor(LearnerRegressor(train), confidence, method="plus", cv=self.splitter(train))
        return mapie.fit_conformalize(train.X[train.scored], train.y[train.scored]).predict_interval(X_test)[1]


class MapieCrossValidation(_Folded):
    """CV+ (Barber, Candès, Ramdas and Tibshirani 2021): one fit for each fold."""

    name = "mapie-cv-plus"
    guarantee_note = "coverage is proved only down to 1 − 2·alpha − √(2/n)"

    folds: Annotated[int, Field(ge=2)] = 10

    def splitter(self, train: Training) -> Any:
        from sklearn.model_selection import KFold

        if self.folds > (rows := self.calibration_rows(train)):
            raise Unsupported(f"folds = {self.folds} needs as many rows, and there are {rows}")
        return KFold(self.folds, shuffle=True, random_state=int(train.seed) % 2**32)


class MapieJackknife(_Folded):
    """Jackknife+ (Barber, Candès, Ramdas and Tibshirani 2021): one fit for each training row."""

    name = "mapie-jackknife-plus"
    guarantee_note = "coverage is proved only down to 1 − 2·alpha"

    def splitter(self, train: Training) -> Any:
        from sklearn.model_selection import LeaveOneOut

        return LeaveOneOut()


class MapieQuantile(_HeldOut):
    """Conformalized quantile regression (Romano, Patterson and Candès 2019), with its own quantile models."""

    name = "mapie-cqr"
    uses_learner = False

    model: Literal["boosting", "linear"] = "boosting"

    def ends(self, train: Training, X_test: Array, confidence: float) -> Array:
        from mapie.regression import ConformalizedQuantileRegressor
        from sklearn.ensemble import HistGradientBoostingRegressor
        from sklearn.linear_model import QuantileRegressor

        if self.model == "linear":
            estimator = QuantileRegressor(alpha=0.0)
        else:
            estimator = HistGradientBoostingRegressor(
                loss="quantile", max_depth=3, random_state=int(train.seed) % 2**32
            )
        kept, held_out = train.split(self.train_fraction)
        mapie = ConformalizedQuantileRegressor(estimator, confidence).fit(train.X[kept], train.y[kept])
        mapie.conformalize(train.X[held_out], train.y[held_out])
        with _logging_left_alone():
            return mapie.predict_interval(X_test, symmetric_correction=True)[1]


@contextmanager
def _logging_left_alone() -> Iterator[None]:
    """MAPIE switches the whole program's logging on when quantiles cross, unless a handler exists."""
    handler = logging.NullHandler()
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
