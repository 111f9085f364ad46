"""A model and a time grid, as the numbers that the path kernel reads."""

import math

import numpy as np

from pricing_core.engines.simulation import layout as ix
from pricing_core.engines.simulation.walk import Process
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.dynamics import Deterministic, ExpOuProcess, PowerProcess
from pricing_core.numerics.decay import loading
from pricing_core.numerics.intrinsics import Floats

# Nearer to 1 than this, x^(2(1−η)) would lose more to rounding than a lognormal step does by ignoring the difference.
_LOGNORMAL_WITHIN = 1e-7


def _fill_factor(terms: Floats, length: Floats, kappa: float, drift: float, sigma: float) -> None:
    """The columns of dy = (drift − κy)dt + σ·(…) dB, by step."""
    half = 0.5 * kappa * length
    # (h − tanh h)/h³, which cancels for small h.
    small = np.abs(half) < 0.02
    safe = np.where(small, 1.0, half)
    curve = np.where(small, 1 / 3 - half**2 * (2 / 15 - half**2 * 17 / 315), (safe - np.tanh(safe)) / safe**3)
    span, seen = loading(kappa, length), np.where(small, 1 - half**2 * curve, np.tanh(safe) / safe)
    terms[ix.DECAY], terms[ix.SPAN], terms[ix.INFLOW], terms[ix.SIGMA] = np.exp(-2 * half), span, drift * span, sigma
    terms[ix.WEIGHT], terms[ix.BULGE] = 0.5 * length * seen, 0.5 * drift * length**2 * half * curve
    terms[ix.SPREAD], terms[ix.AREA] = (
        sigma * np.sqrt(loading(2 * kappa, length)),
        0.5 * sigma * np.sqrt(length**3 * curve),
    )
    terms[ix.SEEN], terms[ix.UNSEEN] = np.sqrt(seen), half * np.sqrt(curve)
    terms[ix.HALF_DECAY], terms[ix.HALF_INFLOW] = np.exp(-half), drift * loading(kappa, 0.5 * length)
    terms[ix.HALF_SPREAD] = sigma * np.sqrt(loading(kappa, length) / 2)


def _fill_volatility(table: Floats, grid: Floats, dynamics: PowerProcess | ExpOuProcess, volatility: float) -> Process:
    length, terms = table[ix.LENGTH], table[ix.VOL_COLUMNS : ix.RATE_COLUMNS]
    _fill_factor(terms, length, dynamics.kappa, dynamics.drift, dynamics.sigma)
    # Half the drift before the step and half after, sized so that the state's mean is exact.
    terms[ix.SHIFT] = dynamics.drift * terms[ix.WEIGHT]
    terms[ix.LINK] = dynamics.rho * terms[ix.SEEN]
    if isinstance(dynamics, ExpOuProcess):
        table[ix.SCALE] = table[ix.END_SCALE] = 1.0
        return Process(ix.EXP_GAUSSIAN, float(dynamics.x0), volatility)

    table[ix.END_SCALE] = np.exp(dynamics.growth * grid[1:] + dynamics.log_scale)
    table[ix.SCALE] = table[ix.END_SCALE] * np.sqrt(loading(2 * dynamics.growth, length) / length)
    if dynamics.eta == 0:
        return Process(ix.GAUSSIAN, float(dynamics.x0), volatility, 1.0, float(dynamics.gamma))
    if abs(dynamics.eta - 1) < _LOGNORMAL_WITHIN:
        terms[ix.SPREAD], terms[ix.HALF_SPREAD] = dynamics.sigma * np.sqrt([length, length / 2])
        return Process(ix.LOGNORMAL, float(dynamics.x0), volatility, 1.0, float(dynamics.gamma))

    power = 2.0 * (1 - dynamics.eta)
    drift = 0.5 * power * (power - 1) * dynamics.sigma**2
    if power == 1:
        drift, terms[ix.SHIFT] = dynamics.drift, 0.0
    _fill_factor(terms, length, power * dynamics.kappa, drift, abs(power) * dynamics.sigma)
    level = math.exp(min(power * math.log(max(dynamics.x0, 1e-300)), 690.0))
    process = Process(ix.ROOT_POWER, level, volatility, power, dynamics.gamma / power)
    if abs(process.vol_power - 0.5) > 1e-12 or power < 0:
        return process
    link = terms[ix.LINK] = dynamics.rho * terms[ix.SEEN]
    # ∫√w dB regressed on the innovation, less how the innovation moves −½ρ²∫w.
    slope = dynamics.rho * table[ix.SCALE] * 2 / (1 + terms[ix.DECAY])
    terms[ix.TILT] = slope - 0.5 * (link * table[ix.SCALE]) ** 2 * terms[ix.WEIGHT] * terms[ix.SIGMA]
    share, explained = (link * table[ix.SCALE]) ** 2, slope**2 * terms[ix.SPAN]
    terms[ix.SLACK] = share * (terms[ix.WEIGHT] * terms[ix.INFLOW] + terms[ix.BULGE]) - explained * terms[ix.INFLOW] / 2
    terms[ix.SLACK_PER_LEVEL] = share * terms[ix.SPAN] - explained * terms[ix.DECAY]
    return process._replace(vol_kind=ix.SQUARE_ROOT)


def step_table(market: MarketState, model: VolatilityModel, grid: Floats) -> tuple[Process, Floats, list[int]]:
    """The process, a row of terms for each step of a grid that starts at zero, and the roles of the draws it needs."""
    table = np.zeros((ix.COLUMNS, grid.size - 1))
    length = table[ix.LENGTH] = np.diff(grid)
    table[ix.CARRY] = np.diff(market.carried * market.rate.integral(grid) - market.dividend.integral(grid))
    dynamics, roles = model.dynamics(market), [ix.OWN_ROLE]
    if isinstance(dynamics, Deterministic):
        table[ix.SCALE] = np.sqrt(np.maximum(np.diff(dynamics.variance.integral(grid)), 0.0) / length)
        process = Process()
    else:
        process = _fill_volatility(table, grid, dynamics, volatility_at(dynamics, dynamics.x0))
        roles.append(ix.VOL_ROLE)

    if (rate := model.short_rate) is not None:
        terms = table[ix.RATE_COLUMNS :]
        _fill_factor(terms, length, rate.kappa, rate.kappa * rate.theta, rate.sigma)
        is_gaussian = rate.type == "vasicek"
        terms[ix.LINK] = rate.rho if is_gaussian else rate.rho * terms[ix.SEEN]
        process = process._replace(
            rate_kind=ix.VASICEK if is_gaussian else ix.CIR, short_rate=float(rate.r0), carried=float(market.carried)
        )
        roles += [ix.RATE_ROLE, ix.AREA_ROLE] if is_gaussian else [ix.RATE_ROLE]

    if (jumps := model.jumps) is not None:
        table[ix.JUMP_RATE] = jumps.intensity * length
        table[ix.CARRY] -= jumps.compensator * length
        kind = ix.NORMAL_JUMPS if jumps.distribution == "normal" else ix.LOGNORMAL_JUMPS
        process = process._replace(jump_kind=kind, jump_mean=float(jumps.mean), jump_stdev=float(jumps.stdev))
        roles.append(ix.JUMP_ROLE)
    return process, np.ascontiguousarray(table.T), roles


def volatility_at(dynamics: PowerProcess | ExpOuProcess, state: float) -> float:
    """The volatility today, were the state there."""
    if isinstance(dynamics, ExpOuProcess):
        return float(np.exp(state))
    return float(np.exp(dynamics.log_scale) * np.float64(state) ** dynamics.gamma)
