"""LLVM operations that numba does not offer: bit casts, fused polynomials and raw pointers.

Hot loops index pointers, not arrays. A pointer has no negative-index test and no reference count, and LLVM knows that
a stack block overlaps nothing else, so such loops vectorise without run-time checks. Nothing checks their bounds.
"""

from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
DOUBLE = ir.DoubleType()
DOUBLE_POINTER = types.CPointer(types.float64)


class Pointer(Protocol):
    """The address of a run of doubles, inside compiled code."""

    def __getitem__(self, index: int) -> float: ...
    def __setitem__(self, index: int, value: float) -> None: ...


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], numba_intrinsic(prefer_literal=True)(definition))


def call_llvm(builder: Any, name: str, *operands: Any) -> Any:
    """Call an LLVM function whose operands and result share one type."""
    kind = operands[0].type
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * len(operands)), name)
    return builder.call(function, operands)


def broadcast(builder: Any, scalar: Any, width: int) -> Any:
    """An LLVM vector with the scalar in every lane."""
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(scalar.type, width)(None), scalar, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, width)(None))


@intrinsic
def _to_bits(_: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def _from_bits(_: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda _c, builder, _s, args: builder.bitcast(args[0], DOUBLE)


@intrinsic
def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda _c, builder, _s, args: call_llvm(builder, "llvm.fma.f64", *args)


@intrinsic
def _select(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    signature = types.float64(types.boolean, types.float64, types.float64)
    return signature, lambda _c, builder, _s, args: builder.select(*args)


@intrinsic
def _polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    def horner(builder: Any, point: Any, terms: list[Any]) -> Any:
        if len(terms) > 7:
            # Even and odd halves run side by side, which halves the chain of dependent operations.
            square = builder.fmul(point, point)
            terms = [terms[0], horner(builder, square, terms[1::2]), horner(builder, square, terms[2::2])]
        total = terms[-1]
        for term in reversed(terms[:-1]):
            total = call_llvm(builder, "llvm.fmuladd.f64", total, point, term)
        return total

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return horner(builder, args[0], cgutils.unpack_tuple(builder, args[1]))

    return types.float64(types.float64, coefficients), generate


@intrinsic
def _stack(_: Any, size: Any) -> Any:
    if not isinstance(size, types.IntegerLiteral):
        return None

    def generate(_context: Any, builder: Any, _signature: Any, _args: Any) -> Any:
        with builder.goto_entry_block():
            block = builder.alloca(ir.ArrayType(DOUBLE, size.literal_value))
            block.align = 64
        return builder.bitcast(block, DOUBLE.as_pointer())

    return DOUBLE_POINTER(size), generate


@intrinsic
def _at(_: Any, source: Any, offset: Any) -> Any:
    is_array = isinstance(source, types.Array)
    if source.dtype != types.float64 or (is_array and source.layout != "C"):
        return None

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        start = context.make_array(source)(context, builder, args[0]).data if is_array else args[0]
        return builder.gep(start, [args[1]])

    return DOUBLE_POINTER(source, types.int64), generate


@intrinsic
def _prefetch(_: Any, pointer: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        operands = [args[0], *map(ir.IntType(32), (0, 3, 1))]  # to read, into every level, as data
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), operands)

    return types.void(DOUBLE_POINTER), generate


@intrinsic
def _copy(_: Any, source: Any, count: Any, target: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        cgutils.raw_memcpy(builder, args[2], args[0], args[1], itemsize=8, align=8)

    return types.void(DOUBLE_POINTER, types.int64, DOUBLE_POINTER), generate


to_bits: Callable[[float], int] = _to_bits
from_bits: Callable[[int], float] = _from_bits
# a·b + c with one rounding, on every processor.
fma: Callable[[float, float, float], float] = _fma
# (condition, if true, if false). Several `if`s on one condition can become masked stores, which are slow on AVX2.
select: Callable[[bool, float, float], float] = _select
# A polynomial, from a constant tuple of coefficients with the constant term first.
polynomial: Callable[[float, tuple[float, ...]], float] = _polynomial
# Uninitialised doubles that live until the calling function returns. The size must be a module-level constant.
stack: Callable[[int], Pointer] = _stack
# A pointer `offset` doubles into a pointer, or into a C-ordered array that is an argument of the kernel.
at: Callable[[Pointer | Floats, int], Pointer] = _at
# Start loading the cache line at a pointer. Any address is safe.
prefetch: Callable[[Pointer], None] = _prefetch
# (source, count, target), which must not overlap.
copy: Callable[[Pointer, int, Pointer], None] = _copy
