"""Moving columns through a stack block that stays in the first-level cache."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from pricing_core.numerics.intrinsics import DOUBLE_POINTER, Floats, Pointer, at, copy, intrinsic, prefetch
from pricing_core.numerics.jit import inline, routine
from pricing_core.numerics.lanes import LANES, load, store

# So few rows that the processor can hold all of a block's requests to memory, and work while they are met.
BLOCK = 32
# In doubles: a huge page, and the size from which malloc always asks the system for new pages.
_HUGE_PAGE, _ALWAYS_NEW = 2**18, 2**22
Sources = tuple[tuple[Pointer, int], ...]


def as_column(values: Floats | float) -> Floats:
    """The one array type that kernels are compiled for. A column of one value stands for every row."""
    column = np.ascontiguousarray(values, np.float64)
    return column if column.flags.writeable else column.copy()


def empty_results(outputs: int, rows: int) -> Floats:
    """`np.empty((outputs, rows))`. A large one lies within whole huge pages, to spare its ends a thousand faults."""
    size = outputs * rows
    if size < _ALWAYS_NEW:
        return np.empty((outputs, rows))
    room = np.empty(size + 2 * _HUGE_PAGE)
    start = -(room.ctypes.data // room.itemsize) % _HUGE_PAGE
    return room[start : start + size].reshape(outputs, rows)


@inline
def four_columns(block: Pointer, first: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    start = at(block, first * BLOCK)
    return start, at(start, BLOCK), at(start, 2 * BLOCK), at(start, 3 * BLOCK)


@intrinsic
def _sources_of(_: Any, columns: Any) -> Any:
    source = types.Tuple((DOUBLE_POINTER, types.int64))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = [
            context.make_array(columns.dtype)(context, builder, each) for each in cgutils.unpack_tuple(builder, args[0])
        ]
        sources = [context.make_tuple(builder, source, (array.data, array.nitems)) for array in arrays]
        return context.make_tuple(builder, signature.return_type, sources)

    return types.UniTuple(source, len(columns))(columns), generate


# Each column's address and size. Handing the arrays on instead would count references, atomically, at every block.
sources_of: Callable[[tuple[Floats, ...]], Sources] = _sources_of


@inline
def read_blocks(sources: Sources, start: int, first: int, count: int, block: Pointer) -> None:
    """Copy rows into a block's first columns, repeating the last row, so that no loop needs a scalar remainder.

    A column of one value is copied only for the block at `start`, which must be read first.
    """
    for column in range(len(sources)):
        source, size = sources[column]
        if size > 1 or first == start:
            _read(at(source, first if size > 1 else 0), min(count, size), at(block, column * BLOCK))


@inline
def write_blocks(block: Pointer, count: int, target: Pointer, shape: tuple[int, ...]) -> None:
    """Copy a block's first columns to the rows of an array of this shape, from `target` in its first row."""
    for output in range(shape[0]):
        _write(at(block, output * BLOCK), count, at(target, output * shape[1]))


@routine
def _read(source: Pointer, count: int, block: Pointer) -> None:
    if count == BLOCK:
        _stream(source, block, source)
    else:
        for index in range(BLOCK):
            block[index] = source[min(index, count - 1)]


@routine
def _write(block: Pointer, count: int, target: Pointer) -> None:
    if count == BLOCK:
        _stream(block, target, target)
    else:
        copy(block, count, target)


@inline
def _stream(source: Pointer, target: Pointer, column: Pointer) -> None:
    """Copy, and set memory to work on the column's next block. Lanes are a cache line long."""
    for line in range(BLOCK // LANES):
        store(target, line * LANES, load(source, line * LANES))
        prefetch(at(column, BLOCK + line * LANES))
