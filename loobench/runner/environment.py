"""The environment of a process that times trials, which is the same wherever it is started."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)
#: A Dask nanny sets this, even in the process that makes a local cluster. With any value, glibc hands large arrays
#: back to the system when they are freed, and each new one then costs its page faults.
NOT_INHERITED = ("MALLOC_TRIM_THRESHOLD_",)

_lock = threading.Lock()


@contextmanager
def withheld_variables() -> Iterator[None]:
    """Hide ``NOT_INHERITED`` while a process starts, since loky can add to its environment but not take from it."""
    with _lock:
        hidden = {name: os.environ.pop(name) for name in NOT_INHERITED if name in os.environ}
        try:
            yield
        finally:
            os.environ.update(hidden)
