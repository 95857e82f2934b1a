"""MAPIE's conformalized quantile regression (CQR; Romano, Patterson and Candès 2019)."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, Literal

from loobench import Array, IntervalMethod, Learner, Training
from loobench_mapie.methods import HeldOut, MapieCrossValidation


class MapieQuantile(HeldOut):
    """CQR with its own quantile models."""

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
        kept, held_out = self._split(train)
        mapie = ConformalizedQuantileRegressor(estimator, confidence).fit(train.X[kept], train.y[kept])
        mapie.conformalize(train.X[held_out], train.y[held_out])
        with _logging_left_alone():
            return mapie.predict_interval(X_test, symmetric_correction=True)[1]


class _OfLearner(IntervalMethod):
    def obstacle(self, learner: Learner) -> str | None:
        if "quantiles" not in learner.offers:
            return f"learner {learner.name!r} offers no quantiles, which {self.name} needs"
        return super().obstacle(learner)

    @staticmethod
    def estimator(train: Training, confidence: float) -> Any:
        from loobench_mapie.adapter import LearnerQuantile

        return LearnerQuantile(train, ((1 - confidence) / 2, (1 + confidence) / 2))


class MapieSplitQuantile(_OfLearner, HeldOut):
    """CQR on the learner's quantiles, such as a quantile forest's."""

    name = "mapie-split-cqr"

    def ends(self, train: Training, X_test: Array, confidence: float) -> Array:
        from mapie.regression import ConformalizedQuantileRegressor

        kept, held_out = self._split(train)
        kept = kept[train.pilot :]
        middle = self.estimator(train, confidence).fit(train.X[kept], train.y[kept])
        ends = [copy(middle).set_params(quantile=level) for level in middle.levels]
        with warnings.catch_warnings(), _logging_left_alone():
            warnings.filterwarnings("ignore", "WARNING: The alpha that is set needs to be the same")
            mapie = ConformalizedQuantileRegressor([*ends, middle], confidence, prefit=True)
            mapie.conformalize(train.X[held_out], train.y[held_out])
            return mapie.predict_interval(X_test, symmetric_correction=True)[1]


class MapieCrossQuantile(_OfLearner, MapieCrossValidation):
    """Cross-conformal CQR: CV+ on the learner's quantiles."""

    name = "mapie-cross-cqr"

    def ends(self, train: Training, X_test: Array, confidence: float) -> Array:
        from mapie.regression import CrossConformalizedQuantileRegressor

        class OfAnyLearner(CrossConformalizedQuantileRegressor):  # type: ignore[misc]
            # MAPIE knows a quantile model by the name of its class.
            quantile_estimator_params = {"LearnerQuantile": {"loss_name": "loss", "alpha_name": "quantile"}}

        mapie = OfAnyLearner(self.estimator(train, confidence), confidence, cv=self.splitter(train))
        with _logging_left_alone():
            return mapie.fit_conformalize(train.X[train.scored], train.y[train.scored]).predict_interval(X_test)[1]


@contextmanager
def _logging_left_alone() -> Iterator[None]:
    """MAPIE switches the whole program's logging on when quantiles cross, unless a handler exists."""
    handler = logging.NullHandler()
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
