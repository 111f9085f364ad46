"""Black's formula and its Greeks.

The time value is always that of the out-of-the-money option, as a density times a difference of Mills ratios. That
needs one exponential, and keeps its relative accuracy in the wings, where N(d1) and N(d2) would cancel.
"""

import math

from pricing_core.numerics.blocks import BLOCK, read_block, write_block
from pricing_core.numerics.intrinsics import Floats, at, stack
from pricing_core.numerics.jit import inline, kernel
from pricing_core.numerics.vector_maths import EPSILON, exp, log, mills_ratio, normal_density

# The order of the results. The last five are the Greeks.
OUTPUTS = ("price", "error", "delta", "gamma", "vega", "theta", "rho")
_SCRATCH = 22 * BLOCK


@inline
def out_of_the_money(
    forward: float, strike: float, log_moneyness: float, deviation: float
) -> tuple[float, float, float]:
    """The undiscounted value U of the out-of-the-money option (the call at the money), F·∂U/∂F, and F·n(d1).

    `log_moneyness` is ln(K/F), and `deviation` is σ√T.
    """
    is_call = log_moneyness >= 0.0
    near = abs(log_moneyness) / (deviation + 1e-300) - 0.5 * deviation
    smaller = forward if is_call else strike
    density = smaller * normal_density(near)
    near_tail = density * mills_ratio(abs(near))
    near_leg = near_tail if near > 0.0 else smaller - near_tail
    far_leg = density * mills_ratio(near + deviation)
    # The legs can cross by a rounding error when the deviation is below one.
    return (0.0 if near_leg < far_leg else near_leg - far_leg), (near_leg if is_call else -far_leg), density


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


@kernel
def black_rows(
    columns: tuple[Floats, ...], underlying: float, rate_now: float, carry_now: float, discounted: float,
    carried: float, out: Floats,
) -> None:  # fmt: skip
    """Fill the rows of `out` with the first OUTPUTS, as `black_one` would.

    `columns` are sign, strike, expiry, rate, carry, vol, variance_now and vega_weight. A negative variance_now stands
    for vol², which spares a caller with a volatility a row from making another column.
    """
    block = stack(_SCRATCH)
    sign, strike, expiry, rate = block, at(block, BLOCK), at(block, 2 * BLOCK), at(block, 3 * BLOCK)
    carry, vol = at(block, 4 * BLOCK), at(block, 5 * BLOCK)
    variance_now, vega_weight = at(block, 6 * BLOCK), at(block, 7 * BLOCK)
    forward, discount, log_moneyness = at(block, 8 * BLOCK), at(block, 9 * BLOCK), at(block, 10 * BLOCK)
    value, slope, density = at(block, 11 * BLOCK), at(block, 12 * BLOCK), at(block, 13 * BLOCK)
    root_expiry, results = at(block, 14 * BLOCK), at(block, 15 * BLOCK)
    rows = out.shape[1]
    for first in range(0, rows, BLOCK):
        count = min(BLOCK, rows - first)
        for column in range(len(columns)):
            read_block(columns[column], first, count, at(block, column * BLOCK))
        for i in range(BLOCK):
            forward[i] = underlying * exp(carry[i] * expiry[i])
            discount[i] = exp(-rate[i] * expiry[i])
        for i in range(BLOCK):
            log_moneyness[i] = log(strike[i] / forward[i])
            root_expiry[i] = math.sqrt(expiry[i])
        for i in range(BLOCK):
            value[i], slope[i], density[i] = out_of_the_money(
                forward[i], strike[i], log_moneyness[i], vol[i] * root_expiry[i]
            )
        for i in range(BLOCK):
            (
                results[i], results[BLOCK + i], results[2 * BLOCK + i], results[3 * BLOCK + i],
                results[4 * BLOCK + i], results[5 * BLOCK + i], results[6 * BLOCK + i],
            ) = _values(
                sign[i], underlying, strike[i], expiry[i], forward[i], discount[i], log_moneyness[i], root_expiry[i],
                vol[i] * root_expiry[i], value[i], slope[i], density[i], rate_now, carry_now,
                vol[i] * vol[i] if variance_now[i] < 0.0 else variance_now[i], vega_weight[i], discounted, carried,
            )  # fmt: skip
        for output in range(out.shape[0]):
            write_block(at(results, output * BLOCK), count, at(out, output * rows + first))
