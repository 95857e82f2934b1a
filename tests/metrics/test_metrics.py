import math

import numpy as np
import pytest

from loobench import Outcome, PredictionSets
from loobench.registry import Registry


def value(name, y, answer, X=None, **parameters):
    outcome = Outcome(X, np.array(y, dtype=float), 0.2, 0, answer, np.zeros(len(y)))
    return Registry().create("metric", name, parameters).compute(outcome)


def test_interval_metrics_by_hand():
    finite = PredictionSets.between([0, 0, 0, 0], [2, 2, 2, 6])
    y = [1, 2, -1, 9]
    assert [value(name, y, finite) for name in ("coverage", "length", "winkler")] == [0.5, 3, 3 + 10 * (1 + 3) / 4]
    awkward = PredictionSets.between([0, 1, 1, -np.inf], [2, 0, 0, 0])
    assert [value(name, y, awkward) for name in ("infinite-share", "empty-share", "length")] == [0.25, 0.5, math.inf]


def test_screening_metrics_by_hand():
    y, selected = [1, 1, 1, 1, 0], np.array([True, False, False, False, True])
    assert (value("fdp", y, selected), value("power", y, selected)) == (0.5, 0.25)
    assert value("fdp", y, np.zeros(5, dtype=bool)) == 0
    assert math.isnan(value("power", [0] * 5, selected))


@pytest.mark.slow
def test_the_worst_slab_finds_a_badly_covered_region_and_invents_none():
    rng, sets, even = np.random.default_rng(0), PredictionSets.between(np.zeros(400), np.ones(400)), []
    for _ in range(60):
        X = rng.standard_normal((400, 2))
        even.append(value("worst-slab-coverage", 5 * (rng.random(400) < 0.2), sets, X))
    assert np.mean(even) == pytest.approx(0.8, abs=4 * np.std(even) / np.sqrt(60))
    assert value("worst-slab-coverage", 5 * (X[:, 0] > 0.7), sets, X) < 0.3
