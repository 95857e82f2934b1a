"""Work that is shared among threads gives what one thread gives, and what NumPy does."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from loobench import ConformalRegressor
from loobench.core import arrays, threads
from loobench.core.arrays import LastResult
from loobench.learners import RLM, KernelRLM
from loobench.learners.convex.huber.solver import weighted_gram
from loobench.methods import FullExact, LeaveOneOutStable
from loobench.numerics.rowwise import row_dots, whitened_squared_norms


@pytest.fixture
def use_cores(monkeypatch):
    """Cut even a small matrix into many parts, and return what sets the number of cores."""
    monkeypatch.setattr(threads, "_PART_VALUES", 90)
    monkeypatch.setattr(arrays, "CHUNK_VALUES", 400)
    return lambda cores: monkeypatch.setattr(threads, "_allowed_cores", lambda: cores)


@pytest.mark.parametrize(("cores", "leaves_the_caller"), [(1, False), (3, True)])
def test_parts_cover_the_rows_in_order_and_leave_the_caller_only_with_cores_to_spare(
    use_cores, cores, leaves_the_caller
):
    use_cores(cores)
    found = threads.over_rows(lambda rows: (np.arange(200)[rows], threading.get_ident()), 200, 7)
    parts, workers = zip(*found, strict=True)
    assert len(parts) > 4
    assert np.array_equal(np.concatenate(parts), np.arange(200))
    assert (threading.get_ident() not in workers) == leaves_the_caller


@pytest.mark.parametrize(("layer", "cores"), [("pthreads", 1), ("disabled", 4)])
def test_the_lowest_limit_of_any_blas_holds_unless_that_one_has_no_threads(monkeypatch, layer, cores):
    libraries = [{"num_threads": 4}, {"num_threads": 1, "threading_layer": layer}]
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(info=lambda: libraries))
    assert threads._allowed_cores() == cores


def test_a_fault_in_a_thread_reaches_the_caller(use_cores):
    use_cores(3)
    with pytest.raises(ZeroDivisionError):
        threads.over_rows(lambda rows: 1 / (rows.start - 12), 200, 7)


def test_passes_over_rows_agree_with_numpy(use_cores):
    use_cores(3)
    rng = np.random.default_rng(0)
    X, vector, weights = rng.standard_normal((203, 7)), rng.standard_normal(7), rng.random(203)
    gram = X.T * weights @ X
    np.testing.assert_allclose(row_dots(X, vector), X @ vector)
    np.testing.assert_allclose(np.tril(weighted_gram(X, weights)), np.tril(gram))
    norms = np.einsum("ij,ji->i", X, np.linalg.solve(gram, X.T))
    np.testing.assert_allclose(whitened_squared_norms(X, np.linalg.cholesky(gram)), norms)


@pytest.mark.parametrize("method", [LeaveOneOutStable(), FullExact()], ids=lambda method: method.name)
@pytest.mark.parametrize("learner", [RLM(l2=0.05), KernelRLM(l2=0.05)], ids=lambda learner: learner.name)
def test_intervals_do_not_depend_on_the_parts_or_the_cores(request, learner, method):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((900, 5))
    y = X[:150, 0] + rng.standard_t(3, 150)

    def intervals():
        model = ConformalRegressor(learner, method, prepare=False, auto_check=False)
        return model.fit(X[:150], y).predict_interval(X[150:])

    whole, by_cores = intervals(), {}
    for cores in (1, 3):
        request.getfixturevalue("use_cores")(cores)
        by_cores[cores] = intervals()
    assert np.array_equal(by_cores[1], by_cores[3])
    np.testing.assert_allclose(by_cores[3], whole, rtol=1e-7, atol=1e-9)


def test_a_remembered_result_is_not_given_for_rows_that_have_changed_in_place():
    calls = []
    total = LastResult(lambda X: calls.append(1) or X.sum())
    X = np.ones((3, 2))
    assert (total(X), total(X.copy()), len(calls)) == (6, 6, 1)
    X[0, 0] = 2
    assert total(X) == 7
