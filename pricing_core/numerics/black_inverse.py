"""Black implied volatility, without branches.

It starts from Choi's lower bound and takes third-order Householder steps on the logarithm of the normalised price.
The trap is a price near its upper bound, where that logarithm is flat: above half of the bound, the steps are on the
logarithm of the distance to it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pricing_core.numerics.blocks import BLOCK, read_block, write_block
from pricing_core.numerics.intrinsics import Floats, at, stack
from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.vector_maths import EPSILON, ROOT_TWO_PI, exp, log, mills_ratio

OUTPUTS = ("vol", "error", "lower_bound", "upper_bound")
STATUSES = ("ok", "below_lower_bound", "above_upper_bound", "not_identifiable")
OK, BELOW_LOWER_BOUND, ABOVE_UPPER_BOUND, NOT_IDENTIFIABLE = range(4)
# A price whose own rounding moves the volatility by more than this does not determine it.
IDENTIFIABLE_WITHIN = 1e-6
_SCRATCH = 19 * BLOCK
_MAX_STEPS = 8
# Each step raises the error to the fourth power, so a step this small has left nothing.
_LAST_STEP = 5e-5


@inline
def _lower_bound(target: float, distance: float, ratio: float) -> float:
    """Choi's bound on σ√T. Winitzki's inverse error function is close enough for a start."""
    call = target if target > 0.0 else 1.0 + target
    denominator = 2.0 * call + (ratio - 1.0)
    below = call * (call + ratio) / denominator
    above = (1.0 - call if target > 0.0 else -target) * (call + (ratio - 1.0)) / denominator
    spread = -log(4.0 * below * above)
    centre = 4.330746750799873 - 0.5 * spread
    size = math.sqrt(2.0 * abs(math.sqrt(centre * centre + spread * 6.802721088435374) - centre))
    root = math.sqrt(size * size + 2.0 * distance)
    bound = size + root if below > 0.5 else 2.0 * distance / (root + size)
    at_the_money = ROOT_TWO_PI * call
    return bound if bound > at_the_money else at_the_money


@inline
def _tail_ratio(deviation: float, distance: float, target: float) -> float:
    """The normalised price (or its distance from one, for a negative target) over n(d1)."""
    near = distance / deviation - 0.5 * deviation
    side = math.copysign(1.0, target)
    return mills_ratio(side * near) - side * mills_ratio(near + deviation)


@inline
def _step(deviation: float, distance: float, target: float, tail_ratio: float) -> float:
    reciprocal = 1.0 / deviation
    scaled = distance * reciprocal
    near = scaled - 0.5 * deviation
    slope = math.copysign(1.0, target) / tail_ratio
    miss = log(tail_ratio / (ROOT_TWO_PI * abs(target))) - 0.5 * near * near
    newton = -miss * math.copysign(tail_ratio, target)
    second = scaled * scaled * reciprocal - 0.25 * deviation - slope
    third = second * (second - slope) - 3.0 * (scaled * reciprocal) ** 2 - 0.25
    return newton * (1.0 + 0.5 * second * newton) / (1.0 + newton * (second + third * newton * (1.0 / 6.0)))


@kernel
def implied_vol_rows(columns: tuple[Floats, ...], underlying: float, out: Floats, status: NDArray[np.uint8]) -> None:
    """Fill the rows of `out` with OUTPUTS, and `status` with indices into STATUSES.

    `columns` are sign, strike, expiry, rate, carry and price.
    """
    block = stack(_SCRATCH)
    sign, strike, expiry = block, at(block, BLOCK), at(block, 2 * BLOCK)
    rate, carry, price = at(block, 3 * BLOCK), at(block, 4 * BLOCK), at(block, 5 * BLOCK)
    vol, error = at(block, 6 * BLOCK), at(block, 7 * BLOCK)
    lower, upper = at(block, 8 * BLOCK), at(block, 9 * BLOCK)
    # The target is the time value as a fraction of its limit; above a half, it is that fraction less one.
    target, ratio, distance = at(block, 10 * BLOCK), at(block, 11 * BLOCK), at(block, 12 * BLOCK)
    deviation, tail_ratio, moving = at(block, 13 * BLOCK), at(block, 14 * BLOCK), at(block, 15 * BLOCK)
    noise, verdict, rounding = at(block, 16 * BLOCK), at(block, 17 * BLOCK), at(block, 18 * BLOCK)
    rows = out.shape[1]
    for first in range(0, rows, BLOCK):
        count = min(BLOCK, rows - first)
        for column in range(len(columns)):
            read_block(columns[column], first, count, at(block, column * BLOCK))
        for i in range(BLOCK):
            discount = exp(-rate[i] * expiry[i])
            forward = underlying * exp(carry[i] * expiry[i])
            intrinsic = sign[i] * (forward - strike[i])
            lower[i] = discount * intrinsic if intrinsic > 0.0 else 0.0
            upper[i] = discount * (forward if sign[i] > 0.0 else strike[i])
            rounding[i] = EPSILON * (upper[i] if intrinsic > 0.0 else abs(price[i]))
            ratio[i] = forward / strike[i] if forward > strike[i] else strike[i] / forward
            target[i] = discount * (strike[i] if forward > strike[i] else forward)
        for i in range(BLOCK):
            time_value, headroom = price[i] - lower[i], upper[i] - price[i]
            gap = time_value if time_value <= headroom else -headroom
            solvable = (time_value > 4.0 * rounding[i]) & (time_value > 1e-300 * target[i]) & (expiry[i] > 0.0)
            code = OK if solvable else NOT_IDENTIFIABLE
            code = ABOVE_UPPER_BOUND if headroom <= 0.0 else code
            code = BELOW_LOWER_BOUND if time_value < -4.0 * rounding[i] else code
            verdict[i] = code
            moving[i] = 1.0 if code == OK else 0.0
            noise[i] = rounding[i] / abs(gap)
            target[i] = gap / target[i]
            distance[i] = log(ratio[i])
        for i in range(BLOCK):
            deviation[i] = _lower_bound(target[i], distance[i], ratio[i])
        for _ in range(_MAX_STEPS):
            for i in range(BLOCK):
                fresh = _tail_ratio(deviation[i], distance[i], target[i])
                tail_ratio[i] = fresh if moving[i] > 0.0 else tail_ratio[i]
            unsettled = 0
            for i in range(BLOCK):
                # A settled row stands still, so that its answer does not depend on its neighbours.
                step = _step(deviation[i], distance[i], target[i], tail_ratio[i])
                step = step if moving[i] > 0.0 else 0.0
                going = abs(step) > _LAST_STEP * deviation[i] + 8.0 * EPSILON
                deviation[i] += step
                moving[i] = 1.0 if going else 0.0
                unsettled += going
            if unsettled == 0:
                break
        for i in range(BLOCK):
            per_root_time = 1.0 / math.sqrt(expiry[i])
            doubt = (4.0 * noise[i] * tail_ratio[i] + 16.0 * EPSILON * (1.0 + deviation[i])) * per_root_time
            determined = (doubt <= IDENTIFIABLE_WITHIN) & (moving[i] == 0.0) & (deviation[i] > 0.0)
            verdict[i] = NOT_IDENTIFIABLE if (verdict[i] == OK) & (not determined) else verdict[i]
            vol[i] = deviation[i] * per_root_time if verdict[i] == OK else math.nan
            error[i] = doubt if verdict[i] == OK else math.nan
        for output in range(out.shape[0]):
            write_block(at(vol, output * BLOCK), count, at(out, output * rows + first))
        codes = status[first : first + count]
        for i in range(count):
            codes[i] = np.int32(verdict[i])
