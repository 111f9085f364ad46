"""Black's formula and its Greeks.

The time value is always that of the out-of-the-money option, as a density times a difference of Mills ratios. That
needs one exponential, and keeps its relative accuracy in the wings, where N(d1) and N(d2) would cancel.
"""

import math

from pricing_core.numerics.blocks import BLOCK, four_columns, read_blocks, sources_of, write_blocks
from pricing_core.numerics.intrinsics import Floats, at, prefetch, select, stack
from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.lanes import LANES
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.ranges import in_ranges
from pricing_core.numerics.vector_maths import (
    EPSILON,
    NEAR_ZERO,
    exp,
    exp_near_zero,
    log,
    mills_ratio,
    normal_density,
    unchecked_log,
)

# The order of the results. The last five are the Greeks.
OUTPUTS = ("price", "error", "delta", "gamma", "vega", "theta", "rho")
_OUTPUTS = len(OUTPUTS)
_SCRATCH, _SPARE = 16 * BLOCK, _OUTPUTS * BLOCK


@inline
def _distances(log_moneyness: float, deviation: float) -> tuple[float, float]:
    """How far into their tails the out-of-the-money option's two legs are: −d1 and −d2 for a call."""
    near = abs(log_moneyness) / (deviation + 1e-300) - 0.5 * deviation
    return near, near + deviation


@inline
def _legs(
    forward: float, strike: float, log_moneyness: float, near: float, near_density: float, near_mills: float,
    far_mills: float,
) -> tuple[float, float, float]:  # fmt: skip
    is_call = log_moneyness >= 0.0
    smaller = select(is_call, forward, strike)
    density = smaller * near_density
    near_tail, far_leg = density * near_mills, density * far_mills
    near_leg = near_tail if near > 0.0 else smaller - near_tail
    # The legs can cross by a rounding error when the deviation is below one.
    return (0.0 if near_leg < far_leg else near_leg - far_leg), (near_leg if is_call else -far_leg), density


@inline
def out_of_the_money(
    forward: float, strike: float, log_moneyness: float, deviation: float
) -> tuple[float, float, float]:
    """The undiscounted value U of the out-of-the-money option (the call at the money), F·∂U/∂F, and F·n(d1).

    `log_moneyness` is ln(K/F), and `deviation` is σ√T.
    """
    near, far = _distances(log_moneyness, deviation)
    return _legs(forward, strike, log_moneyness, near, normal_density(near), mills_ratio(abs(near)), mills_ratio(far))


@inline
def _values(
    sign: float, underlying: float, strike: float, expiry: float, forward: float, discount: float,
    log_moneyness: float, root_expiry: float, deviation: float, value: float, slope: float, density: float,
    rate_now: float, carry_now: float, variance_now: float, vega_weight: float, discounted: float, carried: float,
) -> tuple[float, float, float, float, float, float, float]:  # fmt: skip
    in_the_money = (sign > 0.0) != (log_moneyness >= 0.0)
    price = discount * (value + (abs(forward - strike) if in_the_money else 0.0))
    exposure = discount * (slope + (sign * forward if in_the_money else 0.0))
    kinked = (deviation == 0.0) & (log_moneyness == 0.0)
    curvature = discount * density / (deviation + 1e-300)
    per_unit = 1.0 / underlying
    return (
        price,
        EPSILON * (8.0 + abs(log_moneyness)) * (abs(exposure) + abs(exposure - price)),
        exposure * per_unit,
        math.nan if kinked else curvature * per_unit * per_unit,
        discount * density * root_expiry * vega_weight,
        rate_now * price - carry_now * exposure - 0.5 * variance_now * curvature,
        expiry * (carried * exposure - discounted * price),
    )


@kernel
def black_one(
    sign: float, underlying: float, strike: float, expiry: float, rate: float, carry: float, vol: float,
    variance_now: float, vega_weight: float, rate_now: float, carry_now: float, discounted: float, carried: float,
) -> tuple[float, float, float, float, float, float, float]:  # fmt: skip
    """OUTPUTS for one option. `sign` is 1 for a call and −1 for a put.

    `rate`, `carry` and `vol` are averages to expiry, and those named `now` are instantaneous, for theta.
    `vega_weight` is how far `vol` moves with the volatility curve, and `discounted` and `carried` are how far `rate`
    and `carry` move with the rate curve.
    """
    forward = underlying * exp(carry * expiry)
    log_moneyness = log(strike / forward)
    deviation = vol * math.sqrt(expiry)
    value, slope, density = out_of_the_money(forward, strike, log_moneyness, deviation)
    return _values(
        sign, underlying, strike, expiry, forward, exp(-rate * expiry), log_moneyness, math.sqrt(expiry), deviation,
        value, slope, density, rate_now, carry_now, variance_now, vega_weight, discounted, carried,
    )  # fmt: skip


def black_rows(
    columns: tuple[Floats, ...], underlying: float, rate_now: float, carry_now: float, discounted: float,
    carried: float, out: Floats,
) -> None:  # fmt: skip
    """Fill the rows of `out` with the first OUTPUTS, to the bit as `black_one` would.

    `columns` are sign, strike, expiry, rate, carry, vol, variance_now and vega_weight. A negative variance_now stands
    for vol², which spares a caller with a volatility a row from making another column.
    """
    in_ranges(_black_range, out.shape[1], columns, underlying, rate_now, carry_now, discounted, carried, out)


@kernel
def _black_range(
    columns: tuple[Floats, ...], underlying: float, rate_now: float, carry_now: float, discounted: float,
    carried: float, out: Floats, start: int, stop: int,
) -> None:  # fmt: skip
    block = stack(_SCRATCH)
    sign, strike, expiry, rate = four_columns(block, 0)
    carry, vol, variance_now, vega_weight = four_columns(block, 4)
    forward, discount, log_moneyness, root_expiry = four_columns(block, 8)
    near, near_density, near_mills, far_mills = four_columns(block, 12)
    spare = stack(_SPARE)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        read_blocks(sources_of(columns), start, first, count, block)
        # The usual row needs only the quick forms of exp and log. A block with any other is redone.
        unusual = 0
        for i in interleaved(BLOCK, 4):
            forward[i], root_expiry[i] = underlying * exp_near_zero(carry[i] * expiry[i]), math.sqrt(expiry[i])
            unusual += abs(carry[i] * expiry[i]) > NEAR_ZERO
        for i in interleaved(BLOCK, 4):
            discount[i], log_moneyness[i] = exp_near_zero(-rate[i] * expiry[i]), strike[i] / forward[i]
            unusual += abs(rate[i] * expiry[i]) > NEAR_ZERO
        for i in interleaved(BLOCK, 4):
            log_moneyness[i] = unchecked_log(log_moneyness[i])
            unusual += abs(log_moneyness[i]) > 700.0
        if unusual:
            for i in interleaved(BLOCK, 2):
                forward[i], discount[i] = underlying * exp(carry[i] * expiry[i]), exp(-rate[i] * expiry[i])
            for i in interleaved(BLOCK, 2):
                log_moneyness[i] = log(strike[i] / forward[i])
        for i in interleaved(BLOCK, 4):
            near[i], far_mills[i] = _distances(log_moneyness[i], vol[i] * root_expiry[i])
            near_mills[i] = abs(near[i])
        for i in interleaved(BLOCK, 4):
            near_density[i] = normal_density(near[i])
        # A whole block of every output goes straight to its place. Memory is asked for it well beforehand.
        is_whole = count == BLOCK and len(out) == _OUTPUTS
        results, stride = (at(out, first), out.shape[1]) if is_whole else (spare, BLOCK)
        for output in range(_OUTPUTS if is_whole else 0):
            for line in range(BLOCK // LANES):
                prefetch(at(results, output * stride + BLOCK + line * LANES))
        for i in interleaved(2 * BLOCK, 4):  # through both columns
            near_mills[i] = mills_ratio(near_mills[i])
        for i in range(BLOCK):
            value, slope, density = _legs(
                forward[i], strike[i], log_moneyness[i], near[i], near_density[i], near_mills[i], far_mills[i]
            )
            (
                results[i], results[stride + i], results[2 * stride + i], results[3 * stride + i],
                results[4 * stride + i], results[5 * stride + i], results[6 * stride + i],
            ) = _values(
                sign[i], underlying, strike[i], expiry[i], forward[i], discount[i], log_moneyness[i], root_expiry[i],
                vol[i] * root_expiry[i], value, slope, density, rate_now, carry_now,
                vol[i] * vol[i] if variance_now[i] < 0.0 else variance_now[i], vega_weight[i], discounted, carried,
            )  # fmt: skip
        if not is_whole:
            write_blocks(spare, count, at(out, first), out.shape)
