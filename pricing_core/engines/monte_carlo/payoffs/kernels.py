"""The parts of payoffs that numpy would take several passes over."""

import math

import numpy as np

from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.intrinsics import Floats, Integers, Pointer, at, copy, select, stack
from pricing_core.numerics.jit import inline, kernel, routine
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.paths.layout import LANES
from pricing_core.numerics.short_vectors import total
from pricing_core.numerics.vector_maths import exp, mills_ratio

_WIDTH = 64
_HOLDINGS = 3 * LANES  # the most claims that a contract has


def exponentials(values: Floats) -> Floats:
    """`np.exp`, which before AVX-512 takes one number at a time and four times as long."""
    out = np.empty(values.shape)
    _exponentiate(as_column(values).reshape(-1), out.reshape(-1))
    return out


@kernel
def _exponentiate(values: Floats, out: Floats) -> None:
    source, target = at(values, 0), at(out, 0)
    for i in interleaved(values.size, 2):
        target[i] = exp(source[i])


@kernel
def option_means(
    growth: Floats, weighted: Floats, observation: Integers, sign: Floats, moneyness: Floats, out: Floats
) -> None:
    """Each row's mean of weight × max(sign·(growth − moneyness), 0), for each group of paths."""
    rows, groups = out.shape
    count = growth.shape[1]
    size = count // groups
    width = min(size, _WIDTH)
    totals = stack(_WIDTH)
    for row in range(rows):
        side, strike = sign[row], moneyness[row]
        for group in range(groups):
            for i in range(_WIDTH):
                totals[i] = 0.0
            first = observation[row] * count + group * size
            for start in range(first, first + size, width):
                levels, weights = at(growth, start), at(weighted, start)
                for i in range(width):
                    gain = side * (levels[i] - strike)
                    totals[i] += 0.0 if gain < 0.0 else weights[i] * gain
            whole = 0.0
            for i in range(width):
                whole += totals[i]
            out[row, group] = whole / size


@inline
def _uncrossed(before: float, after: float, variance: float, rise: float) -> float:
    """The chance that a bridge between two distances from a barrier never touches it.

    What counts is the variance half way from each end to the barrier. It gains `rise` per unit of distance.
    """
    on_the_way = max(variance + 0.25 * rise * (before + after), 1e-300)
    return 1.0 - exp(-2.0 * before * after / on_the_way) if (before > 0.0) & (after > 0.0) else 0.0


@routine
def _read_discounts(discount: Floats, time: int, first: int, out: Pointer) -> None:
    """`discount` is by (time, path), or has one column if the rate is not random."""
    if discount.shape[1] > 1:
        copy(at(discount, time * discount.shape[1] + first), LANES, out)
    else:
        for i in range(LANES):
            out[i] = discount[time, 0]


@kernel
def survival(
    log_return: Floats, variance: Floats, leverage: Floats, jumps: Floats, has_jumps: bool, lower: float, upper: float,
    discount: Floats, out: Floats,
) -> None:  # fmt: skip
    """Two rows: each path's chance of staying between the levels, and the value of one paid when it does not.

    The second is found only if `discount` has rows. A step's jumps come before its diffusion or after it, with equal
    chance, which cancels the first-order bias.
    """
    times, count = log_return.shape
    alive, stays, paid, early, late = stack(LANES), stack(LANES), stack(LANES), stack(LANES), stack(LANES)
    for first in range(0, count, LANES):
        for i in range(LANES):
            alive[i], paid[i] = 1.0, 0.0
        for time in range(times - 1):
            offset = first + time * count
            x, spent, jumped = at(log_return, offset), at(variance, offset), at(jumps, offset)
            risen = at(leverage, offset)
            for side, level in ((-1.0, lower), (1.0, upper)):
                if side * level == math.inf:
                    continue
                for i in range(LANES):
                    before, after = side * (level - x[i]), side * (level - x[count + i])
                    step, rise = spent[count + i] - spent[i], side * (risen[count + i] - risen[i])
                    if has_jumps:
                        jump = side * (jumped[count + i] - jumped[i])
                        either = _uncrossed(before - jump, after, step, rise)
                        either += _uncrossed(before, after + jump, step, rise)
                        stays[i] = 0.5 * either if after > 0.0 else 0.0
                    else:
                        stays[i] = _uncrossed(before, after, step, rise)
                if discount.shape[0]:
                    _read_discounts(discount, time, first, early)
                    _read_discounts(discount, time + 1, first, late)
                    for i in range(LANES):
                        # The share of the step that a bridge which touches takes to do so, on average.
                        per_deviation = 1.0 / math.sqrt(max(spent[count + i] - spent[i], 1e-30))
                        way = min(abs(level - x[i]), 1e3) * per_deviation
                        share = way * mills_ratio(way + min(abs(level - x[count + i]), 1e3) * per_deviation)
                        paid[i] += alive[i] * (1.0 - stays[i]) * (early[i] + share * (late[i] - early[i]))
                for i in range(LANES):
                    alive[i] *= stays[i]
        copy(alive, LANES, at(out, first))
        copy(paid, LANES, at(out, count + first))


@kernel
def follow_events(
    log_return: Floats, discount: Floats, lower: Floats, upper: Floats, cash: Floats, shares: Floats, claim: Integers,
    becomes: Floats, holdings: Floats, out: Floats, fired: Floats,
) -> None:  # fmt: skip
    """Two rows: each path's discounted payments, and the last observation at which it held anything.

    Zones are log returns, and `holdings` is by (claim, path). If `fired` has rows, it gains by (date, event) the
    units that met each event, and then the same discounted.
    """
    times, count = log_return.shape
    claims = becomes.shape[1]
    held, met, value, last, factor = stack(_HOLDINGS), stack(LANES), stack(LANES), stack(LANES), stack(LANES)
    for first in range(0, count, LANES):
        for place in range(claims):
            copy(at(holdings, place * count + first), LANES, at(held, place * LANES))
        for i in range(LANES):
            value[i] = last[i] = 0.0
        for time in range(times):
            x = at(log_return, time * count + first)
            for event in range(claim.size):
                low, high, own = lower[time, event], upper[time, event], at(held, claim[event] * LANES)
                if not low < high:
                    continue
                for i in range(LANES):
                    met[i] = select((x[i] >= low) & (x[i] < high), own[i], 0.0)
                    own[i] -= met[i]
                    last[i] = select(met[i] != 0.0, float(time), last[i])
                for place in range(claims):
                    units, other = becomes[event, place], at(held, place * LANES)
                    if units != 0.0:
                        for i in range(LANES):
                            other[i] += units * met[i]
                fixed, moving = cash[time, event], shares[time, event]
                if fixed != 0.0 or moving != 0.0 or fired.shape[0]:
                    _read_discounts(discount, time, first, factor)
                    for i in range(LANES):
                        payment = fixed + moving * exp(x[i]) if moving != 0.0 else fixed
                        value[i] += select(met[i] != 0.0, met[i] * factor[i] * payment, 0.0)
                if fired.shape[0]:
                    fired[0, time, event] += total(met, LANES)
                    for i in range(LANES):
                        met[i] *= factor[i]
                    fired[1, time, event] += total(met, LANES)
        copy(value, LANES, at(out, first))
        copy(last, LANES, at(out, count + first))
