"""A market and a model after shifts of volatility, rate and time."""

from dataclasses import replace

import numpy as np

from pricing_core.errors import PricingError
from pricing_core.limits import MAX_YEARS
from pricing_core.market.clock import Clock
from pricing_core.market.curves import Curve, Piecewise
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.black_scholes import BlackScholes


def _curve_of(model: VolatilityModel) -> Curve | None:
    return model.vol if isinstance(model, BlackScholes) and isinstance(model.vol, Curve) else None


def lowest_volatility(model: VolatilityModel) -> float:
    """A fall of this much leaves the model none."""
    curve = _curve_of(model)
    return model.volatility if curve is None else min(curve.values)


def shifted_market(market: MarketState, rate: float, years: float, clock: Clock) -> MarketState:
    """`clock` reads the times of aged contracts, which are all in years from the end of the shift."""
    market = market.with_rate_shift(rate) if rate else market
    return replace(market.advanced(years) if years else market, clock=clock)


def shifted_model(model: VolatilityModel, market: MarketState, shift: float, years: float) -> VolatilityModel:
    """`market` is today's. A model's state is held as time passes, and a curve is fixed to its dates."""
    model = model.with_volatility_shift(shift) if shift else model
    if (curve := _curve_of(model)) is None:
        return model
    assert isinstance(model, BlackScholes)
    variance = model.variance(market).advanced(years)
    if not isinstance(variance, Piecewise):
        return model.replaced({"vol": variance.now**0.5})
    # A curve keeps its last term value, which ageing changes, so a far time holds the forward value as it was.
    times = np.append(variance.knots[1:], variance.knots[-1] + MAX_YEARS)
    averages = np.asarray(variance.average(times))
    if averages.min() < 0:
        raise PricingError("undefined_model", "Total variance falls along model.vol, so none is left after the shift.")
    aged = {"times": tuple(times.tolist()), "values": tuple(np.sqrt(averages).tolist())}
    return model.replaced({"vol": curve.replaced(aged)})
