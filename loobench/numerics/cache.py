"""Keeping compiled code on disk. The cache only ever saves time: whatever is wrong with it, code is compiled again."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cache
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import config
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

_NUMBA_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
# A process that holds a lock for longer has probably been suspended.
_MOST_WAIT_SECONDS = 60


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


@cache
def _source_digest(module: str) -> str:
    file = getattr(sys.modules.get(module), "__file__", None)
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if file and file.endswith(".py") else ""


def _ingredients(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    """All that Numba compiles into code which uses ``value``, or those of its attributes that are in ``names``."""
    if isinstance(value, Dispatcher) and value not in seen:
        seen.add(value)
        yield from _ingredients_of_function(value.py_func, value.targetoptions, seen)
    elif isinstance(value, ModuleType):
        for name in names:
            if name in vars(value) and (value, name) not in seen:
                seen.add((value, name))
                yield from _ingredients(vars(value)[name], names, seen)
    elif isinstance(value, FunctionType | type):
        # Its module says how it is compiled, as that of a SIMD function or of a named tuple does.
        yield _source_digest(value.__module__)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, names, seen)
    elif isinstance(value, Number | str):
        yield value


def _ingredients_of_function(function: Any, options: dict[str, Any], seen: set[Any]) -> Iterator[Any]:
    yield sorted((name, sorted(flag) if isinstance(flag, set) else flag) for name, flag in options.items())
    captured = tuple(cell.cell_contents for cell in function.__closure__ or ())
    for code in _code_objects(function.__code__):
        names = code.co_names
        yield code.co_code, names, [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        used = tuple(function.__globals__.get(name) for name in names)
        yield from _ingredients((used, captured, function.__defaults__), names, seen)


class CodeCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache of one function, which one process compiles while the others wait.

    Numba notices edits to the function's own file alone, so the key also holds all that the function uses.
    """

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function)
        self._function, self._options = function, options
        self._lock_path = Path(self.cache_path, f"{function.__module__}.{function.__name__}.lock")
        #: Holds the lock from a miss until the caller, having compiled, closes it.
        self.turn = ExitStack()

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        settings = tuple(repr(getattr(config, name, None)) for name in _NUMBA_SETTINGS)
        ingredients = repr(list(_ingredients_of_function(self._function, self._options, set())))
        return *super()._index_key(sig, codegen), hashlib.sha256(ingredients.encode()).hexdigest(), settings

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = self._read(sig, target_context)
        if found is None:
            self._wait_for_turn()
            # Another process may have compiled it meanwhile.
            found = self._read(sig, target_context)
        return found

    def _read(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba would first import all that it needs to compile, and loading needs only its runtime.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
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
