"""One pass over a column, where numpy would make several, each with more overhead than a small chain's work."""

import math

from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.intrinsics import Floats, at, stack
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.lanes import LANES, larger, load, spread, store

_RUNS = 3 * LANES
_STREAMS = 4  # memory serves several at once sooner than one as long


@kernel
def _extent(column: Floats) -> tuple[float, float]:
    values, length, lanes = at(column, 0), column.size // (_STREAMS * LANES) * LANES, stack(_RUNS)
    zero = gaps = spread(0.0)
    highest = negated = spread(-math.inf)
    for first in range(0, length, LANES):
        for stream in range(_STREAMS):
            part = load(values, stream * length + first)
            highest, negated, gaps = larger(highest, part), larger(negated, zero - part), gaps + larger(part, zero)
    store(lanes, 0, highest)
    store(lanes, LANES, negated)
    store(lanes, 2 * LANES, gaps)
    low, high, gap = math.inf, -math.inf, 0.0
    for lane in range(LANES):
        low, high, gap = min(low, -lanes[LANES + lane]), max(high, lanes[lane]), gap + lanes[2 * LANES + lane]
    for row in range(_STREAMS * length, column.size):
        low, high, gap = min(low, values[row]), max(high, values[row]), gap + abs(values[row])
    return (math.nan, math.nan) if math.isnan(gap) else (low + 0.0, high)


def extent(column: Floats) -> tuple[float, float]:
    """The lowest and the highest value. Both are NaN if any value is."""
    return _extent(as_column(column))


@kernel
def _runs(column: Floats) -> tuple[int, bool]:
    values, changes, falls = at(column, 0), 0, 0
    for row in range(column.size - 1):
        changes += values[row + 1] != values[row]
        falls += values[row + 1] < values[row]
    return changes + 1, falls == 0


def runs(column: Floats) -> tuple[int, bool]:
    """How many runs of equal values it has, and whether they are in order."""
    return _runs(as_column(column))
