"""The checks of a forecasting method. A long-run bound holds for every sequence, so they need no statistics."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from loobench.core.arrays import Array
from loobench.core.forecasting import NO_FORECAST, Feed, Forecast, ForecastingMethod, Step, Stream
from loobench.core.learner import Learner
from loobench.core.metered import MeteredLearner
from loobench.core.method import guarantee_of
from loobench.core.question import Question

_LEVEL = 0.1
_HORIZONS = (1, 6, 24)
# A bound of 200 misses too many is passed in so many steps by a method that misses 0.17 of them.
_STEPS = 3000
# A method that claims no bound is only described, and a short series does for that and for the other checks.
_FEW_STEPS, _WARM_UP = 300, 100
# The adversary chases no end beyond this, so that nothing overflows.
_FARTHEST = 1e30

#: Takes the step, a draw of standard normal noise, and the forecast that was made for the step; gives its response.
Responses = Callable[[int, float, Forecast], float]


def _just_outside(step: int, noise: float, forecast: Forecast) -> float:
    """Beyond the nearer end, wherever there is a finite one."""
    ends = [(abs(end), end, side) for end, side in ((forecast.lower, -1), (forecast.upper, 1)) if abs(end) < _FARTHEST]
    if not ends:
        return noise
    size, end, side = min(ends)
    return end + side * (0.01 + 1e-6 * size)


def _just_inside(step: int, noise: float, forecast: Forecast) -> float:
    """Within any set that is not empty, which tests a bound from below."""
    return min(max(noise, forecast.lower), forecast.upper) if forecast.lower <= forecast.upper else noise


SEQUENCES: dict[str, Responses] = {
    "noise that jumps tenfold": lambda step, noise, _: noise * 10.0 ** (step // 200 % 2),
    "noise that keeps growing": lambda step, noise, _: noise * 1.01**step,
    "a constant stretch, then noise": lambda step, noise, _: noise if step % 1000 >= 200 else 0.0,
    "each response just outside its set": _just_outside,
    "each response inside its set": _just_inside,
}


@dataclass(frozen=True)
class _Subject:
    method: ForecastingMethod
    learner: Learner
    horizon: int

    def play(self, sequence: Responses, steps: int, horizon: int) -> list[tuple[Forecast, float]]:
        """Each step's forecast and response. The one covariate is noise that says nothing."""
        feed = Feed.of(self.method, Stream(MeteredLearner(self.learner), horizon, _LEVEL, 0, 1, _WARM_UP))
        draws, played = np.random.default_rng(0).standard_normal((steps, 2)), []
        for step, draw in enumerate(draws):
            forecast = feed.ask(Step(draw[1:]))
            played.append((forecast, sequence(step, float(draw[0]), forecast)))
            feed.record(played[-1][1])
        return played

    def numbers(self, shock: float = 0.0) -> Array:
        """The answers on noise, of which the responses within the last step's horizon get a shock."""
        first = _FEW_STEPS - self.horizon
        played = self.play(lambda step, noise, _: noise + shock * (step >= first), _FEW_STEPS, self.horizon)
        return np.array([forecast for forecast, _ in played])

    def shapes(self) -> tuple[str, str]:
        self.numbers()
        return "pass", "one well-formed forecast per step"

    def determinism(self) -> tuple[str, str]:
        if np.array_equal(self.numbers(), self.numbers(), equal_nan=True):
            return "pass", "two runs with one seed agree"
        return "fail", "two runs with one seed differ; draw all randomness from stream.seed"

    def look_ahead(self) -> tuple[str, str]:
        if np.array_equal(self.numbers(), self.numbers(shock=100.0), equal_nan=True):
            return "pass", "no answer changes with the responses that are not yet due"
        return "fail", "an answer changes with responses that are not yet due, or with an earlier run"

    def adversary(self, horizon: int) -> tuple[str, str]:
        label = guarantee_of(self.method, self.learner).label
        if label in ("exact", "probabilistic"):
            return "fail", f"it is labelled {label}, which no method can be on every sequence; the most is long-run"
        is_claimed = label == "long-run"
        if is_claimed and self.method.miss_range(_LEVEL, horizon, _STEPS) is None:
            return "fail", "it is labelled long-run, and its miss_range states no bound"
        rates = {}
        for name, sequence in SEQUENCES.items():
            played = self.play(sequence, _STEPS if is_claimed else _FEW_STEPS, horizon)
            misses = [forecast.misses(response) for forecast, response in played if _is_answer(forecast)]
            if is_claimed and (breach := self._breach(misses, horizon)):
                return "fail", f"with {name}, {breach}"
            rates[name] = sum(misses) / max(len(misses), 1)
        worst = max(rates, key=rates.__getitem__)
        found = f"at level {_LEVEL}, it misses at most {rates[worst]:.3f}, with {worst}"
        if is_claimed:
            return "pass", f"its bound holds at each of {_STEPS:,} steps of {len(rates)} sequences; {found}"
        return "note" if rates[worst] > 2 * _LEVEL else "pass", f"it claims no bound ({label}); {found}"

    def _breach(self, misses: list[bool], horizon: int) -> str | None:
        for steps, count in enumerate(np.cumsum(misses).tolist(), 1):
            fewest, most = self.method.miss_range(_LEVEL, horizon, steps) or (0, steps)
            if not fewest <= count <= most:
                return (
                    f"it misses {count} of the first {steps} steps at level {_LEVEL}, where its bound allows "
                    f"{max(math.ceil(fewest), 0)} to {math.floor(most)}"
                )
        return None


def _is_answer(forecast: Forecast) -> bool:
    return not math.isnan(forecast.prediction) or forecast[1:] != NO_FORECAST[1:]


class ForecastingQuestion(Question):
    def own_checks(self, method: Any, learner: Learner) -> dict[str, Callable[[], Any]]:
        subject = _Subject(method, learner, self.task.horizon)
        horizons = sorted({*_HORIZONS, self.task.horizon})
        return {
            "shapes": subject.shapes,
            "determinism": subject.determinism,
            "look-ahead": subject.look_ahead,
            **{f"adversary, h = {horizon}": partial(subject.adversary, horizon) for horizon in horizons},
        }
