"""Simulated series, each of which breaks exchangeability in one way."""

import math
from abc import abstractmethod
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from loobench.core.arrays import Array
from loobench.core.dataset import Dataset, Sample
from loobench.core.guarantee import RowStructure

_DEFAULT_STEPS = 1000


class _Simulated(Dataset):
    """An autoregression of order 1, whose mean and noise may change over time.

    Parameters
    ----------
    persistence
        The share of a departure from the mean that is left a step later.
    """

    persistence: Annotated[float, Field(gt=-1, lt=1)] = 0.7

    @abstractmethod
    def _mean_and_noise(self, n: int, draws: Array) -> tuple[Array, Array]:
        """Each step's mean and innovation, from standard normal draws, of which the first ``n`` are not judged."""

    def row_structure(self) -> RowStructure:
        return "ordered"

    def sizes(self, n: int | None, m: float | None) -> tuple[int, int]:
        return super().sizes(n or _DEFAULT_STEPS, m or _DEFAULT_STEPS)

    def sample(self, n: int, m: int, rng: np.random.Generator) -> Sample:
        mean, departures = self._mean_and_noise(n, rng.standard_normal(n + m))
        for step in range(1, n + m):
            departures[step] += self.persistence * departures[step - 1]
        y = mean + departures
        return Sample(np.empty((n, 0)), y[:n], np.empty((m, 0)), y[n:])


class ChangePoint(_Simulated):
    """A series whose mean and noise jump a third of the way through the judged steps, and return after two thirds.

    Parameters
    ----------
    shift
        The jump of the mean.
    factor
        The noise's standard deviation in between. Otherwise it is 1.
    """

    name = "change-point"

    shift: float = 5.0
    factor: PositiveFloat = 3.0

    def _mean_and_noise(self, n: int, draws: Array) -> tuple[Array, Array]:
        is_between = 3 * (np.arange(len(draws)) - n) // (len(draws) - n) == 1
        return self.shift * is_between, draws * np.where(is_between, self.factor, 1.0)


class Drift(_Simulated):
    """A series with a season of 12 steps, whose level, season and noise grow steadily.

    Parameters
    ----------
    growth
        The factor by which all three have grown at the last step.
    """

    name = "drift"

    growth: PositiveFloat = 5.0

    def _mean_and_noise(self, n: int, draws: Array) -> tuple[Array, Array]:
        steps = np.arange(len(draws))
        sizes = self.growth ** (steps / len(draws))
        return sizes * (20 + 3 * np.sin(2 * np.pi * steps / 12)), sizes * draws


class Volatility(_Simulated):
    """A series whose noise is GARCH(1, 1) of variance 1, so that calm and wild stretches alternate.

    Parameters
    ----------
    reaction
        The weight of the last squared innovation in the next variance.
    memory
        The weight of the last variance.
    """

    name = "volatility"

    reaction: Annotated[float, Field(ge=0)] = 0.15
    memory: Annotated[float, Field(ge=0)] = 0.83

    @model_validator(mode="after")
    def _is_stationary(self) -> Self:
        if self.reaction + self.memory >= 1:
            raise ValueError("reaction and memory must add up to less than 1")
        return self

    def _mean_and_noise(self, n: int, draws: Array) -> tuple[Array, Array]:
        innovations, variance = np.empty(len(draws)), 1.0
        for step, draw in enumerate(draws):
            innovations[step] = math.sqrt(variance) * draw
            variance = 1 + self.reaction * (innovations[step] ** 2 - 1) + self.memory * (variance - 1)
        return np.zeros(len(draws)), innovations
