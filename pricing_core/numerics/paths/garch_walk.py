"""The kernel that turns draws into GARCH paths. It has no step bias, since the periods are the model."""

import math

from pricing_core.numerics.draws import ROW, load_draws
from pricing_core.numerics.intrinsics import Floats, Integers, Pointer, at, copy, stack
from pricing_core.numerics.jit import kernel, routine
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.paths.garch_recursion import MAX_LAGS, Recursion
from pricing_core.numerics.paths.layout import LANES

# What a path can report, in the order of the first rows of the scratch block.
FIELDS = ("log_return", "variance", "driver", "volatility", "leverage")
_LOG_RETURN, _TOTAL_VARIANCE, _DRIVER, _VOLATILITY, _NO_LEVERAGE = range(0, 5 * LANES, LANES)
# The sums over the periods that have ended; this period's variance, its shock, and the part of it seen so far.
_PAST_RETURN, _PAST_VARIANCE, _PAST_DRIVER, _VARIANCE, _SHOCK, _SEEN, _BRIDGE = range(5 * LANES, 12 * LANES, LANES)
_NEWS = 12 * LANES
_VARIANCES = _NEWS + MAX_LAGS * LANES
_SCRATCH = _VARIANCES + MAX_LAGS * LANES
# Columns of the table of observations.
FRACTION = 0  # of its period, that has passed
PULL = 1  # the share of the period's unseen shock that is seen since the observation before
NOISE = 2  # the deviation of the Brownian bridge
CARRY = 3  # the forward's log growth from now
COLUMNS = 4


@routine
def _load(draws: Floats, block: int, step: int, antithetic: bool, size: float, target: Pointer) -> None:
    stride = draws.shape[2] * ROW
    load_draws(at(draws, (block if antithetic else 2 * block) * stride + step * ROW), stride, antithetic, target)
    if size != 1.0:
        for i in interleaved(LANES, 2):
            target[i] *= size


@routine
def _age(lags: Pointer, count: int) -> None:
    for lag in range(count - 1, 0, -1):
        copy(at(lags, (lag - 1) * LANES), LANES, at(lags, lag * LANES))


@routine
def _add_weighted(work: Pointer, first: int, weights: Floats) -> None:
    for lag in range(weights.size):
        weight, past = weights[lag], at(work, first + lag * LANES)
        for i in interleaved(LANES, 2):
            work[_VARIANCE + i] += weight * past[i]


@routine
def _end_period(work: Pointer, model: Recursion) -> None:
    _age(at(work, _NEWS), model.alpha.size)
    _age(at(work, _VARIANCES), model.beta.size)
    omega, tilt, proportional = model.omega, model.tilt, model.proportional
    for i in interleaved(LANES, 2):
        variance, z = work[_VARIANCE + i], work[_SHOCK + i]
        deviation = math.sqrt(variance)
        work[_PAST_RETURN + i] += deviation * (z - 0.5 * deviation)
        work[_PAST_VARIANCE + i] += variance
        work[_PAST_DRIVER + i] += z
        surprise = (deviation * z if proportional else z) - tilt * deviation
        work[_NEWS + i], work[_VARIANCES + i] = surprise * surprise, variance
        work[_VARIANCE + i], work[_SEEN + i] = omega, 0.0
    _add_weighted(work, _NEWS, model.alpha)
    _add_weighted(work, _VARIANCES, model.beta)


@routine
def _begin(work: Pointer, model: Recursion) -> None:
    for i in range(_NEWS):
        work[i] = 0.0
    for i in interleaved(LANES, 2):
        work[_VARIANCE + i] = model.first
    for first, lags in ((_NEWS, model.news), (_VARIANCES, model.variances)):
        for index in range(lags.size * LANES):
            work[first + index] = lags[index // LANES]


@routine
def _observe(work: Pointer, terms: Pointer, root_period: float) -> None:
    fraction, pull, noise, carry = terms[FRACTION], terms[PULL], terms[NOISE], terms[CARRY]
    for i in interleaved(LANES, 2):
        seen = work[_SEEN + i] + pull * (work[_SHOCK + i] - work[_SEEN + i]) + noise * work[_BRIDGE + i]
        deviation = math.sqrt(work[_VARIANCE + i])
        work[_SEEN + i] = seen
        work[_LOG_RETURN + i] = carry + work[_PAST_RETURN + i] + deviation * (seen - 0.5 * fraction * deviation)
        work[_TOTAL_VARIANCE + i] = work[_PAST_VARIANCE + i] + fraction * work[_VARIANCE + i]
        work[_DRIVER + i] = root_period * (work[_PAST_DRIVER + i] + seen)
        work[_VOLATILITY + i] = deviation / root_period


@kernel
def walk(
    model: Recursion, root_period: float, last_length: float, periods: Integers, table: Floats, fields: Integers,
    draws: Floats, bridges: Floats, antithetic: bool, out: Floats,
) -> None:  # fmt: skip
    """Fill `out`, by (field, observation, path). `periods` holds the one that each observation falls in.

    `draws` has one for each period, of which the last is cut to `last_length`. `bridges` has one for each observation,
    and is read only for those inside a period.
    """
    _, observations, count = out.shape
    work, last = stack(_SCRATCH), periods[observations - 1]
    for block in range(count // LANES):
        _begin(work, model)
        period = -1
        for observation in range(observations):
            while period < periods[observation]:
                if period >= 0:
                    _end_period(work, model)
                period += 1
                size = math.sqrt(last_length) if period == last else 1.0
                _load(draws, block, period, antithetic, size, at(work, _SHOCK))
            terms = at(table, observation * COLUMNS)
            if terms[NOISE] > 0.0:
                _load(bridges, block, observation, antithetic, 1.0, at(work, _BRIDGE))
            _observe(work, terms, root_period)
            for slot in range(fields.size):
                target = at(out, (slot * observations + observation) * count + block * LANES)
                copy(at(work, fields[slot] * LANES), LANES, target)
