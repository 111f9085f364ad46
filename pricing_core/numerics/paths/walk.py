"""The kernel that turns draws into paths."""

import math
from typing import NamedTuple

from pricing_core.numerics.draws import ROW, load_draws
from pricing_core.numerics.intrinsics import Floats, Integers, Pointer, at, copy, stack
from pricing_core.numerics.jit import kernel, routine
from pricing_core.numerics.normal_quantile import normal_quantile
from pricing_core.numerics.paths import layout as ix
from pricing_core.numerics.paths.factor_steps import short_rate_step
from pricing_core.numerics.paths.volatility_steps import (
    deterministic_step,
    general_volatility_step,
    root_volatility_step,
)
from pricing_core.numerics.philox import philox, uniform
from pricing_core.numerics.vector_maths import normal_cdf

_SCRATCH = ix.SCRATCH


class PathProcess(NamedTuple):
    """What does not change from step to step."""

    vol_kind: int = ix.DETERMINISTIC
    level: float = 0.0
    volatility: float = 0.0
    state_power: float = 1.0  # the level that is stepped is this power of the model's state
    vol_power: float = 1.0  # and the volatility is this power of that level
    rate_kind: int = ix.NO_RATE
    short_rate: float = 0.0
    carried: float = 0.0
    jump_kind: int = ix.NO_JUMPS
    jump_mean: float = 0.0
    jump_stdev: float = 0.0


@routine
def _jump(
    work: Pointer, terms: Pointer, process: PathProcess, first_path: int, step: int, seed: int, stream: int
) -> None:
    """Invert the Poisson law for an exact count, however many fall in the step, and weigh it by its true chance."""
    rate, true_rate = terms[ix.DRAWN_JUMP_RATE], terms[ix.JUMP_RATE]
    none, log_ratio = math.exp(-rate), math.log(true_rate / rate)
    for i in range(ix.LANES):
        work[ix.LOG_WEIGHT + i] += rate - true_rate
        work[ix.OTHER_DRAW + i] = normal_cdf(work[ix.OTHER_DRAW + i]) - none
    is_normal = process.jump_kind == ix.NORMAL_JUMPS
    for i in range(ix.LANES):
        excess = work[ix.OTHER_DRAW + i]
        if excess > 0.0:
            count, chance = 0, none
            while excess > 0.0 and (count < rate or chance > 1e-17):
                count += 1
                chance *= rate / count
                excess -= chance
            total = 0.0
            # Lognormal jumps add up to one normal draw.
            for jump in range(count if is_normal else 1):
                word = philox(first_path + i, step, ix.JUMP_SIZE_ROLE + jump, stream, seed, seed >> 32)[0]
                noise = process.jump_stdev * normal_quantile(uniform(word))
                if is_normal:
                    total += math.log1p(process.jump_mean + noise)
                else:
                    total = count * process.jump_mean + math.sqrt(count) * noise
            work[ix.LOG_RETURN + i] += total
            work[ix.JUMPS + i] += total
            work[ix.LOG_WEIGHT + i] += count * log_ratio


@kernel
def walk(
    process: PathProcess, table: Floats, observed: Integers, fields: Integers, draws: Floats, antithetic: bool,
    first_path: int, seed: int, stream: int, out: Floats,
) -> None:  # fmt: skip
    """Fill `out`, by (field, observation, path). `observed` holds the steps taken by each observation.

    The draws' factors are in the order in which they are used: the underlying's own, the volatility's, the rate's,
    Vasicek's second, and the jumps'.
    """
    _, observations, count = out.shape
    series = draws.shape[2] * ROW
    row_stride = draws.shape[1] * series
    work, in_full = stack(_SCRATCH), process.rate_kind != ix.NO_RATE
    for field in fields:
        in_full |= field * ix.LANES in (ix.VARIANCE, ix.LEVERAGE)
    for block in range(count // ix.LANES):
        for i in range(ix.OWN_DRAW):
            work[i] = 0.0
        for i in range(ix.LANES):
            work[ix.VOL_FACTOR + i], work[ix.VOLATILITY + i] = process.level, process.volatility
            work[ix.RATE_FACTOR + i] = work[ix.SHORT_RATE + i] = process.short_rate
        taken = 0
        for observation in range(observations):
            for index in range(taken, observed[observation]):
                step = at(table, index * ix.COLUMNS)
                source = at(draws, (block if antithetic else 2 * block) * row_stride + index * ROW)
                load_draws(source, row_stride, antithetic, at(work, ix.OWN_DRAW))
                if process.vol_kind == ix.DETERMINISTIC:
                    deterministic_step(work, step, in_full)
                else:
                    source = at(source, series)
                    load_draws(source, row_stride, antithetic, at(work, ix.VOL_FACTOR + ix.DRAW))
                    if process.vol_kind == ix.SQUARE_ROOT:
                        root_volatility_step(work, step, process.state_power, in_full)
                    else:
                        general_volatility_step(work, step, process.vol_kind, process.state_power, process.vol_power)
                if process.rate_kind != ix.NO_RATE:
                    source = at(source, series)
                    load_draws(source, row_stride, antithetic, at(work, ix.RATE_FACTOR + ix.DRAW))
                    if process.rate_kind == ix.VASICEK:
                        source = at(source, series)
                        load_draws(source, row_stride, antithetic, at(work, ix.OTHER_DRAW))
                    short_rate_step(work, at(step, ix.RATE_COLUMNS), process.rate_kind, process.carried)
                if process.jump_kind != ix.NO_JUMPS:
                    load_draws(at(source, series), row_stride, antithetic, at(work, ix.OTHER_DRAW))
                    _jump(work, step, process, first_path + block * ix.LANES, index, seed, stream)
            taken = observed[observation]
            for slot in range(fields.size):
                target = at(out, (slot * observations + observation) * count + block * ix.LANES)
                copy(at(work, fields[slot] * ix.LANES), ix.LANES, target)
