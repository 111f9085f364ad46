"""How many time steps keep a simulation's bias below its standard error."""

import math
from typing import NamedTuple

import numpy as np

from pricing_core.engines.simulation.step_table import volatility_at
from pricing_core.market.curves import Flat
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.discrete import DiscreteModel
from pricing_core.models.dynamics import Deterministic, ExpOuProcess, PowerProcess
from pricing_core.numerics.decay import loading, loading_integral

USUAL_PATHS = 2**18
MAX_DEFAULT_STEPS = 20_000


class Character(NamedTuple):
    """Rough sizes, for choosing steps, bumps and controls. No price depends on their being right."""

    volatility: float  # the diffusion's, over the horizon
    restlessness: float  # the variance a year of the volatility's logarithm


def character(market: MarketState, model: VolatilityModel, horizon: float) -> Character:
    horizon = max(horizon, 1e-12)
    if isinstance(model, DiscreteModel):
        model.check_horizon(horizon)
        return Character(math.sqrt(model.expected_variance(np.array([horizon]))[0] / horizon), 0.0)
    dynamics = model.dynamics(market)
    if isinstance(dynamics, Deterministic):
        return Character(math.sqrt(dynamics.variance.average(horizon)), 0.0)
    kappa, sigma = dynamics.kappa, dynamics.sigma
    state = (dynamics.x0 * loading(kappa, horizon) + dynamics.drift * loading_integral(kappa, horizon)) / horizon
    memory = float(loading_integral(2 * kappa, horizon)) / horizon  # the state's variance per unit of noise
    if isinstance(dynamics, ExpOuProcess):
        return Character(volatility_at(dynamics, state + min(sigma**2 * memory, 1.0)), sigma**2)
    if dynamics.eta < 0.5:
        # Noise alone lifts such a state away from zero.
        state = math.hypot(state, (sigma**2 * memory) ** (0.5 / (1 - dynamics.eta)))
    if state <= 0:
        return Character(0.0, 0.0)
    noise = sigma * np.float64(state) ** (dynamics.eta - 1) * max(abs(dynamics.gamma), 0.5)
    return Character(volatility_at(dynamics, state) * float(np.exp(0.5 * dynamics.growth * horizon)), float(noise**2))


def log_variance(model: VolatilityModel, volatility: float, horizon: float) -> float:
    """Roughly that of the underlying at the horizon, jumps included, given the diffusion's `Character.volatility`."""
    jumps = model.jumps.intensity * model.jumps.log_moments()[1] if model.jumps else 0.0
    return (volatility * volatility + jumps) * horizon


def _volatility_steps(
    dynamics: PowerProcess | ExpOuProcess, market: MarketState, model: VolatilityModel, horizon: float
) -> float:
    """The constants were set by measuring the bias of options at three strikes, over mild and extreme parameters."""
    volatility, restlessness = character(market, model, horizon)
    noise, growth = restlessness * horizon, dynamics.growth if isinstance(dynamics, PowerProcess) else 0.0
    pace = (abs(dynamics.kappa) + 2 * abs(growth) + volatility * volatility) * horizon
    steps = 8 + 4 * pace + 8 * math.sqrt(noise) + 2 * noise
    if isinstance(dynamics, PowerProcess) and dynamics.eta == dynamics.gamma == 0.5:
        # Short options see the variance reach zero within the first few steps.
        return steps + 2 + 8 * math.sqrt(noise)
    # A quiet volatility leaves a tiny standard error, against which the error of its own trend then shows.
    today = volatility_at(dynamics, dynamics.x0)
    trend = abs(volatility - today) / max(volatility, abs(today), 1e-100)
    steps = 2 * (steps + 5 * pace * math.sqrt(trend) / (noise + 1e-4) ** 0.25)
    if isinstance(dynamics, PowerProcess) and dynamics.drift > 0 and dynamics.eta < 1 and dynamics.eta not in (0, 0.5):
        # The drift is taken apart from the noise, which converges more slowly next to zero.
        steps *= 1 + (2.5 if dynamics.eta < 0.5 else 1.0) * min(noise, 1.0)
    return float(steps)


def needed_steps(market: MarketState, model: VolatilityModel, horizon: float, paths: int = USUAL_PATHS) -> float:
    """The steps for a price from that many paths. Black's model is exact in one, with jumps or a Vasicek rate too."""
    if model.is_discrete:
        return 1.0  # Its periods are its steps.
    dynamics, rate = model.dynamics(market), model.short_rate
    steps = 0.0 if isinstance(dynamics, Deterministic) else _volatility_steps(dynamics, market, model, horizon)
    if rate is not None:
        is_flat = isinstance(dynamics, Deterministic) and isinstance(dynamics.variance, Flat)
        if rate.type == "cir":
            noise = rate.sigma**2 / max(rate.r0, rate.theta, 1e-3)
            steps = max(steps, 8 + (4 + 2 * rate.kappa + noise) * horizon * (1 + 2 * abs(rate.rho)))
        if rate.rho != 0 and not is_flat:
            steps = max(steps * (1 + abs(rate.rho) / 2), 32 + 4 * rate.kappa * horizon)
    return max(steps * math.cbrt(max(paths, USUAL_PATHS / 16) / USUAL_PATHS), 1.0)


def default_steps(market: MarketState, model: VolatilityModel, horizon: float, paths: int = USUAL_PATHS) -> int:
    return within_limit(needed_steps(market, model, horizon, paths))


def within_limit(steps: float) -> int:
    return math.ceil(steps) if steps < MAX_DEFAULT_STEPS else MAX_DEFAULT_STEPS
