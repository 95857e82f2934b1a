"""What the metric counts. How much memory loobench's own methods take is for the benchmarks to say."""

import ctypes
import sys

import numba
import numpy as np
import pytest

from loobench.metrics.memory import peak_bytes
from support.runs import store_run, write_mean_suite, write_suite

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="calls the C library")
BYTES = 64_000_000


def in_c():
    library = ctypes.CDLL(None)
    library.malloc.restype = ctypes.c_void_p
    block = ctypes.c_void_p(library.malloc(BYTES))
    ctypes.memset(block, 1, BYTES)
    library.free(block)


@pytest.mark.parametrize("work", [lambda: np.ones(BYTES // 8), numba.njit(lambda: np.ones(BYTES // 8).sum()), in_c])
def test_an_allocation_counts_once_whoever_makes_it(work):
    work()
    assert peak_bytes(lambda: [work() is None for _ in range(3)]) == pytest.approx(BYTES, rel=0.05)


@pytest.mark.slow
def test_a_suite_measures_it_for_any_task_and_off_the_counts(here):
    write_mean_suite("np.ones(1_000_000)", metrics='"peak-memory"')
    results = store_run()[0].results
    assert results["peak_memory"].to_numpy() == pytest.approx(8e6, rel=0.01)
    assert (results["fits"] == 1).all()
    write_suite(task='"screening"', datasets='"candidates"', methods='"cfbh"', metrics='"peak-memory"')
    assert (store_run(out="other")[0].results["peak_memory"] > 0).all()
