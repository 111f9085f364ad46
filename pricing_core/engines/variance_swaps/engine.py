"""Variance swaps, from the first two moments of each period's log return.

The return is the diffusion's Y, plus the carry, plus compensated jumps, and the three are independent. The trap is to
take the continuous limit for the discrete strike: the carry and the leverage each add a term of the period's length.
"""

import math

import numpy as np

from pricing_core.engines.base import Engine, Priced, Rows, Task
from pricing_core.engines.repricing import repriced_greeks
from pricing_core.engines.variance_swaps.gaussian_moments import gaussian_moments
from pricing_core.engines.variance_swaps.power_moments import has_exact_moments, power_moments
from pricing_core.errors import PricingError
from pricing_core.instruments.variance_swap import Sampling, VarianceSwap
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.dynamics import Deterministic, Dynamics, ExpOuProcess, PowerProcess
from pricing_core.numerics.intrinsics import Floats

# Rounding in the matrix exponential and its powers, and the Gauss rules' error, as a fraction of the strike.
_RELATIVE_ERROR = 1e-12
_RELATIVE_ERROR_A_PERIOD = 1e-15


def has_exact_strike(market: MarketState, model: VolatilityModel, swap: VarianceSwap) -> bool:
    dynamics = model.dynamics(market)
    closed = not isinstance(dynamics, PowerProcess) or has_exact_moments(dynamics, swap.observations == "continuous")
    return closed and model.short_rate is None


def check_finite_variance(dynamics: Dynamics, swap: VarianceSwap) -> None:
    """Above η = 1 the state makes spikes of any height h, lasting h^(2 − 2η), at a rate of 1/h."""
    if isinstance(dynamics, PowerProcess) and dynamics.eta > 1 and dynamics.sigma > 0:
        order = 1 if swap.observations == "continuous" else 2
        if order * (2 * dynamics.gamma + 2 - 2 * dynamics.eta) >= 1:
            detail = (
                f"With eta {dynamics.eta:g} and gamma {dynamics.gamma:g}, moment {order} of the integrated variance is "
                "infinite, and so is the fair strike. Lower gamma, or take eta of 1 or less."
            )
            raise PricingError("undefined_model", detail, "/model/eta")


def fair_variances(market: MarketState, model: VolatilityModel, sampling: Sampling) -> tuple[float, float]:
    """The fair strike, and what it would be if the rest of the swap were sampled continuously."""
    times = sampling.times
    if times.size == 1:
        return sampling.accrued / sampling.span, sampling.accrued / sampling.span
    mean, square = _diffusion_moments(model.dynamics(market), times, sampling.continuous)
    carry = market.carried * market.rate.integral(times) - market.dividend.integral(times)
    shift, jump_variance = carry[1:] - carry[:-1], 0.0
    if model.jumps is not None:
        jump_mean, jump_square = model.jumps.log_moments()
        shift += (model.jumps.intensity * jump_mean - model.jumps.compensator) * (times[1:] - times[:-1])
        jump_variance = model.jumps.intensity * jump_square * (times[-1] - times[0])
    shift[0] += sampling.open_return
    certain = sampling.accrued + jump_variance
    limit = float(certain + sampling.open_return**2 - 2 * mean.sum()) / sampling.span
    if sampling.continuous:
        return limit, limit
    return float(certain + square.sum() + shift.dot(2 * mean + shift)) / sampling.span, limit


def _diffusion_moments(dynamics: Dynamics, times: Floats, continuous: bool) -> tuple[Floats, Floats]:
    if isinstance(dynamics, Deterministic):
        variance = np.diff(dynamics.variance.integral(times))
        return -variance / 2, variance + variance**2 / 4
    if isinstance(dynamics, ExpOuProcess):
        return gaussian_moments(dynamics, times)
    return power_moments(dynamics, times, continuous)


class VarianceSwapEngine(Engine):
    method = "analytic"

    def supports(self, task: Task) -> bool:
        return isinstance(task.instrument, VarianceSwap) and has_exact_strike(task.market, task.model, task.instrument)

    def cost(self, task: Task, rows: Rows | None = None) -> float:
        count = _swap(task).observations
        repricings = 30 if "parameters" in task.greeks else 9 if task.greeks else 1
        return repricings * (2e-4 + (0 if isinstance(count, str) else 2e-7 * count))

    def price(self, task: Task) -> Priced:
        swap, market = _swap(task), task.market
        sampling = swap.sampling(market.clock, market.underlying)
        fair, limit = fair_variances(market, task.model, sampling)
        if not math.isfinite(fair):
            detail = "The volatility's moments grow beyond what a double holds by expiry. Check kappa and sigma."
            raise PricingError("undefined_model", detail, "/model")
        per_variance = swap.notional * float(market.discount(sampling.times[-1]))
        price = per_variance * (fair - swap.strike)
        error = abs(per_variance * fair) * (_RELATIVE_ERROR + _RELATIVE_ERROR_A_PERIOD * sampling.times.size)
        details = {
            "fair_variance": fair,
            "fair_volatility": math.sqrt(max(fair, 0.0)),
            "continuous_fair_variance": limit,
            "sampling_effect": fair - limit,
            "accrued_variance": sampling.accrued / sampling.span,
        }
        if not task.greeks:
            return Priced(price, error, details=details)
        horizon = float(next((time for time in sampling.times if time > 0), 0.0))
        greeks = repriced_greeks(task, self._value, price, horizon=horizon)
        return Priced(price, error, greeks, details)

    def _value(self, task: Task) -> float:
        task.progress(0.5)
        return self.price(task).price if self.supports(task) else math.nan


def _swap(task: Task) -> VarianceSwap:
    assert isinstance(task.instrument, VarianceSwap)
    return task.instrument
