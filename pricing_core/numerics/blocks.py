"""Moving columns through a stack block that stays in the first-level cache."""

import numpy as np

from pricing_core.numerics.intrinsics import Floats, Pointer, at, copy, prefetch
from pricing_core.numerics.jit import routine

BLOCK = 128
_CACHE_LINE = 8


def as_column(values: Floats | float) -> Floats:
    """The one array type that kernels are compiled for. A column of one value stands for every row."""
    column = np.ascontiguousarray(values, np.float64)
    return column if column.flags.writeable else column.copy()


@routine
def read_block(column: Floats, first: int, count: int, block: Pointer) -> None:
    """Copy rows into a whole block, repeating the last, so that no loop over the block needs a scalar remainder."""
    if column.size > 1 or first == 0:
        present = min(count, column.size)
        _stream(at(column, first), present, block, at(column, first))
        last, padding = block[present - 1], at(block, present)
        for index in range(BLOCK - present):
            padding[index] = last


@routine
def write_block(block: Pointer, count: int, target: Pointer) -> None:
    _stream(block, count, target, target)


@routine
def _stream(source: Pointer, count: int, target: Pointer, column: Pointer) -> None:
    """Copy, and set memory to work on the column's next block while the processor works on this one."""
    if count == BLOCK:
        copy(source, BLOCK, target)
        for index in range(BLOCK, 2 * BLOCK, _CACHE_LINE):
            prefetch(at(column, index))
    else:
        copy(source, count, target)
