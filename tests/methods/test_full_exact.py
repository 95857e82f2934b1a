"""full-exact against refits that share no code with it."""

import tracemalloc
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loobench import ConformalRegressor, Sample
from loobench.learners import RLM, SGD, Boosting, GaussianProcess, KernelRLM, Ridge
from loobench.methods import Full, FullExact, LeaveOneOutStable
from loobench.scores import Normalized
from loobench.testing import rotation_test
from support import plain
from support.problems import awkward_regressions, regression, sets_of, training

pytestmark = pytest.mark.filterwarnings("ignore::loobench.LoobenchWarning")
ALPHA = 0.2
HARD = ["plain", "outliers", "leverage", "duplicates", "wide", "collinear"]


def hard(name, n=24, m=3, seed=0):
    data = regression(n, 30 if name == "wide" else 3, m, seed)
    X, y = np.vstack([data.X, data.X_test]), np.append(data.y, data.y_test)
    if name == "outliers":
        y[::4] *= 40
    elif name == "leverage":
        X[[0, -1]] *= 20
    elif name == "duplicates":
        X, y = X[np.arange(n + m) % 7], y[np.arange(n + m) % 7]
    elif name == "collinear":
        X = X[:, :1] + 1e-4 * X
    return Sample(X[:n], y[:n], X[n:], y[n:])


def inverted(matrix):
    """Gauss and Jordan's elimination in whole fractions, so that the reference has no rounding of its own."""
    size = len(matrix)
    rows = np.hstack([matrix, np.eye(size, dtype=int).astype(object)])
    for k in range(size):
        rows[k] = rows[k] / rows[k, k]
        others = np.arange(size) != k
        rows[others] -= np.outer(rows[others, k], rows[k])
    return rows[:, size:]


def ridge_refit(X, l2):
    """I − the hat matrix of the fit on these rows, exactly."""
    X = np.vectorize(Fraction)(X)
    penalty = len(X) * Fraction(l2)
    identity = np.eye(len(X), dtype=int).astype(object)
    if X.shape[1] > len(X):
        return penalty * inverted(X @ X.T + penalty * identity)
    return identity - X @ inverted(X.T @ X + penalty * identity[: X.shape[1], : X.shape[1]]) @ X.T


def assert_ends(pieces, is_kept):
    """Each end lies within 1e-6 of the true one, or for a very wide set within a millionth of its width."""
    width = pieces[-1][1] - pieces[0][0]
    tolerance = 1e-6 * max(1.0, width / 100) if np.isfinite(width) else 1e-6
    for low, high in pieces:
        for end, outwards in ((low, -1), (high, 1)):
            if np.isfinite(end):
                assert not is_kept(end + outwards * 1e-12 * max(1, abs(end)))
                assert is_kept(end - outwards * tolerance) or high - low < 2 * tolerance
    finite = np.ravel(pieces)[np.isfinite(pieces).ravel()]
    for response in np.linspace(-3, 3, 14) * max([1.0, *np.abs(finite)]):
        assert is_kept(response) == any(low <= response <= high for low, high in pieces)


def acceptance(residual_maker, y, score, pilot=0, spreads=1):
    def is_kept(response):
        responses = np.array([*map(Fraction, y), Fraction(response)]) if residual_maker.dtype == object else None
        squares = (residual_maker @ (np.append(y, response) if responses is None else responses)) ** 2
        scores = squares / (residual_maker.diagonal() if score == "studentized" else spreads**2)
        return scores[-1] <= plain.quantile(scores[pilot:-1], ALPHA)

    return is_kept


@pytest.mark.parametrize("score", ["absolute", "studentized"])
@pytest.mark.parametrize("l2", [1e-6, 0.05])
@pytest.mark.parametrize("problem", HARD)
def test_ridges_ends_agree_with_exact_refits(problem, l2, score):
    data = hard(problem, n=12 if problem == "wide" else 24)
    sets = sets_of(FullExact(score=score), Ridge(l2=l2), data, ALPHA)
    for row, x in enumerate(data.X_test):
        assert_ends(sets[row], acceptance(ridge_refit(np.vstack([data.X, x]), l2), data.y, score))


@pytest.mark.parametrize("score", ["absolute", "studentized", Normalized(spread="ridge")], ids=str)
@pytest.mark.parametrize("problem", ["plain", "outliers", "leverage", "wide"])
def test_the_gaussian_process_agrees_with_plain_solves(problem, score):
    data, method = hard(problem, n=60), FullExact(score=score)
    train = training(GaussianProcess(), data)
    kernel, sets = train.learner.component.kernel, sets_of(method, GaussianProcess(), data, ALPHA)
    assert train.pilot == 30
    for row, x in enumerate(data.X_test):
        X = np.vstack([train.X, x])
        maker = kernel.noise * np.linalg.inv(kernel(X, X) + kernel.noise * np.eye(61))
        spreads = method.scoring(train).scorer.spreads(X) if isinstance(score, Normalized) else 1
        is_kept = acceptance(maker, train.y - kernel.mean, score, 30, spreads)
        assert_ends(sets[row], lambda response, is_kept=is_kept: is_kept(response - kernel.mean))


def test_sets_of_several_pieces_and_unbounded_ones():
    data = regression(12, 2, 300, seed=3)
    data = replace(data, X_test=8 * data.X_test)
    sets = sets_of(FullExact(), Ridge(l2=1e-3), data, ALPHA)
    several, unbounded = np.flatnonzero((~np.isnan(sets.lower)).sum(axis=1) > 1), np.isinf(sets.lengths())
    assert min(len(several), unbounded.sum()) >= 3
    for row in [*several[:5], *np.flatnonzero(unbounded)[:3]]:
        assert_ends(sets[row], acceptance(ridge_refit(np.vstack([data.X, data.X_test[row]]), 1e-3), data.y, "absolute"))


@pytest.mark.parametrize("score", ["absolute", "studentized"])
@given(awkward_regressions(), st.sampled_from([1e-4, 0.01, 2.0]))
def test_awkward_problems_agree_with_plain_solves(score, data, l2):
    sets = sets_of(FullExact(score=score), Ridge(l2=l2), data, ALPHA)
    for row, x in enumerate(data.X_test):
        X = np.vstack([data.X, x])
        maker = np.linalg.inv(X @ X.T / (len(X) * l2) + np.eye(len(X)))
        is_kept, (lower, upper) = acceptance(maker, data.y, score), sets.hull()[row]
        for response in np.random.default_rng(row).standard_cauchy(20):
            if np.nanmin(np.abs([sets.lower[row], sets.upper[row]] - response)) > 1e-4:
                assert is_kept(response) == any(low <= response <= high for low, high in sets[row]), (lower, upper)


@pytest.mark.parametrize("score", ["absolute", "studentized", Normalized(spread="ridge")], ids=str)
def test_following_only_a_band_of_many_rows_loses_nothing(score):
    data = regression(3000, 5, 12)
    data.X_test[:4] *= np.array([[0], [3], [10], [30]])
    sets = sets_of(FullExact(score=score), Ridge(intercept=True), data)
    searched = sets_of(Full(score=score, search="root", tolerance=1e-10), Ridge(intercept=True), data)
    np.testing.assert_allclose(sets.hull(), searched.hull(), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("learner", [RLM(l2=1e-3), KernelRLM(l2=1e-3), Ridge()], ids=lambda learner: learner.name)
@pytest.mark.parametrize("score", ["absolute", Normalized(spread="ridge")], ids=["absolute", "normalized"])
def test_it_is_root_search_from_one_fit_and_lies_within_loo_stab(learner, score):
    data = hard("outliers", n=80, m=6)
    exact = sets_of(FullExact(score=score), learner, data).hull()
    searched = sets_of(Full(score=score, search="root", tolerance=1e-10), learner, data).hull()
    np.testing.assert_allclose(exact, searched, atol=1e-6)
    if not isinstance(learner, Ridge):
        assert ((sets_of(LeaveOneOutStable(score=score), learner, data).hull() - exact) * [-1, 1] >= 0).all()
    train = training(learner, data)
    FullExact().fit(train)
    assert train.learner.counts.fits == 1


@pytest.mark.parametrize("problem", HARD)
@pytest.mark.parametrize(
    ("learner", "score"),
    [
        *((Ridge(l2=l2), score) for l2 in (1e-6, 0.05) for score in ("absolute", "studentized")),
        *((GaussianProcess(), score) for score in ("absolute", "studentized")),
        *((kind(l2=l2), "absolute") for kind in (RLM, KernelRLM) for l2 in (1e-6, 0.05)),
    ],
    ids=lambda value: f"{value.name}-{getattr(value, 'l2', '')}" if hasattr(value, "name") else value,
)
def test_the_rotation_count_is_exactly_the_rank(learner, score, problem):
    data = hard(problem, n=29)
    found = rotation_test(FullExact(score=score), learner, data.X, data.y, ALPHA)
    assert found.passed if problem == "duplicates" else found.covered == found.needed


@pytest.mark.parametrize(
    ("learner", "score", "reason"),
    [
        (SGD(), "absolute", "learner 'sgd' has no exact path, which full-exact needs"),
        (Boosting(), "quantile", "no exact path"),
        (RLM(), "studentized", "offers no leverages"),
        (Ridge(), "quantile", "a residual's size over a spread"),
        (Ridge(response_range=(0, 1)), "absolute", "clips responses"),
    ],
)
def test_what_it_cannot_serve_is_refused_with_a_reason(learner, score, reason):
    assert reason in FullExact(score=score).obstacle(learner)


def test_a_subclass_with_a_fit_of_its_own_does_not_inherit_the_path():
    class Shifted(RLM):
        def fit(self, X, y, seed=0):
            return super().fit(X, y + 1, seed)

    class Renamed(RLM):
        name = "renamed"

    assert "no exact path" in FullExact().obstacle(Shifted())
    assert FullExact().obstacle(Renamed()) is None


@pytest.mark.parametrize(("learner", "n"), [(Ridge(), 30_000), (GaussianProcess(steps=1), 300)], ids=["ridge", "gp"])
def test_no_matrix_of_all_pairs_is_held(learner, n):
    data = regression(n, 3, 30_000)
    model = ConformalRegressor(learner, "full-exact", prepare=False, random_state=0).fit(data.X, data.y)
    model.predict_sets(data.X_test[:1])
    tracemalloc.start()
    sets = model.predict_sets(data.X_test)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    assert sets.contains(data.y_test).mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / (n / 2)) + 0.006)
