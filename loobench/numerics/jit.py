"""The decorators that compile, and the floating-point freedom that each allows."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, cast

import numba

from loobench.core.collector import collector_paused

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, *, cached: bool = True, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if numba.config.DISABLE_JIT:
        return function
    try:
        return _with_private_parts(function, cached, options)
    except (ImportError, AttributeError, KeyError, TypeError):
        # This Numba has changed what it never promised. Its public interface gives the same results, more slowly.
        public = {name: options[name] for name in ("nogil", "error_model", "fastmath")}
        return cast(Function, numba.njit(function, **public))


def _with_private_parts(function: Function, cached: bool, options: dict[str, Any]) -> Function:
    from numba.core.compiler_lock import global_compiler_lock

    from loobench.numerics.cache import CodeCache

    dispatcher: Any = numba.njit(function, **options)
    if not all(hasattr(dispatcher.targetdescr.options, name) for name in options) or not hasattr(dispatcher, "_cache"):
        raise AttributeError("an option or the cache has gone")
    compile_now = dispatcher.compile

    @cache
    def turn() -> ExitStack:
        """Set the cache up at the first call, since most commands call few of the functions that they import."""
        # If no cache folder is writable, each process compiles for itself.
        with suppress(RuntimeError, OSError):
            if cached:
                # Numba has no public way to choose a function's cache.
                dispatcher._cache = CodeCache(function, options)
                return dispatcher._cache.turn
        return ExitStack()

    def compile_once(arguments: tuple[Any, ...]) -> Any:
        with global_compiler_lock, turn(), collector_paused():
            # Numba would compile one version for the constant 0, and another for any integer.
            return compile_now(tuple(map(numba.types.unliteral, arguments)))

    dispatcher.compile = compile_once
    return cast(Function, dispatcher)


@dataclass(frozen=True)
class Compiler:
    """A decorator that compiles with these of LLVM's fast-math flags."""

    freedoms: tuple[str, ...]

    def __call__(self, function: Function) -> Function:
        return _compile(function, fastmath=set(self.freedoms))

    def helper(self, function: Function) -> Function:
        """Compile a function that only compiled code may call, and that neither allocates nor returns an array.

        It needs no wrapper for Python and counts no references, so it compiles in half the time.
        """
        return _compile(function, cached=False, fastmath=set(self.freedoms), no_cpython_wrapper=True, _nrt=False)


#: IEEE arithmetic, for results that must equal NumPy's bit for bit.
strict = Compiler(())
#: Fused multiply-adds but a fixed order, so that side-by-side lanes round alike.
fused = Compiler(("contract",))
#: Sums are free to be reordered. NaN and infinity keep their meaning.
vectorised = Compiler(("contract", "reassoc", "nsz"))


def entry_point(function: Function) -> Function:
    """Compile, as ``vectorised`` does, the function through which Python enters a loop of many small functions.

    Their calls would cost more than their arithmetic. References to arrays are not counted, so none of them can
    allocate or return an array.
    """
    return _compile(function, fastmath=set(vectorised.freedoms), _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a part of such a loop into its callers."""
    return _compile(function, fastmath=set(vectorised.freedoms), _nrt=False, forceinline=True)
