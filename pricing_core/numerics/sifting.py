"""Finding the few values of a block that need other treatment, eight at a time.

AVX2 cannot pack a vector, so a table gives the places of the set bits of each mask. Places are 16-bit integers, four
to each double of the block that holds them.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from pricing_core.numerics.intrinsics import DOUBLE, DOUBLE_POINTER, Pointer, broadcast, call_llvm, intrinsic
from pricing_core.numerics.jit import inline

GROUP = 8
_SHORT, _LONG = ir.IntType(16), ir.IntType(64)
_VALUES, _PLACES = ir.VectorType(DOUBLE, GROUP), ir.VectorType(_SHORT, GROUP)


def _table(module: Any) -> Any:
    rows = (sorted(range(GROUP), key=lambda bit: not mask >> bit & 1) for mask in range(2**GROUP))
    table = ir.ArrayType(_PLACES, 2**GROUP)([_PLACES(row) for row in rows])
    return cgutils.global_constant(module, "places_of_bits", table, "linkonce_odr")


def _store(builder: Any, places: Any, index: Any, group: Any) -> None:
    target = builder.gep(builder.bitcast(places, _SHORT.as_pointer()), [index])
    builder.store(group, builder.bitcast(target, _PLACES.as_pointer()), align=2)


@intrinsic
def _note_negatives(_: Any, values: Any, first: Any, places: Any, found: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        group = builder.load(builder.bitcast(builder.gep(args[0], [args[1]]), _VALUES.as_pointer()), align=8)
        mask = builder.zext(builder.bitcast(builder.fcmp_ordered("<", group, _VALUES(None)), ir.IntType(GROUP)), _LONG)
        within = builder.load(builder.gep(_table(builder.module), [_LONG(0), mask]))
        _store(
            builder, args[2], args[3], builder.add(within, broadcast(builder, builder.trunc(args[1], _SHORT), GROUP))
        )
        return builder.add(args[3], call_llvm(builder, "llvm.ctpop.i64", mask))

    return types.int64(DOUBLE_POINTER, types.int64, DOUBLE_POINTER, types.int64), generate


@intrinsic
def _repeat(_: Any, place: Any, places: Any, index: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        _store(builder, args[1], args[2], broadcast(builder, builder.trunc(args[0], _SHORT), GROUP))

    return types.void(types.int64, DOUBLE_POINTER, types.int64), generate


@intrinsic
def _place(_: Any, places: Any, index: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.zext(builder.load(builder.gep(builder.bitcast(args[0], _SHORT.as_pointer()), [args[1]])), _LONG)

    return types.int64(DOUBLE_POINTER, types.int64), generate


# (places, index): one of the places that `sift` found.
place: Callable[[Pointer, int], int] = _place


@inline
def sift(values: Pointer, count: int, places: Pointer) -> int:
    """List the places of the negative values, and return how many there are in the list.

    The last is repeated up to a multiple of GROUP, so that no loop over them needs a scalar remainder. `count` is such
    a multiple too, and `places` has room for GROUP more.
    """
    found = 0
    for group in range(count // GROUP):
        found = _note_negatives(values, group * GROUP, places, found)
    if found:
        _repeat(place(places, found - 1), places, found)
    return (found + GROUP - 1) & -GROUP
