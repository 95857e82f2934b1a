"""MAPIE's split methods whose widths follow the prediction."""

from typing import Any

import numpy as np

from loobench import Array, Training
from loobench_mapie.methods import HeldOut

#: How far below the least response the gamma score's zero may lie, in standard deviations of the response.
_DEPTHS = (0.01, 0.1, 0.3, 1.0, 3.0, 30.0)
#: Predictions are raised to this quantile of the responses, which keeps them above the zero.
_FLOOR_QUANTILE = 0.02
_TUNING_FOLDS = 3
_MISSES_FOR_A_SLOPE = 1.8


def _model_of(train: Training, rows: Any) -> Any:
    return train.learner.fit(train.X[rows], train.y[rows], train.seed)


class MapieGamma(HeldOut):
    """Split conformal regression under MAPIE's gamma score, the residual over the prediction.

    That score needs a positive response, and a table's may be centred. So the zero is tuned on the fitting rows.

    Parameters
    ----------
    symmetric
        Whether one limit serves both ends. Otherwise each tail gets alpha / 2, as is MAPIE's default.
    """

    name = "mapie-gamma"

    symmetric: bool = True

    def ends(self, train: Training, X_test: Array, confidence: float) -> Array:
        from mapie.conformity_scores import GammaConformityScore
        from mapie.regression import SplitConformalRegressor

        from loobench_mapie.adapter import FirstColumn

        class AnyResponse(GammaConformityScore):  # type: ignore[misc]
            def _check_observed_data(self, y: Array) -> None:
                """A calibration row below the zero has a score like any other."""

        kept, held_out = self._split(train)
        model, y = _model_of(train, kept), train.y[kept]
        floor = float(np.quantile(y, _FLOOR_QUANTILE))
        zero = self._tuned_zero(train, kept, floor, 1 - confidence)

        def above_zero(X: Array) -> Array:
            return (np.maximum(model.predict(X), floor) - zero)[:, None]

        regressor = FirstColumn().fit(y[:, None], y)
        mapie = SplitConformalRegressor(regressor, confidence, AnyResponse(sym=self.symmetric), prefit=True)
        mapie.conformalize(above_zero(train.X[held_out]), train.y[held_out] - zero)
        return zero + mapie.predict_interval(above_zero(X_test), allow_infinite_bounds=True)[1]

    def _tuned_zero(self, train: Training, rows: Any, floor: float, alpha: float) -> float:
        """The one with the least interval score over cross-validated predictions."""
        y, predictions = train.y[rows], np.empty(len(rows))
        folds = np.random.default_rng(train.seed).permutation(len(rows)) % _TUNING_FOLDS
        for fold in range(_TUNING_FOLDS):
            predictions[folds == fold] = _model_of(train, rows[folds != fold]).predict(train.X[rows[folds == fold]])
        predictions = np.maximum(predictions, floor)

        def interval_score(zero: float) -> float:
            scores = (y - predictions) / (predictions - zero)
            if self.symmetric:
                limits = np.array([-1, 1]) * np.quantile(np.abs(scores), 1 - alpha)
            else:
                limits = np.quantile(scores, [alpha / 2, 1 - alpha / 2])
            lower, upper = predictions + np.outer(limits, predictions - zero)
            return float(np.mean(upper - lower + 2 / alpha * np.maximum(np.maximum(lower - y, y - upper), 0)))

        return min((float(y.min() - depth * (y.std() or 1.0)) for depth in _DEPTHS), key=interval_score)


class MapieConditional(HeldOut):
    """Conditional calibration (Gibbs, Cherian and Candès 2025): the limit is linear in the prediction."""

    name = "mapie-conditional"

    def ends(self, train: Training, X_test: Array, confidence: float) -> Array:
        from mapie.conditional_conformal_prediction import ConditionalSplitConformalRegressor

        from loobench_mapie.adapter import FirstColumn

        kept, held_out = self._split(train)
        model, y = _model_of(train, kept), train.y[kept]
        # A prediction far beyond the others would get an infinite interval.
        own = model.predict(train.X[kept])
        low, high = np.quantile(own, [0.05, 0.95])

        def scaled(predictions: Array) -> Array:
            return (np.clip(predictions, low, high) - low) / ((high - low) or 1.0)

        # So would either end of the range, unless some calibration rows near it can be missed. Then no slope is fitted.
        share = scaled(own).mean()
        has_slope = min(share, 1 - share) * len(held_out) * (1 - confidence) >= _MISSES_FOR_A_SLOPE

        def feature_map(predictions: Array) -> Array:
            return np.column_stack([np.ones(len(predictions)), *([scaled(predictions[:, 0])] if has_slope else [])])

        mapie = ConditionalSplitConformalRegressor(feature_map, FirstColumn().fit(y[:, None], y), confidence)
        mapie.conformalize(model.predict(train.X[held_out])[:, None], train.y[held_out])
        return mapie.predict_interval(model.predict(X_test)[:, None], allow_infinite_bounds=True)[1]
