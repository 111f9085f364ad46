"""Black implied volatility, without branches.

It starts from Choi's lower bound, raised by its usual shortfall, and takes third-order Householder steps on the
logarithm of the normalised price: two, as a rule. The trap is a price near its upper bound, where that logarithm is
flat: above half of the bound, the steps are on the logarithm of the distance to it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pricing_core.numerics.blocks import BLOCK, Sources, four_columns, read_blocks, sources_of, write_blocks
from pricing_core.numerics.intrinsics import Floats, Pointer, at, select, stack
from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.ranges import in_ranges
from pricing_core.numerics.vector_maths import EPSILON, ROOT_TWO_PI, exp, log, mills_ratio, unchecked_log

OUTPUTS = ("vol", "error", "lower_bound", "upper_bound")
STATUSES = ("ok", "below_lower_bound", "above_upper_bound", "not_identifiable")
OK, BELOW_LOWER_BOUND, ABOVE_UPPER_BOUND, NOT_IDENTIFIABLE = range(4)
# A price whose own rounding moves the volatility by more than this does not determine it.
IDENTIFIABLE_WITHIN = 1e-6
_SCRATCH, _STEP_SCRATCH = 20 * BLOCK, 4 * BLOCK
_MAX_STEPS = 8
# Each step raises the error to the fourth power, so a step this small has left nothing.
_LAST_STEP = 5e-5


@inline
def read_terms(sources: Sources, start: int, first: int, count: int, underlying: float, block: Pointer) -> None:
    """Fill a block's first columns with sign, strike, expiry, rate, carry, price, forward and discount."""
    _, _, expiry, rate = four_columns(block, 0)
    carry, _, forward, discount = four_columns(block, 4)
    read_blocks(sources, start, first, count, block)
    for i in interleaved(BLOCK, 4):
        forward[i] = underlying * exp(carry[i] * expiry[i])
    for i in interleaved(BLOCK, 4):
        discount[i] = exp(-rate[i] * expiry[i])


@inline
def write_codes(verdicts: Pointer, count: int, status: NDArray[np.uint8], first: int) -> None:
    for i in range(count):
        status[np.uint64(first + i)] = np.int32(verdicts[i])


@inline
def householder_step(miss: float, slope: float, square: float, quarter: float) -> float:
    """The relative step in s = σ√T that takes `miss` off the logarithm of a value.

    `slope` is that logarithm's in ln s. The value's vega is a constant times e^(−(square + quarter)/2), where `square`
    falls as 1/s² and `quarter` rises as s².
    """
    newton = -miss / slope
    second = square - quarter - slope
    third = second * (second - slope) - 3.0 * square - quarter
    return newton * (1.0 + 0.5 * second * newton) / (1.0 + newton * (second + third * newton * (1.0 / 6.0)))


@inline
def _chances(target: float, ratio: float) -> tuple[float, float]:
    """Choi's bound takes N(d1) to be the first of these. The second is its complement."""
    call = target if target > 0.0 else 1.0 + target
    share = 1.0 / (2.0 * call + (ratio - 1.0))
    return call * ((call + ratio) * share), (1.0 - call if target > 0.0 else -target) * ((call + (ratio - 1.0)) * share)


@inline
def _quantile_size(spread: float) -> float:
    """|z|, from −ln(4·N(z)·N(−z)). Winitzki's inverse error function is close enough for a start."""
    centre = 4.330746750799873 - 0.5 * spread
    return math.sqrt(2.0 * abs(math.sqrt(centre * centre + spread * 6.802721088435374) - centre))


@inline
def _start(target: float, distance: float, chance: float, size: float) -> float:
    """σ√T, to 6%. The bound alone is up to 36% short, which would cost a third step."""
    total = size + math.sqrt(size * size + 2.0 * distance)
    bound = total if chance > 0.5 else 2.0 * distance / total
    at_the_money = ROOT_TWO_PI * (target if target > 0.0 else 1.0 + target)
    bound = bound if bound > at_the_money else at_the_money
    # `size` is good only to 1e-7, which can be far more than the whole of a tiny price's deviation.
    most = select(at_the_money < 1e-4, at_the_money + 2.0 * distance, math.inf)
    bound = most if bound > most else bound
    scaled = distance / bound
    return bound + distance / (0.65 + 1.4 * scaled * scaled + 2.5 * distance)


@inline
def _take_step(target: Pointer, distance: Pointer, deviation: Pointer, tail_ratio: Pointer, moving: Pointer) -> bool:
    """Say whether any row is still moving. `tail_ratio` becomes the size of the target at the old point, over n(d1)."""
    scaled, near_mills, far_mills, miss = four_columns(stack(_STEP_SCRATCH), 0)
    for i in interleaved(BLOCK, 4):
        scaled[i] = distance[i] / deviation[i]
        near = scaled[i] - 0.5 * deviation[i]
        near_mills[i], far_mills[i] = math.copysign(1.0, target[i]) * near, near + deviation[i]
    for i in interleaved(2 * BLOCK, 4):  # through both columns
        near_mills[i] = mills_ratio(near_mills[i])
    for i in interleaved(BLOCK, 4):
        tail_ratio[i] = select(moving[i] > 0.0, near_mills[i] - math.copysign(far_mills[i], target[i]), tail_ratio[i])
        miss[i] = tail_ratio[i] / (ROOT_TWO_PI * abs(target[i]))
    for i in interleaved(BLOCK, 4):
        miss[i] = unchecked_log(miss[i]) - 0.5 * (scaled[i] - 0.5 * deviation[i]) ** 2
    unsettled = 0
    for i in interleaved(BLOCK, 4):
        # At a deviation of 1e-13 or so, rounding can leave no tail. The row then has no answer.
        slope = math.copysign(deviation[i], target[i]) / select(tail_ratio[i] > 0.0, tail_ratio[i], math.nan)
        step = deviation[i] * householder_step(miss[i], slope, scaled[i] ** 2, 0.25 * deviation[i] ** 2)
        # A settled row stands still, so that its answer does not depend on its neighbours.
        step = select(moving[i] > 0.0, step, 0.0)
        # Newton's step must be small too: where the tail is mostly rounding, the other can be small far from the root.
        newton = select(moving[i] > 0.0, abs(miss[i] * tail_ratio[i]), 0.0)
        going = max(abs(step), newton) > _LAST_STEP * deviation[i] + 8.0 * EPSILON
        deviation[i] += step
        moving[i] = select(going, 1.0, 0.0)
        unsettled += going
    return unsettled > 0


def implied_vol_rows(columns: tuple[Floats, ...], underlying: float, out: Floats, status: NDArray[np.uint8]) -> None:
    """Fill the rows of `out` with OUTPUTS, and `status` with indices into STATUSES.

    `columns` are sign, strike, expiry, rate, carry and price.
    """
    in_ranges(implied_vol_range, out.shape[1], columns, underlying, out, status)


@kernel
def implied_vol_range(
    columns: tuple[Floats, ...], underlying: float, out: Floats, status: NDArray[np.uint8], start: int, stop: int
) -> None:
    block = stack(_SCRATCH)
    sign, strike, expiry, _ = four_columns(block, 0)
    _, price, forward, discount = four_columns(block, 4)
    vol, error, lower, upper = four_columns(block, 8)
    # The target is the time value as a fraction of its limit; above a half, it is that fraction less one.
    verdict, target, distance, noise = four_columns(block, 12)
    chance, deviation, tail_ratio, moving = four_columns(block, 16)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        read_terms(sources_of(columns), start, first, count, underlying, block)
        for i in range(BLOCK):
            intrinsic = sign[i] * (forward[i] - strike[i])
            lower[i] = select(intrinsic > 0.0, discount[i] * intrinsic, 0.0)
            upper[i] = discount[i] * select(sign[i] > 0.0, forward[i], strike[i])
            rounding = EPSILON * select(intrinsic > 0.0, upper[i], abs(price[i]))
            smaller = select(forward[i] > strike[i], strike[i], forward[i])
            time_value, headroom, limit = price[i] - lower[i], upper[i] - price[i], discount[i] * smaller
            gap = time_value if time_value <= headroom else -headroom
            solvable = (time_value > 4.0 * rounding) & (time_value > 1e-300 * limit) & (expiry[i] > 0.0)
            code = select(headroom <= 0.0, ABOVE_UPPER_BOUND, select(solvable, OK, NOT_IDENTIFIABLE))
            verdict[i] = select(time_value < -4.0 * rounding, BELOW_LOWER_BOUND, code)
            noise[i], target[i] = rounding / abs(gap), gap / limit
            distance[i] = select(forward[i] > strike[i], forward[i], strike[i]) / smaller
        for i in interleaved(BLOCK, 4):
            chance[i], complement = _chances(target[i], distance[i])
            deviation[i], moving[i] = 4.0 * chance[i] * complement, select(verdict[i] == OK, 1.0, 0.0)
        for i in interleaved(BLOCK, 4):
            deviation[i] = -unchecked_log(deviation[i])
        for i in interleaved(BLOCK, 4):
            distance[i], deviation[i] = log(distance[i]), _quantile_size(deviation[i])
        for i in interleaved(BLOCK, 4):
            deviation[i] = _start(target[i], distance[i], chance[i], deviation[i])
        for _step in range(_MAX_STEPS):
            if not _take_step(target, distance, deviation, tail_ratio, moving):
                break
        for i in interleaved(BLOCK, 2):
            per_root_time = 1.0 / math.sqrt(expiry[i])
            doubt = (4.0 * noise[i] * tail_ratio[i] + 16.0 * EPSILON * (1.0 + deviation[i])) * per_root_time
            settled = (moving[i] == 0.0) & (deviation[i] > 0.0)
            outcome = select(settled & (doubt <= IDENTIFIABLE_WITHIN), OK, NOT_IDENTIFIABLE)
            verdict[i] = select(verdict[i] == OK, outcome, verdict[i])
            vol[i] = select(verdict[i] == OK, deviation[i] * per_root_time, math.nan)
            error[i] = select(verdict[i] == OK, doubt, math.nan)
        write_blocks(vol, count, at(out, first), out.shape)
        write_codes(verdict, count, status, first)
