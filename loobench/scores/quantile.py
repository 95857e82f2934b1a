"""The score of conformalized quantile regression."""

import numpy as np

from loobench.core.arrays import Array
from loobench.core.metered import MeteredModel
from loobench.core.score import IntervalScore
from loobench.core.sets import PredictionSets


class Quantile(IntervalScore):
    """How far y lies outside two estimated quantiles (Romano, Patterson and Candès 2019). A set can be empty."""

    name = "quantile"
    needs = "quantiles"
    depends_on_level = True

    def outputs(self, model: MeteredModel, X: Array, alpha: float) -> Array:
        return model.quantiles(X, (alpha / 2, 1 - alpha / 2))

    def values(self, y: Array, outputs: Array) -> Array:
        low, high = outputs
        return np.maximum(low - y, y - high)

    def sets(self, outputs: Array, limits: Array) -> PredictionSets:
        low, high = outputs
        lower, upper = low - limits, high + limits
        # A set of one point must not round to an empty one.
        is_point = np.isclose(lower, upper, rtol=0, atol=1e-13 * (np.abs(low) + np.abs(high)))
        return PredictionSets.between(np.where(is_point, np.minimum(lower, upper), lower), upper)
