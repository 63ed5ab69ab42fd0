"""A SIMD vector: four complex64 values that compiled code holds in one vector register.

numba does not vectorize complex arithmetic, so the inner loops are written with SIMD vectors. LLVM turns one
into an AVX register, or two SSE or NEON ones. SIMD vectors add and subtract, and multiply by a real or a
complex number or lane by lane. They load from and store to the last axis of a C-ordered complex64
array, at indices that are never negative.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from onboard.kernels.jit import intrinsic

LANES = 4
SimdVector: TypeAlias = Any
"""For annotations: a SIMD vector exists only in compiled code."""

_VECTOR = ir.VectorType(ir.FloatType(), 2 * LANES)
_FUSABLE = ("contract",)
_SWAPPED = (1, 0, 3, 2, 5, 4, 7, 6)


class SimdVectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="vector")


_SIMD_VECTOR = SimdVectorType()
register_model(SimdVectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pick(builder: Any, first: Any, second: Any, floats: Iterable[int]) -> Any:
    """Floats chosen from two vectors, numbered through both."""
    chosen = list(floats)
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(chosen)), chosen)
    return builder.shuffle_vector(first, second, mask)


def _repeat(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, ir.IntType(32)(0))
    return _pick(builder, single, single, [0] * 8)


def _product(builder: Any, value: Any, real: Any, imaginary: Any) -> Any:
    straight = builder.fmul(value, real, flags=_FUSABLE)
    crossed = builder.fmul(_pick(builder, value, value, _SWAPPED), imaginary, flags=_FUSABLE)
    difference = builder.fsub(straight, crossed, flags=_FUSABLE)
    return _pick(builder, difference, builder.fadd(straight, crossed, flags=_FUSABLE), _alternating())


def _alternating() -> list[int]:
    return [index + 8 * (index % 2) for index in range(8)]


def _multiply(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (value, factor), kind = arguments, signature.args[1]
    if kind == _SIMD_VECTOR:
        real = _pick(builder, factor, factor, (0, 0, 2, 2, 4, 4, 6, 6))
        return _product(builder, value, real, _pick(builder, factor, factor, (1, 1, 3, 3, 5, 5, 7, 7)))
    if isinstance(kind, types.Complex):
        parts = context.make_complex(
            builder, types.complex64, context.cast(builder, factor, kind, types.complex64)
        )
        return _product(builder, value, _repeat(builder, parts.real), _repeat(builder, parts.imag))
    gain = _repeat(builder, context.cast(builder, factor, kind, types.float32))
    return builder.fmul(value, gain, flags=_FUSABLE)


def _define(operations: Iterable[Any], operands: tuple[type, ...], emit: Callable[..., Any]) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return _SIMD_VECTOR if left == _SIMD_VECTOR and isinstance(right, operands) else None

    for operation in operations:
        type_callable(operation)(lambda _: result_type)
        for operand in operands:
            lower_builtin(operation, SimdVectorType, operand)(emit)


_define(
    (operator.add, operator.iadd), (SimdVectorType,), lambda _, b, __, args: b.fadd(*args, flags=_FUSABLE)
)
_define((operator.sub,), (SimdVectorType,), lambda _, b, __, args: b.fsub(*args, flags=_FUSABLE))
_define((operator.mul, operator.imul), (SimdVectorType, types.Float, types.Complex), _multiply)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, elements: int) -> Any:
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    if isinstance(index_kind, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, arguments[1]), index_kind, strict=True))
    else:
        given = [(arguments[1], index_kind)]
    index = [context.cast(builder, value, value_kind, types.intp) for value, value_kind in given]
    check = context.enable_boundscheck
    if check:
        last = [*index[:-1], builder.add(index[-1], index[-1].type(elements - 1))]
        cgutils.get_item_pointer(context, builder, kind, array, last, boundscheck=True)
    return cgutils.get_item_pointer(context, builder, kind, array, index, boundscheck=check)


def _holds_samples(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.complex64 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The four elements from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, LANES)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return (_SIMD_VECTOR(array, index), emit) if _holds_samples(array) else None


@intrinsic
def splat(_: Any, array: Any, index: Any) -> Any:
    """The element at `index`, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, 1)
        pair = builder.load(builder.bitcast(address, ir.VectorType(ir.FloatType(), 2).as_pointer()), align=4)
        return _pick(builder, pair, pair, [0, 1] * LANES)

    return (_SIMD_VECTOR(array, index), emit) if _holds_samples(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, LANES)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return (types.void(array, index, _SIMD_VECTOR), emit) if _holds_samples(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing the element at `index` into the second-level cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, word = _address(context, builder, signature, arguments, 1), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), word(0), word(2), word(1)])

    return (types.void(array, index), emit) if _holds_samples(array) else None


@intrinsic
def zero(_: Any) -> Any:
    return _SIMD_VECTOR(), lambda *_: ir.Constant(_VECTOR, [0.0] * 8)


@intrinsic
def times_j(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = _pick(builder, arguments[0], arguments[0], _SWAPPED)
        return builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * LANES), flags=_FUSABLE)

    return _SIMD_VECTOR(_SIMD_VECTOR), emit


@intrinsic
def weigh(_: Any, value: Any, weights: Any) -> Any:
    """Each lane times a real weight w, which `weights` holds as w + jw."""
    return _SIMD_VECTOR(_SIMD_VECTOR, _SIMD_VECTOR), lambda _, builder, __, arguments: builder.fmul(
        *arguments, flags=_FUSABLE
    )


_EVEN_LANES, _ODD_LANES = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)
_LOW_HALVES, _HIGH_HALVES = (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)


@intrinsic
def transpose(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The columns of the 4 x 4 matrix with these rows."""

    def emit(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        columns = [
            _pick(builder, _pick(builder, *rows[:2], lanes), _pick(builder, *rows[2:], lanes), halves)  # type: ignore[call-arg]
            for halves in (_LOW_HALVES, _HIGH_HALVES)
            for lanes in (_EVEN_LANES, _ODD_LANES)
        ]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_SIMD_VECTOR, LANES)(*[_SIMD_VECTOR] * LANES), emit


@intrinsic
def totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """A SIMD vector whose lanes are the sums of these four SIMD vectors' lanes."""

    def emit(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        def fold(first: Any, second: Any, one: Iterable[int], other: Iterable[int]) -> Any:
            return builder.fadd(_pick(builder, first, second, one), _pick(builder, first, second, other))

        front = fold(rows[0], rows[1], _EVEN_LANES, _ODD_LANES)
        return fold(front, fold(rows[2], rows[3], _EVEN_LANES, _ODD_LANES), _LOW_HALVES, _HIGH_HALVES)

    return _SIMD_VECTOR(*[_SIMD_VECTOR] * LANES), emit
