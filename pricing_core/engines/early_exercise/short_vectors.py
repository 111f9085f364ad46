"""Linear algebra on a few dozen doubles, eight at a time.

LLVM's own vectoriser wants long loops, and may not reorder a sum. Every length here is a multiple of WIDTH.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from pricing_core.numerics.intrinsics import DOUBLE, DOUBLE_POINTER, Pointer, at, broadcast, intrinsic
from pricing_core.numerics.jit import inline

WIDTH = 8
_VECTOR = ir.VectorType(DOUBLE, WIDTH)
_INDEX = ir.IntType(32)


def _load(builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(pointer, [offset]), _VECTOR.as_pointer()), align=8)


def _add_product(builder: Any, total: Any, scalar: Any, vector: Any) -> Any:
    spread = broadcast(builder, scalar, WIDTH)
    return builder.fadd(total, builder.fmul(spread, vector, flags=["contract"]), flags=["contract"])


def _store(builder: Any, vector: Any, pointer: Any) -> None:
    builder.store(vector, builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)


@intrinsic
def _combine_eight(_: Any, weights: Any, count: Any, rows: Any, stride: Any, out: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        total = cgutils.alloca_once_value(builder, _VECTOR(None))
        with cgutils.for_range(builder, args[1]) as loop:
            weight = builder.load(builder.gep(args[0], [loop.index]))
            row = _load(builder, args[2], builder.mul(loop.index, args[3]))
            builder.store(_add_product(builder, builder.load(total), weight, row), total)
        _store(builder, builder.load(total), args[4])

    return types.void(DOUBLE_POINTER, types.int64, DOUBLE_POINTER, types.int64, DOUBLE_POINTER), generate


@intrinsic
def _add_eight(_: Any, factor: Any, source: Any, target: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        source, target = (_load(builder, pointer, _INDEX(0)) for pointer in args[1:])
        _store(builder, _add_product(builder, target, args[0], source), args[2])

    return types.void(types.float64, DOUBLE_POINTER, DOUBLE_POINTER), generate


@intrinsic
def _total(_: Any, values: Any, count: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        total = cgutils.alloca_once_value(builder, _VECTOR(None))
        with cgutils.for_range_slice(builder, args[1].type(0), args[1], args[1].type(WIDTH)) as (offset, _):
            builder.store(builder.fadd(builder.load(total), _load(builder, args[0], offset)), total)
        sums = builder.load(total)
        for half in (4, 2, 1):
            order = ir.VectorType(_INDEX, WIDTH)([lane ^ half for lane in range(WIDTH)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, order))
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(DOUBLE_POINTER, types.int64), generate


@inline
def total(values: Pointer, count: int) -> float:
    result: float = _total(values, count)
    return result


@inline
def combine(weights: Pointer, count: int, rows: Pointer, width: int, out: Pointer) -> None:
    """`out` is the weighted sum of `count` rows, each `width` long."""
    for part in range(width // WIDTH):
        _combine_eight(weights, count, at(rows, part * WIDTH), width, at(out, part * WIDTH))


@inline
def add_scaled(factor: float, source: Pointer, count: int, target: Pointer) -> None:
    for part in range(count // WIDTH):
        _add_eight(factor, at(source, part * WIDTH), at(target, part * WIDTH))


@inline
def solve(matrix: Pointer, right: Pointer, size: int) -> None:
    """Overwrite `right` with the solution, by Gauss-Jordan elimination without pivoting."""
    for pivot in range(size):
        row = at(matrix, pivot * size)
        reciprocal = -1.0 / row[pivot]
        for other in range(size):
            if other != pivot:
                factor = matrix[other * size + pivot] * reciprocal
                add_scaled(factor, row, size, at(matrix, other * size))
                right[other] += factor * right[pivot]
    for pivot in range(size):
        right[pivot] /= matrix[pivot * size + pivot]
