"""Working on as many cores as the caller allows BLAS: on several models at once, or on the parts of many rows."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from loobench.core.arrays import blocks

Result = TypeVar("Result")
#: The environment of a process that should keep to one core.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)

# Below this, a model's time goes into Python, which only one thread can run.
_FEWEST_ROWS = 400
# Past this, a matrix product is large enough for BLAS's own threads to pay.
_MOST_ROWS_WITHOUT_BLAS = 20_000
# A part then takes a millisecond or more, beside which handing it over is nothing.
_PART_VALUES, _FEWEST_PARTS = 1 << 21, 4

_cores: ContextVar[int] = ContextVar("cores", default=1)


@cache
def _blas() -> ThreadpoolController:
    # SciPy loads a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


def _allowed_cores() -> int:
    # A BLAS that was built without threads, as cvxpy's solvers bring, says nothing of what the caller allows.
    return min((each["num_threads"] for each in _blas().info() if each.get("threading_layer") != "disabled"), default=1)


@contextmanager
def sharing_cores(rows: int) -> Iterator[None]:
    """Take BLAS's threads for ``at_once``. On small matrices, those of NumPy and SciPy only wait for each other."""
    token = _cores.set(_allowed_cores() if rows >= _FEWEST_ROWS else 1)
    try:
        with _blas().limit(limits=1 if rows <= _MOST_ROWS_WITHOUT_BLAS else None):
            yield
    finally:
        _cores.reset(token)


def at_once(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run the jobs, the first in this thread. No two may share a random generator."""
    if _cores.get() < 2 or len(jobs) < 2:
        return [job() for job in jobs]
    pool = ThreadPoolExecutor(_cores.get() - 1)
    try:
        waiting = [pool.submit(copy_context().run, job) for job in jobs[1:]]
        results = {0: jobs[0]()}
        # This thread then takes, from the end, whatever no other has begun.
        for place in range(len(jobs) - 1, 0, -1):
            if waiting[place - 1].cancel():
                results[place] = jobs[place]()
        return [results[place] if place in results else waiting[place - 1].result() for place in range(len(jobs))]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_threads(work: Callable[[slice], Result], parts: Sequence[slice]) -> Iterator[Result]:
    """Each part's result, in order. Keep large products out of such work: BLAS's threads spin long after one."""
    if len(parts) < _FEWEST_PARTS or (cores := _allowed_cores()) == 1:
        yield from map(work, parts)
        return
    with ThreadPoolExecutor(cores) as pool:
        yield from pool.map(work, parts)


def over_rows(work: Callable[[slice], Result], rows: int, columns: int) -> list[Result]:
    """The results for consecutive parts of a matrix. The parts do not depend on the number of cores."""
    if rows * columns <= _PART_VALUES:
        return [work(slice(None))]
    return list(in_threads(work, blocks(rows, max(1, _PART_VALUES // columns))))
