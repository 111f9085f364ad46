"""Eight doubles as one value in compiled code.

A PDE's rows, and a regression's, are a few dozen numbers long. LLVM's own vectoriser would spend most of each on
overlap checks and a scalar remainder, so these kernels say which numbers go together.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from pricing_core.numerics.intrinsics import DOUBLE, DOUBLE_POINTER, Pointer, broadcast, intrinsic

LANES = 8
_VECTOR = ir.VectorType(DOUBLE, LANES)


class Lanes(Protocol):
    """Arithmetic is lane by lane."""

    def __add__(self, other: "Lanes") -> "Lanes": ...
    def __sub__(self, other: "Lanes") -> "Lanes": ...
    def __mul__(self, other: "Lanes") -> "Lanes": ...
    def __truediv__(self, other: "Lanes") -> "Lanes": ...


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda left, right: _LANES if left == right == _LANES else None)
    lower_builtin(operation, _LANES, _LANES)(
        lambda _c, builder, _s, args: getattr(builder, instruction)(*args, flags=("contract",))
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(builder: Any, args: Any) -> Any:
    return builder.bitcast(builder.gep(args[0], [args[1]]), _VECTOR.as_pointer())


@intrinsic
def _load(_: Any, pointer: Any, offset: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(_address(builder, args), align=8)

    return _LANES(DOUBLE_POINTER, types.int64), generate


@intrinsic
def _store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        builder.store(args[2], _address(builder, args), align=8)

    return types.void(DOUBLE_POINTER, types.int64, _LANES), generate


@intrinsic
def _spread(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _c, builder, _s, args: broadcast(builder, args[0], LANES)


@intrinsic
def _larger(_: Any, left: Any, right: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[1], args[0]), args[1], args[0])

    return _LANES(_LANES, _LANES), generate


@intrinsic
def _lane_sum(_: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        sums, index = args[0], ir.IntType(32)
        for half in (4, 2, 1):
            order = ir.VectorType(index, LANES)([lane ^ half for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, order))
        return builder.extract_element(sums, index(0))

    return types.float64(_LANES), generate


@intrinsic
def _smaller(_: Any, left: Any, right: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[1], args[0]), args[1], args[0])

    return _LANES(_LANES, _LANES), generate


def _run(builder: Any, pointer: Any, offset: Any, length: int) -> Any:
    address = builder.bitcast(builder.gep(pointer, [offset]), ir.VectorType(DOUBLE, length).as_pointer())
    return builder.load(address, align=8)


def _shuffled(builder: Any, left: Any, right: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), len(order))(list(order)))


@intrinsic
def _mirrored(_: Any, pointer: Any, offset: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        half = _run(builder, args[0], args[1], LANES // 2)
        twice = _shuffled(builder, half, half, [lane // 2 for lane in range(LANES)])
        return builder.fmul(twice, _VECTOR([1.0, -1.0] * (LANES // 2)))

    return _LANES(DOUBLE_POINTER, types.int64), generate


@intrinsic
def _gather_pairs(_: Any, table: Any, offsets: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def joined(lanes: range) -> Any:
            if len(lanes) == 1:
                offset = builder.load(builder.gep(args[1], [ir.IntType(64)(lanes[0])]))
                return _run(builder, args[0], builder.bitcast(offset, ir.IntType(64)), 2)
            middle = len(lanes) // 2
            return _shuffled(builder, joined(lanes[:middle]), joined(lanes[middle:]), range(2 * len(lanes)))

        # In this order, no number has to cross from one half of a register to the other.
        even, odd = joined(range(0, LANES, 2)), joined(range(1, LANES, 2))
        orders = ([lane // 2 * 2 + lane % 2 * LANES + which for lane in range(LANES)] for which in (0, 1))
        return context.make_tuple(builder, signature.return_type, [_shuffled(builder, even, odd, o) for o in orders])

    return types.UniTuple(_LANES, 2)(DOUBLE_POINTER, DOUBLE_POINTER), generate


lane_sum: Callable[[Lanes], float] = _lane_sum
load: Callable[[Pointer, int], Lanes] = _load
store: Callable[[Pointer, int, Lanes], None] = _store
# One number in every lane.
spread: Callable[[float], Lanes] = _spread
# A NaN in the first argument is kept.
larger: Callable[[Lanes, Lanes], Lanes] = _larger
smaller: Callable[[Lanes, Lanes], Lanes] = _smaller
# (pointer, offset): four numbers, each followed by its negative.
mirrored: Callable[[Pointer, int], Lanes] = _mirrored
# (table, offsets): for each lane, the table's number at its offset, and the next. Offsets are held as integers' bits.
gather_pairs: Callable[[Pointer, Pointer], tuple[Lanes, Lanes]] = _gather_pairs
