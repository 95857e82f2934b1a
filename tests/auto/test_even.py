"""``auto`` covers noisy rows and counts, and takes many levels and several cores in its stride."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_limits

from loobench import ConformalRegressor
from loobench.core.threads import at_once, sharing_cores
from loobench.methods import Auto
from loobench.methods.auto.columns import RareLevels


def intervals(X, y, n, **parameters):
    return ConformalRegressor(method=Auto(**parameters), random_state=0).fit(X[:n], y[:n]).predict_interval(X[n:]).T


@pytest.mark.slow
def test_even_covers_the_noisy_rows_that_short_gives_up():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4800, 3))
    is_noisy = X[:, 1] > 1
    y = 2 * X[:, 0] + np.where(is_noisy, 3, 0.3) * rng.normal(size=4800)
    found = {aim: intervals(X, y, 800, aim=aim) for aim in ("even", "short")}
    covered = {aim: ((low <= y[800:]) & (y[800:] <= high))[is_noisy[800:]].mean() for aim, (low, high) in found.items()}
    assert covered["even"] > max(0.82, covered["short"])
    assert np.diff(found["short"], axis=0).mean() < np.diff(found["even"], axis=0).mean()


def test_a_count_gets_whole_ends_near_its_true_quantiles():
    from scipy.stats import poisson

    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 2))
    rates = np.exp(X[:, 0] / 2 - 1)
    lower, upper = intervals(X, rng.poisson(rates), 400)
    assert (lower == 0).mean() > 0.95 and not (upper % 1).any()
    assert np.abs(upper - poisson.ppf(0.95, rates[400:])).mean() < 0.6


@pytest.mark.slow
def test_the_number_of_cores_changes_no_answer():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(460, 3))
    y, found = X[:, 0] + rng.normal(size=460), []
    for cores in (1, 2):
        with threadpool_limits(cores):
            model = ConformalRegressor(method="auto", random_state=0).fit(X[:450], y[:450])
        found.append(model.predict_interval(X[450:]))
    assert_array_equal(*found)


def test_jobs_keep_their_order_and_their_errors():
    with threadpool_limits(2), sharing_cores(1000):
        assert at_once([lambda k=k: k for k in range(5)]) == list(range(5))
        with pytest.raises(ZeroDivisionError):
            at_once([lambda: 1, lambda: 1 / 0])


@pytest.mark.parametrize("effect", [0.0, 2.0])
def test_rare_levels_become_their_effects_and_no_row_sees_its_own_response(effect):
    rng = np.random.default_rng(0)
    codes, effects = rng.integers(200, size=2000), effect * rng.normal(size=200)
    X = np.column_stack([rng.normal(size=2000), np.eye(200)[codes]])
    y = X[:, 0] + effects[codes] + rng.normal(size=2000)
    levels, encoded = RareLevels.learn(X, y[:, None], None)
    assert encoded.shape == levels(X).shape == (2000, 3)
    if effect:
        assert np.corrcoef(encoded[:, 1], effects[codes])[0, 1] > 0.95
    else:
        assert abs(np.corrcoef(encoded[:, 1], y - X[:, 0])[0, 1]) < 0.08
    assert RareLevels.learn(X[:, :20], y[:, None], None)[1].shape == (2000, 20)


def test_a_wide_table_gets_the_same_effects_without_a_matrix_of_columns_by_columns(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(150, 200)), np.eye(100)[rng.integers(100, size=150)]])
    Y = rng.normal(size=(150, 2))
    expected = RareLevels.learn(X, Y, None)[0].effects
    monkeypatch.setattr("loobench.methods.auto.columns._MOST_GRAM_COLUMNS", 0)
    assert len(expected) > 48
    assert RareLevels.learn(X, Y, None)[0].effects == pytest.approx(expected, abs=1e-9)
