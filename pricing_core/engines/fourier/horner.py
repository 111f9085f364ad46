"""Horner's rule for a complex polynomial, at a tile of points that stay in vector registers."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from pricing_core.numerics.intrinsics import DOUBLE, DOUBLE_POINTER, Pointer, broadcast, call_llvm, intrinsic

TILE = 16


def _emit_horner(builder: Any, width: int, real: Any, imag: Any, count: Any, points: Any) -> None:
    vector = ir.VectorType(DOUBLE, width)
    zero = ir.Constant(vector, None)

    def spread(run: Any, index: Any) -> Any:
        return broadcast(builder, builder.load(builder.gep(run, [index])), width)

    def multiply_add(a: Any, b: Any, c: Any) -> list[Any]:
        name = f"llvm.fmuladd.v{width}f64"
        return [
            call_llvm(builder, name, a[0], b[0], call_llvm(builder, name, a[1], builder.fneg(b[1]), c[0])),
            call_llvm(builder, name, a[0], b[1], call_llvm(builder, name, a[1], b[0], c[1])),
        ]

    places = [builder.bitcast(builder.gep(points, [count.type(start)]), vector.as_pointer()) for start in (0, TILE)]
    point = [builder.load(place, align=8) for place in places]
    square = multiply_add(point, point, (zero, zero))
    # Odd and even terms are separate chains, so that one runs while the other waits.
    odd, even = ([cgutils.alloca_once_value(builder, zero) for _ in range(2)] for _ in range(2))
    with cgutils.for_range(builder, builder.lshr(count, count.type(1))) as loop:
        remaining = builder.sub(count, builder.shl(loop.index, count.type(1)))
        for back, chain in ((1, odd), (2, even)):
            index = builder.sub(remaining, count.type(back))
            term = spread(real, index), spread(imag, index)
            totals = multiply_add([builder.load(slot) for slot in chain], square, term)
            for total, slot in zip(totals, chain, strict=True):
                builder.store(total, slot)
    odd_sum, even_sum = ([builder.load(slot) for slot in chain] for chain in (odd, even))
    for total, place in zip(multiply_add(odd_sum, point, even_sum), places, strict=True):
        builder.store(total, place, align=8)


@intrinsic
def _horner_tile(_: Any, real: Any, imag: Any, count: Any, tile: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        real, imag, count, tile = args
        _, _, features = context.codegen().magic_tuple()
        # Narrower registers hold only half a tile. The bits are the same either way.
        width = TILE if "+avx512f" in features else TILE // 2
        for first in range(0, TILE, width):
            _emit_horner(builder, width, real, imag, count, builder.gep(tile, [count.type(first)]))

    return types.void(DOUBLE_POINTER, DOUBLE_POINTER, types.int64, DOUBLE_POINTER), generate


# (real, imag, count, tile): the tile holds TILE real parts then TILE imaginary parts, and each point is replaced by
# the polynomial's value there. The constant term comes first, and the count is even.
horner_tile: Callable[[Pointer, Pointer, int, Pointer], None] = _horner_tile
