"""Keeping compiled code on disk. The cache only ever saves time: whatever is wrong with it, code is compiled again."""

import hashlib
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import config
from numba.core.caching import FunctionCache

# Numba watches a function's own file. These shape the code of all the others.
_SHARED_SOURCES = (
    "numerics/crossings.py",
    "numerics/jit.py",
    "numerics/quickselect.py",
    "numerics/simd.py",
    "numerics/draws.py",
    "learners/huber/gram.py",
)
_NUMBA_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
# A process that holds a lock for longer has probably been suspended.
_MOST_WAIT_SECONDS = 60


@cache
def _shared_digest() -> str:
    digest = hashlib.sha256()
    for name in _SHARED_SOURCES:
        digest.update((Path(__file__).parents[1] / name).read_bytes())
    return digest.hexdigest()


class CodeCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache of one function, also keyed by its flags, and compiled by one process while the others wait."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function)
        flags = {name: sorted(value) if isinstance(value, set) else value for name, value in options.items()}
        self._recipe = repr(sorted(flags.items())), _shared_digest()
        self._lock_path = Path(self.cache_path, f"{function.__module__}.{function.__name__}.lock")
        #: Holds the lock from a miss until the caller, having compiled, closes it.
        self.turn = ExitStack()

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        settings = tuple(repr(getattr(config, name, None)) for name in _NUMBA_SETTINGS)
        return *super()._index_key(sig, codegen), self._recipe, settings

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = self._read(sig, target_context)
        if found is None:
            self._wait_for_turn()
            # Another process may have compiled it meanwhile.
            found = self._read(sig, target_context)
        return found

    def _read(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            # Unpickling a damaged file can raise nearly anything.
            return None

    def _wait_for_turn(self) -> None:
        from filelock import FileLock

        # Without the lock, work is merely done twice.
        with suppress(OSError, NotImplementedError):
            self.turn.enter_context(FileLock(self._lock_path, timeout=_MOST_WAIT_SECONDS))

    def save_overload(self, sig: Any, data: Any) -> None:
        for _ in range(2):
            try:
                super().save_overload(sig, data)
                return
            except Exception:
                # The index is damaged, or now names a file that could not be written and may hold older code.
                with suppress(OSError):
                    self.flush()
