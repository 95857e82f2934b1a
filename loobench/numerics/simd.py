"""SIMD vectors: eight floats, one in each lane of a register, that compiled code works on side by side.

The compiler vectorises a loop over an array by itself, but keeps every running sum in memory. A ``Vector`` value stays
in registers, on any processor, and all its lanes round alike. Each function's body says in NumPy what it does, and the
function below it emits the instructions. Places count from the start of a C-ordered array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from loobench.core.arrays import Array
from loobench.numerics.jit import fused

WIDTH = 8
Vector = Array

_FLOATS, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52
# Four kilobytes: as much as memory delivers in the time that it takes to answer.
_PREFETCH_FLOATS = 512


class _VectorType(types.Type):  # type: ignore[misc]
    pass


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


register_model(_VectorType)(_VectorModel)
_VECTOR, _FLOAT, _PLACE = _VectorType("Vector"), types.float64, types.Integer


def _emits(function: Any, result: Any, *kinds: Any) -> Callable[[Callable[..., Any]], None]:
    """Have the decorated function emit the instructions for ``function`` on arguments of these kinds."""

    def fits(given: Any, kind: Any) -> bool:
        if kind is types.Array:
            return isinstance(given, types.Array) and given.dtype == _FLOAT and given.layout == "C"
        return isinstance(given, kind) if isinstance(kind, type) else bool(given == kind)

    def typer(first: Any, second: Any = None, third: Any = None) -> Any:
        given = [each for each in (first, second, third) if each is not None]
        return result if len(given) == len(kinds) and all(map(fits, given, kinds)) else None

    def register(emit: Callable[..., Any]) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def plain(kind: Any, value: Any) -> Any:
                if isinstance(kind, types.Array):
                    return context.make_array(kind)(context, builder, value).data
                return context.cast(builder, value, kind, types.int64) if isinstance(kind, _PLACE) else value

            emitted = emit(builder, *map(plain, signature.args, values))
            return context.get_dummy_value() if result is types.none else emitted

        # Numba reads the number of arguments off the function that types them.
        by_count = {1: lambda a: typer(a), 2: lambda a, b: typer(a, b), 3: lambda a, b, c: typer(a, b, c)}
        type_callable(function)(lambda context: by_count[len(kinds)])
        lower_builtin(function, *kinds)(lower)

    return register


def _repeated(builder: Any, value: Any) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    vector = ir.VectorType(value.type, WIDTH)(None)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(builder: Any, data: Any, place: Any) -> Any:
    return builder.bitcast(builder.gep(data, [place]), _FLOATS.as_pointer())


def spread(value: float) -> Vector:
    """One number in every lane."""
    return np.full(WIDTH, value)


_emits(spread, _VECTOR, _FLOAT)(_repeated)


def load(array: Array, place: int) -> Vector:
    """The numbers from ``place`` on."""
    return array.reshape(-1)[place : place + WIDTH].copy()


@_emits(load, _VECTOR, types.Array, _PLACE)
def _load(builder: Any, data: Any, place: Any) -> Any:
    return builder.load(_address(builder, data, place), align=8)


def load_one(array: Array, place: int) -> Vector:
    """The number at ``place``, in every lane."""
    return np.full(WIDTH, array.reshape(-1)[place])


@_emits(load_one, _VECTOR, types.Array, _PLACE)
def _load_one(builder: Any, data: Any, place: Any) -> Any:
    return _repeated(builder, builder.load(builder.gep(data, [place])))


def load_some(array: Array, place: int, count: int) -> Vector:
    """At most ``count`` numbers from ``place`` on, then zeros. Nothing past them is read."""
    taken = array.reshape(-1)[place : place + min(count, WIDTH)]
    return np.pad(taken, (0, WIDTH - len(taken)))


@_emits(load_some, _VECTOR, types.Array, _PLACE, _PLACE)
def _load_some(builder: Any, data: Any, place: Any, count: Any) -> Any:
    wanted = builder.icmp_signed("<", _INTEGERS(list(range(WIDTH))), _repeated(builder, count))
    arguments = [_address(builder, data, place), ir.IntType(32)(8), wanted, _FLOATS(None)]
    shape = ir.FunctionType(_FLOATS, [argument.type for argument in arguments])
    masked_load = cgutils.get_or_insert_function(builder.module, shape, f"llvm.masked.load.v{WIDTH}f64.p0")
    return builder.call(masked_load, arguments)


def store(array: Array, place: int, values: Vector) -> None:
    """Write the lanes from ``place`` on."""
    array.reshape(-1)[place : place + WIDTH] = values


@_emits(store, types.none, types.Array, _PLACE, _VECTOR)
def _store(builder: Any, data: Any, place: Any, values: Any) -> None:
    builder.store(values, _address(builder, data, place), align=8)


def prefetch(array: Array, place: int) -> None:
    """Ask memory for what lies some way past ``place``. This changes no result, and is safe past the array's end."""


@_emits(prefetch, types.none, types.Array, _PLACE)
def _prefetch(builder: Any, data: Any, place: Any) -> None:
    ahead = builder.gep(data, [builder.add(place, place.type(_PREFETCH_FLOATS))])
    # The numbers say: for reading, into every level of cache, and data rather than code.
    arguments = [builder.bitcast(ahead, cgutils.voidptr_t), *map(ir.IntType(32), (0, 3, 1))]
    shape = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0"), arguments)


def total(values: Vector) -> float:
    """The sum of the lanes."""
    return float(values.sum())


@_emits(total, _FLOAT, _VECTOR)
def _total(builder: Any, values: Any) -> Any:
    size = WIDTH
    while size := size // 2:
        places = ir.VectorType(ir.IntType(32), size)
        halves = [builder.shuffle_vector(values, values, places(list(range(at, at + size)))) for at in (0, size)]
        values = builder.fadd(*halves)
    return builder.extract_element(values, ir.IntType(32)(0))


def clip(values: Vector, low: float, high: float) -> Vector:
    """Each lane, brought within the limits. NaN stays NaN."""
    return np.clip(values, low, high)


@_emits(clip, _VECTOR, _VECTOR, _FLOAT, _FLOAT)
def _clip(builder: Any, values: Any, low: Any, high: Any) -> Any:
    for beyond, limit in ((">", _repeated(builder, low)), ("<", _repeated(builder, high))):
        values = builder.select(builder.fcmp_ordered(beyond, limit, values), limit, values)
    return values


def as_exponent(values: Vector) -> Vector:
    """The floats whose sign and exponent are the lowest 12 bits of these, and whose mantissa is 1."""
    return (values.view(np.int64) << _MANTISSA_BITS).view(np.float64)


@_emits(as_exponent, _VECTOR, _VECTOR)
def _as_exponent(builder: Any, values: Any) -> Any:
    shifted = builder.shl(builder.bitcast(values, _INTEGERS), _INTEGERS([_MANTISSA_BITS] * WIDTH))
    return builder.bitcast(shifted, _FLOATS)


def _define_operator(function: Any, instruction: str) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(_repeated(builder, left), _repeated(builder, right))

    for kinds in ((_VECTOR, _VECTOR), (_VECTOR, _FLOAT), (_FLOAT, _VECTOR)):
        _emits(function, _VECTOR, *kinds)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@fused.helper
def dot(left: Array, left_start: int, right: Array, right_start: int, count: int) -> float:
    """The inner product of ``count`` numbers from each array. It fetches ``left`` ahead, for the rows to come."""
    sums, k = spread(0.0), 0
    while k + WIDTH < count:
        prefetch(left, left_start + k)
        sums = sums + load(left, left_start + k) * load(right, right_start + k)
        k += WIDTH
    prefetch(left, left_start + k)
    return total(sums + load_some(left, left_start + k, count - k) * load_some(right, right_start + k, count - k))


def aligned(rows: int) -> Array:
    """An empty array of shape (rows, WIDTH), each row within one cache line. A row across two costs two accesses."""
    spare = np.empty((rows + 1) * WIDTH)
    start = -(spare.__array_interface__["data"][0] // spare.itemsize) % WIDTH
    return spare[start : start + rows * WIDTH].reshape(rows, WIDTH)
