"""Bachelier's formula and its inverse, without branches.

The inverse starts as Choi, Kim and Kwak (2009) do: the straddle, times a smooth function of how much of it is intrinsic
value. One third-order Householder step on the logarithm of the time value then leaves only rounding. The trap is the
straddle itself, which loses a far wing's time value to rounding, so that value is kept apart throughout.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pricing_core.numerics.black_inverse import (
    BELOW_LOWER_BOUND,
    NOT_IDENTIFIABLE,
    OK,
    householder_step,
    read_terms,
    write_codes,
)
from pricing_core.numerics.blocks import BLOCK, four_columns, read_blocks, sources_of, write_blocks
from pricing_core.numerics.intrinsics import Floats, at, polynomial, select, stack
from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.ranges import in_ranges
from pricing_core.numerics.vector_maths import EPSILON, ROOT_TWO_PI, log, log1p, mills_ratio, normal_density

# A price whose own rounding moves the volatility by more than this share of it does not determine it.
IDENTIFIABLE_WITHIN = 1e-5
_SCRATCH, _TAILS_SCRATCH = 20 * BLOCK, 4 * BLOCK
# σ√T / (straddle × √η) in √η, where η = v / atanh v and v = |F − K| / straddle. A least-squares fit, good to 3e-5.
_START = (
    0.4993390864, 0.03927828047, 1.019667859, -0.7197540748, -0.02068840148, 2.848451281, 3.016119035, -25.88199032,
    40.33269163, -26.27688155, 6.39708301,
)  # fmt: skip
_FAR = 40.0  # deviations, past which the density is zero


@inline
def normal_tail(distance: float) -> tuple[float, float, float]:
    """Of a strike so many deviations away: the time value per deviation, the chance of passing it, and the density."""
    distance = distance if distance < _FAR else _FAR
    density, mills = normal_density(distance), mills_ratio(distance)
    return density * (1.0 - distance * mills), density * mills, density


@kernel
def normal_tails(distances: Floats, out: Floats) -> None:
    """Fill the three rows of `out` with `normal_tail`."""
    block, rows = stack(_TAILS_SCRATCH), distances.size
    for first in range(0, rows, BLOCK):
        count = min(BLOCK, rows - first)
        read_blocks(sources_of((distances,)), 0, first, count, block)
        for i in range(BLOCK):
            block[BLOCK + i], block[2 * BLOCK + i], block[3 * BLOCK + i] = normal_tail(block[i])
        write_blocks(at(block, BLOCK), count, at(out, first), out.shape)


def normal_vol_rows(columns: tuple[Floats, ...], underlying: float, out: Floats, status: NDArray[np.uint8]) -> None:
    """As `implied_vol_rows` of Black's inverse, with the same columns, outputs and statuses."""
    in_ranges(_normal_vol_range, out.shape[1], columns, underlying, out, status)


@kernel
def _normal_vol_range(
    columns: tuple[Floats, ...], underlying: float, out: Floats, status: NDArray[np.uint8], start: int, stop: int
) -> None:
    block = stack(_SCRATCH)
    sign, strike, expiry, _ = four_columns(block, 0)
    _, price, forward, discount = four_columns(block, 4)
    vol, error, lower, upper = four_columns(block, 8)
    verdict, value, gap, rounding = four_columns(block, 12)
    deviation, distance, mills, miss = four_columns(block, 16)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        read_terms(sources_of(columns), start, first, count, underlying, block)
        for i in range(BLOCK):
            intrinsic = sign[i] * (forward[i] - strike[i])
            lower[i], upper[i] = select(intrinsic > 0.0, discount[i] * intrinsic, 0.0), math.inf
            gap[i], value[i] = abs(intrinsic), (price[i] - lower[i]) / discount[i]
            rounding[i] = EPSILON * select(abs(forward[i]) > abs(strike[i]), abs(forward[i]), abs(strike[i]))
        for i in interleaved(BLOCK, 4):
            deviation[i] = log1p(gap[i] / value[i])
        for i in interleaved(BLOCK, 4):
            straddle = gap[i] + 2.0 * value[i]
            root = select(deviation[i] > 1e-9, math.sqrt(2.0 * gap[i] / (straddle * deviation[i])), 1.0)
            deviation[i] = straddle * root * polynomial(root, _START)
            distance[i] = gap[i] / deviation[i]
        for i in interleaved(BLOCK, 4):
            mills[i] = mills_ratio(distance[i])
        for i in interleaved(BLOCK, 4):
            miss[i] = log(deviation[i] * (1.0 - distance[i] * mills[i]) / (ROOT_TWO_PI * value[i]))
        for i in interleaved(BLOCK, 2):
            square, share = distance[i] ** 2, 1.0 - distance[i] * mills[i]
            step = householder_step(miss[i] - 0.5 * square, 1.0 / share, square, 0.0)
            # The intrinsic value's rounding is in the time value only if the option is in the money.
            error[i] = 4.0 * rounding[i] * (deviation[i] * share / value[i] if lower[i] > 0.0 else 0.25 * mills[i])
            deviation[i] += deviation[i] * step
        for i in range(BLOCK):
            noise = 4.0 * rounding[i] if lower[i] > 0.0 else 0.0
            doubt = error[i] + 16.0 * EPSILON * deviation[i]
            solvable = (value[i] > noise) & (value[i] > 1e-300 * gap[i]) & (expiry[i] > 0.0)
            code = OK if solvable & (doubt <= IDENTIFIABLE_WITHIN * deviation[i]) else NOT_IDENTIFIABLE
            verdict[i] = BELOW_LOWER_BOUND if value[i] < -noise else code
            per_root_time = 1.0 / math.sqrt(expiry[i]) if verdict[i] == OK else math.nan
            vol[i], error[i] = deviation[i] * per_root_time, doubt * per_root_time
        write_blocks(vol, count, at(out, first), out.shape)
        write_codes(verdict, count, status, first)
