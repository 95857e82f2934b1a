import numpy as np
import pytest
from conformalopt import ConformalPredictor

from loobench.core.forecasting import Feed, Stream, steps_of
from loobench.core.metered import MeteredLearner
from loobench.learners import Ridge
from loobench_conformalopt import QuantileTracking, _Tracker


def test_without_delay_it_is_the_librarys_own_loop():
    scores, expected = np.abs(np.random.default_rng(0).normal(size=200)), []
    library = ConformalPredictor(0.1, "fixed", "linear", hypers={"lr": 0.03, "p_order_qt": 2, "bias": 1.0})
    library.init_active_fields()
    for score in scores:
        expected.append(library.predict())
        library.step(expected[-1], score)
    assert _Tracker.of(0.1, "fixed", 0.03, 2, 1.0).replay(scores, 1).tolist() == expected


@pytest.mark.parametrize(("horizon", "unit"), [(1, 1e-6), (6, 1e6)])
def test_it_covers_in_any_unit(horizon, unit):
    y = unit * np.random.default_rng(0).normal(size=1200)
    feed = Feed.of(QuantileTracking(forecast="given"), Stream(MeteredLearner(Ridge()), horizon, 0.1, 0, 1, 200))
    _, lower, upper = np.array(list(feed.replay(steps_of(np.zeros((1200, 1)), None), y)))[200:].T
    assert np.mean((lower <= y[200:]) & (y[200:] <= upper)) == pytest.approx(0.9, abs=0.02)
    assert np.mean(upper) == pytest.approx(1.645 * unit, rel=0.15)
