"""Linear quantile tracking (Areces, Mohri, Hashimoto and Duchi 2025) from ``conformalopt``, as a loobench plugin."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from loobench import Array, ControllerMethod, Forecast, Method, Stream, hookimpl

# Scores are in units of the mean absolute error, so this stands for the library's grid over ten powers of ten.
_RATES, _ORDERS, _BIASES = (0.003, 0.01, 0.03, 0.1, 0.3), (0, 1, 2), (1.0, 3.0)
# As the library's own search does, prefer settings that come this near the target.
_COVERAGE_GAP = 0.01
_FEWEST_ERRORS, _MOST_ERRORS = 50, 500


class QuantileTracking(ControllerMethod):
    """Tracks the quantile of the next absolute error as a linear function of the last ones.

    Its step, order and bias are chosen on the errors before the first judged step, under the same delay.

    Parameters
    ----------
    steps
        Whether the step is ``fixed``, or ``decaying`` as time to the power −0.6.
    """

    name = "conformalopt"
    guarantee_note = "its long-run bound assumes bounded scores, and no delay"

    steps: Literal["fixed", "decaying"] = "decaying"

    def controller(self, stream: Stream) -> "_Tracking":
        return _Tracking(self.steps, stream)


class _Issued(NamedTuple):
    quantile: float
    features: Array


@dataclass
class _Tracker:
    predictor: Any

    @classmethod
    def of(cls, alpha: float, steps: str, rate: float, order: int, bias: float) -> "_Tracker":
        from conformalopt import ConformalPredictor

        # After a hundred steps, a decaying step has fallen to the fixed one.
        hypers = {"lr": rate * (100**0.6 if steps == "decaying" else 1), "p_order_qt": order, "bias": bias}
        predictor = ConformalPredictor(alpha, steps, "linear", hypers=hypers)
        predictor.init_active_fields()
        return cls(predictor)

    def issue(self) -> _Issued:
        return _Issued(float(self.predictor.predict()), self.predictor.get_covariate())

    def learn(self, score: float, issued: _Issued) -> None:
        # The library knows no delay, and would take the gradient at today's features.
        self.predictor.get_covariate = lambda: issued.features
        self.predictor.step(issued.quantile, score)
        del self.predictor.get_covariate

    def replay(self, scores: Array, horizon: int) -> Array:
        """The quantile that it would have issued for each score. It has then learnt them all."""
        issued: list[_Issued] = []
        for step in range(len(scores) + horizon):
            if step >= horizon:
                self.learn(scores[step - horizon], issued[step - horizon])
            if step < len(scores):
                issued.append(self.issue())
        return np.array([each.quantile for each in issued])


@dataclass
class _Tracking:
    steps: str
    stream: Stream
    errors: list[float] = field(default_factory=list)
    tracker: _Tracker | None = None
    unit: float = 1.0
    asked: int = 0

    def issue(self, prediction: float) -> tuple[Forecast, _Issued | None]:
        self.asked += 1
        is_judged = self.asked + self.stream.horizon > self.stream.warm_up
        if self.tracker is None and is_judged and len(self.errors) >= _FEWEST_ERRORS:
            errors = np.array(self.errors[-_MOST_ERRORS:])
            self.unit = float(errors.mean()) or 1.0
            self.tracker = self._tuned(errors / self.unit)
        if self.tracker is None:
            return Forecast(prediction, -math.inf, math.inf), None
        issued = self.tracker.issue()
        # An empty set would have an infinite interval score, and a point has not.
        radius = max(issued.quantile, 0.0) * self.unit
        return Forecast(prediction, prediction - radius, prediction + radius), issued

    def learn(self, response: float, issued: Forecast, memo: _Issued | None) -> None:
        error = abs(response - issued.prediction)
        if self.tracker is None:
            self.errors.append(error)
        else:
            self.tracker.learn(error / self.unit, memo or self.tracker.issue())

    def _tuned(self, scores: Array) -> _Tracker:
        alpha, tried = self.stream.alpha, []
        for settings in product(_RATES, _ORDERS, _BIASES):
            tracker = _Tracker.of(alpha, self.steps, *settings)
            # The first fifth only shows how far from its answer the tracker starts.
            excess = (scores - tracker.replay(scores, self.stream.horizon))[len(scores) // 5 :]
            pinball = np.maximum((1 - alpha) * excess, -alpha * excess).mean()
            tried.append((abs((excess > 0).mean() - alpha) > _COVERAGE_GAP, pinball, tracker))
        return min(tried, key=lambda each: each[:2])[2]


@hookimpl
def loobench_methods() -> list[type[Method]]:
    return [QuantileTracking]
