"""One step of the volatility and the log price, for a block of paths. Each keeps the price an exact martingale."""

import math

from pricing_core.numerics.intrinsics import Pointer, at
from pricing_core.numerics.jit import routine
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.paths import layout as ix
from pricing_core.numerics.paths.factor_steps import SAFE_SHARE, square_root_step
from pricing_core.numerics.vector_maths import exp, log

_TINY = 1e-300
_ROOT_EIGHTH = math.sqrt(0.125)
_LEVEL, _DRAW = ix.VOL_FACTOR + ix.LEVEL, ix.VOL_FACTOR + ix.DRAW
_NEXT, _MARTINGALE = ix.VOL_FACTOR + ix.NEXT, ix.VOL_FACTOR + ix.MARTINGALE


@routine
def deterministic_step(work: Pointer, step: Pointer, in_full: bool) -> None:
    """The totals of variance and leverage, and the draw that a short rate reads, are kept only `in_full`."""
    root = math.sqrt(step[ix.LENGTH])
    deviation = step[ix.SCALE] * root
    drift = step[ix.CARRY] - 0.5 * deviation * deviation
    for i in range(ix.LANES):
        z = work[ix.OWN_DRAW + i]
        work[ix.LOG_RETURN + i] += drift + deviation * z
        work[ix.DRIVER + i] += root * z
    if in_full:
        for i in range(ix.LANES):
            work[ix.VARIANCE + i] += deviation * deviation
            work[ix.DRIVER_DRAW + i] = work[ix.OWN_DRAW + i]


@routine
def _raise(values: Pointer, count: int, power: float) -> None:
    """Raise to a power in place. A negative value comes only with a whole power."""
    if power != 1.0:
        is_odd = power % 2.0 == 1.0
        for i in range(count):
            size = exp(power * log(max(abs(values[i]), _TINY)))
            values[i] = -size if is_odd & (values[i] < 0.0) else size


@routine
def _add_drift(levels: Pointer, shift: float, state_power: float) -> None:
    """Add to x, where the levels are a power of x."""
    if shift != 0.0:
        _raise(levels, ix.LANES, 1.0 / state_power)
        for i in range(ix.LANES):
            levels[i] += shift
        _raise(levels, ix.LANES, state_power)


@routine
def root_volatility_step(work: Pointer, step: Pointer, state_power: float, in_full: bool) -> None:
    """The volatility is the root of a square-root process, as in Heston's model."""
    terms = at(step, ix.VOL_COLUMNS)
    _add_drift(at(work, _LEVEL), terms[ix.SHIFT], state_power)
    square_root_step(at(work, ix.VOL_FACTOR), terms)
    link, carry, root, end_scale = terms[ix.LINK], step[ix.CARRY], math.sqrt(step[ix.LENGTH]), step[ix.END_SCALE]
    apart, squared_scale = math.sqrt(1.0 - link * link), step[ix.SCALE] ** 2
    weight, bulge = squared_scale * terms[ix.WEIGHT], squared_scale * terms[ix.BULGE]
    slack, slack_per_level = terms[ix.SLACK], terms[ix.SLACK_PER_LEVEL]
    leverage = link * terms[ix.SIGMA] * step[ix.SCALE] * step[ix.LENGTH]
    if in_full:
        for i in range(ix.LANES):
            work[ix.VARIANCE + i] += max(weight * (work[_LEVEL + i] + work[_NEXT + i]) + bulge, 0.0)
            work[ix.LEVERAGE + i] += leverage
            work[ix.DRIVER_DRAW + i] = link * work[_DRAW + i] + apart * work[ix.OWN_DRAW + i]
    for i in interleaved(ix.LANES, 1):
        variance = max(weight * (work[_LEVEL + i] + work[_NEXT + i]) + bulge, 0.0)
        own = math.sqrt(max(apart * apart * variance + (slack + slack_per_level * work[_LEVEL + i]), 0.0))
        z = work[ix.OWN_DRAW + i]
        work[ix.LOG_RETURN + i] += carry + work[_MARTINGALE + i] + own * (z - 0.5 * own)
        work[ix.DRIVER + i] = work[ix.DRIVER + i] + root * link * work[_DRAW + i] + root * apart * z
        work[_LEVEL + i] = work[_NEXT + i]
    _add_drift(at(work, _LEVEL), terms[ix.SHIFT], state_power)
    if end_scale > 0.0:
        for i in range(ix.LANES):
            work[ix.VOLATILITY + i] = end_scale * math.sqrt(work[_LEVEL + i])


@routine
def _step_state(work: Pointer, terms: Pointer, kind: int, state_power: float) -> None:
    """Move the state, and leave its level one deviation either side of the middle of the step."""
    decay, spread = terms[ix.DECAY], terms[ix.SPREAD]
    half_decay, half_spread = terms[ix.HALF_DECAY], terms[ix.HALF_SPREAD]
    if kind == ix.ROOT_POWER:
        # A negative power of x falls when x rises.
        direction, half_inflow = math.copysign(1.0, state_power), terms[ix.HALF_INFLOW]
        for i in range(ix.LANES):
            mean = max(work[_LEVEL + i] * half_decay + half_inflow, 0.0)
            noise = min(0.25 * half_spread * half_spread, 0.25 * mean)
            cross = 2.0 * direction * math.sqrt((mean - noise) * noise)
            work[ix.UPPER + i], work[ix.LOWER + i] = mean + cross, mean - cross
            work[_DRAW + i] *= direction
        square_root_step(at(work, ix.VOL_FACTOR), terms)
        # The true process never reaches zero when that means an infinite x, but a quadratic step can graze it.
        least = 0.01 * terms[ix.INFLOW] if state_power < 0.0 else 0.0
        for i in range(ix.LANES):
            work[_LEVEL + i] = max(work[_NEXT + i], least)
            work[_DRAW + i] *= direction
    elif kind == ix.LOGNORMAL:
        middle, swing = half_decay * exp(-0.5 * half_spread * half_spread), exp(half_spread)
        up, down = middle * swing, middle / swing
        for i in range(ix.LANES):
            level = work[_LEVEL + i]
            work[ix.UPPER + i], work[ix.LOWER + i] = level * up, level * down
            work[_LEVEL + i] = level * decay * exp(spread * (work[_DRAW + i] - 0.5 * spread))
    else:
        for i in range(ix.LANES):
            level = work[_LEVEL + i]
            work[ix.UPPER + i] = level * half_decay + half_spread
            work[ix.LOWER + i] = level * half_decay - half_spread
            work[_LEVEL + i] = level * decay + spread * work[_DRAW + i]


@routine
def general_volatility_step(work: Pointer, step: Pointer, kind: int, state_power: float, vol_power: float) -> None:
    """Any other volatility f of one state.

    ∫f dB is taken as a·z + b·(z² − 1), with a and b from f at two points in the middle of the step. That matches its
    variance, its skew and its covariance with the state to second order, and its exponential has a known mean.
    """
    terms = at(step, ix.VOL_COLUMNS)
    _add_drift(at(work, _LEVEL), terms[ix.SHIFT], state_power)
    _step_state(work, terms, kind, state_power)
    _add_drift(at(work, _LEVEL), terms[ix.SHIFT], state_power)
    for i in range(ix.LANES):
        work[ix.END + i] = work[_LEVEL + i]
    points = at(work, ix.UPPER)
    if kind == ix.EXP_GAUSSIAN:
        for i in range(3 * ix.LANES):
            points[i] = exp(points[i])
    else:
        _raise(points, 3 * ix.LANES, vol_power)

    link, carry, length, end_scale = terms[ix.LINK], step[ix.CARRY], step[ix.LENGTH], step[ix.END_SCALE]
    apart, root = math.sqrt(1.0 - link * link), math.sqrt(length)
    reach = link * root * step[ix.SCALE]
    for i in range(ix.LANES):
        z, own_draw, end = work[_DRAW + i], work[ix.OWN_DRAW + i], end_scale * work[ix.END + i]
        start, upper, lower = work[ix.VOLATILITY + i], work[ix.UPPER + i], work[ix.LOWER + i]
        square = min(reach * _ROOT_EIGHTH * (upper - lower), 0.5 * SAFE_SHARE)
        # The second factor is how −½ρ²∫f² moves with the draw.
        linear = 0.5 * reach * (upper + lower) * (1.0 - square)
        room = 1.0 - 2.0 * square
        shared = (linear + square * z) * z - 0.5 * (linear * linear / room - log(room))
        variance = 0.5 * length * (start * start + end * end)
        own = math.copysign(apart * math.sqrt(variance), start + end)
        work[ix.LOG_RETURN + i] += carry + shared + own * (own_draw - 0.5 * own)
        work[ix.VARIANCE + i] += variance
        work[ix.LEVERAGE + i] += 4.0 * square
        work[ix.VOLATILITY + i] = end
        work[ix.DRIVER_DRAW + i] = link * z + apart * own_draw
        work[ix.DRIVER + i] += root * work[ix.DRIVER_DRAW + i]
