"""Cleaned quotes priced under a given model, with their own exercise."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.calibration.grid_terms import (
    across_cash,
    cash_effects,
    grid_markets,
    grid_seconds,
    premiums,
    takes_grid_terms,
)
from pricing_core.calibration.quotes import CleanQuotes
from pricing_core.calibration.rates import state_under
from pricing_core.context import collecting, notices
from pricing_core.engines.base import PricedRows, Task
from pricing_core.engines.frozen import by_market
from pricing_core.errors import Notice, PricingError, beyond_a_double
from pricing_core.instruments.vanilla import AMERICAN, EUROPEAN
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.extent import extent
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.pricing.prepare import Pricer, prepare
from pricing_core.results import Greek

_DELTA: tuple[Greek] = ("delta",)
_SIZED_BY_THE_MODEL = ("pde", "monte_carlo", "lsm")
_JUMP_POINTS = 15
_SECONDS_TO_INVERT = 2e-4
# A study takes the deviation of sums of squares, so the fourth power of an error must fit in a double.
_LARGEST_ERROR = 1e70


@dataclass(frozen=True)
class Repriced:
    """Errors are model less market, in the order of the cleaned quotes."""

    price: Floats
    price_errors: Floats
    vol_errors: Floats
    unresolved: int  # how many prices were too near their lower bound for a volatility of their own
    warnings: list[Notice]

    @property
    def sse_price(self) -> float:
        return float(self.price_errors.dot(self.price_errors))

    @property
    def sse_vol(self) -> float:
        return float(self.vol_errors.dot(self.vol_errors))

    @property
    def rmse_vol(self) -> float:
        return math.sqrt(self.sse_vol / self.vol_errors.size)


@dataclass(frozen=True)
class Exposures:
    delta: Floats
    hedge: Floats  # the holding of the underlying that leaves the least variance over an instant


@np.errstate(all="ignore")
def reprice(quotes: CleanQuotes, model: VolatilityModel) -> Repriced:
    with collecting():
        return _reprice(quotes, model)


def _reprice(quotes: CleanQuotes, model: VolatilityModel) -> Repriced:
    unit = quotes.forward * quotes.discount
    if model.short_rate is None and model.has_characteristic_function(quotes.state) and not quotes.has_searched:
        time_values = quotes.exact_pricer.time_values([model])[0]
        price = unit * np.maximum(time_values, 0.0) + quotes.intrinsic
    else:
        price = _price_quotes(quotes, model, ()).price
        time_values = (price - quotes.intrinsic) / unit
    if not math.isfinite(sum(extent(price))):
        raise PricingError("out_of_range", f"This {model.type} gives some of the quotes no finite price.", "/model")
    return misses(quotes, price, time_values)


def misses(quotes: CleanQuotes, price: Floats, time_values: Floats) -> Repriced:
    """The errors of these prices. Their time values come too, since a far wing's are lost in rounding the price."""
    reader, early = quotes.vol_reader, quotes.searched
    vol, unresolved = reader(time_values), time_values < reader.floor
    if quotes.has_searched:
        found, raised = quotes.under_black.nearest_vols(price[early])
        # A price at its upper bound has no volatility either, and keeps the highest that the European reader gives.
        vol[early] = np.where(np.isnan(found), vol[early], found)
        unresolved[early] = raised
    errors = price - quotes.price
    if not (sum(map(abs, extent(errors))) < _LARGEST_ERROR and math.isfinite(sum(extent(vol)))):
        raise beyond_a_double()
    return Repriced(price, errors, vol - quotes.vol, int(np.count_nonzero(unresolved)), notices())


def repricing_cost(quotes: CleanQuotes, model: VolatilityModel) -> float:
    """Roughly the seconds that `reprice` takes. It refuses a model that no engine prices."""
    seconds = sum(pricer.cost() for pricer, _ in _pricers(quotes, model)) + grid_seconds(quotes, model)
    return seconds + _SECONDS_TO_INVERT * int(quotes.searched.sum())


def as_europeans(quotes: CleanQuotes, model: VolatilityModel) -> Floats:
    """What a search would see if it priced exactly: European time values, as fractions of the forwards."""
    return european_time_values(quotes.stand_ins() if model.scale_free else quotes, model)


def european_time_values(quotes: CleanQuotes, model: VolatilityModel) -> Floats:
    """With no early exercise, as fractions of the forwards."""
    european = replace(quotes, american=np.zeros_like(quotes.american))
    return (_price_quotes(european, model, ()).price - quotes.intrinsic) / (quotes.forward * quotes.discount)


@np.errstate(all="ignore")
def exposures(quotes: CleanQuotes, model: VolatilityModel) -> Exposures:
    """The hedge is Cov(dV, dS) / Var(dS). It allows for jumps and the volatility's correlation, not for a rate's."""
    noise, correlation = model.vol_of_vol()
    greeks = _price_quotes(quotes, model, ("delta", "vega") if noise * correlation else _DELTA).greeks
    delta, variance = greeks["delta"], model.volatility**2
    beyond_delta = greeks.get("vega", 0.0) * correlation * noise * model.volatility / quotes.underlying
    if model.jumps is not None and model.jumps.intensity > 0:
        jump_variance, curvature = _jump_terms(quotes.stand_ins(), model)
        variance, beyond_delta = variance + jump_variance, beyond_delta + curvature
    return Exposures(delta, delta + beyond_delta / variance if variance > 0 else delta)


def _jump_terms(quotes: CleanQuotes, model: VolatilityModel) -> tuple[float, Floats]:
    """λ·E[J²], and λ·E[J·(what a jump does to the price, beyond delta)] / S. The latter is the European's."""
    jumps, count = model.jumps, quotes.vol.size
    assert jumps is not None
    points, weights = np.polynomial.hermite_e.hermegauss(_JUMP_POINTS)
    draws, weights = jumps.mean + jumps.stdev * points, jumps.intensity * weights / weights.sum()
    sizes = draws if jumps.distribution == "normal" else np.expm1(draws)
    factors = np.append(1.0, 1 + sizes)
    priced, places = PricedRows.blank(count * factors.size), np.arange(count * factors.size).reshape(count, -1)
    for pricer, index in _pricers(replace(quotes, american=np.zeros(count, bool)), model, _DELTA):
        pricer.cost_at(factors)  # which refuses a run that could not finish
        priced.fill(places[index].ravel(), pricer.price_at(factors))
    value = priced.price.reshape(count, -1) / quotes.state.underlying
    beyond_delta = value[:, 1:] - value[:, :1] - priced.greeks["delta"].reshape(count, -1)[:, :1] * sizes
    return float(weights @ sizes**2), beyond_delta @ (weights * sizes)


def _price_quotes(quotes: CleanQuotes, model: VolatilityModel, greeks: Collection[Greek]) -> PricedRows:
    total = PricedRows.blank(quotes.american.size)
    for pricer, index in _pricers(quotes, model, greeks):
        total.fill(index, _price_rows(pricer))
    if (across := np.flatnonzero(across_cash(quotes, model))).size:
        total.fill(across, _europeans_across_cash(quotes.take(across), model, greeks))
    for market, plain, index in grid_markets(quotes, model, quotes.american):
        rows = quotes.rows.take(index)
        premium = premiums(Task(AMERICAN, market, plain, None, greeks), rows)
        # Two methods' errors can leave the sum a hair short of exercising now.
        total.price[index] = np.maximum(
            total.price[index] + premium.price, rows.sign * (market.underlying - rows.strike)
        )
        for name in greeks:
            total.greeks[name][index] += premium.greeks[name]
    return total


def _price_rows(pricer: Pricer) -> PricedRows:
    if pricer.engine.method in _SIZED_BY_THE_MODEL:
        pricer.cost()  # which refuses a run that could not finish
    return pricer.price_rows()


def _europeans_across_cash(quotes: CleanQuotes, model: VolatilityModel, greeks: Collection[Greek]) -> PricedRows:
    """The cash's effect moves a delta by about a thousandth, so the Greeks are the stand-ins'."""
    plain, dividends = quotes.stand_ins(), quotes.state.dividends
    priced, scale = _price_quotes(plain, model, greeks), quotes.forward / plain.forward
    kept = np.append(1.0, np.cumprod(1 - dividends.proportional))[dividends.count(quotes.rows.expiry)]
    scaled = {name: values * (kept if name == "delta" else scale) for name, values in priced.greeks.items()}
    return PricedRows(np.maximum(scale * priced.price + cash_effects(quotes, model), 0.0), priced.error, scaled)


def _pricers(
    quotes: CleanQuotes, model: VolatilityModel, greeks: Collection[Greek] = ()
) -> Iterator[tuple[Pricer, Integers]]:
    whole = quotes.american & (not takes_grid_terms(model))
    for option, among in ((EUROPEAN, ~whole & ~across_cash(quotes, model)), (AMERICAN, whole)):
        for market, index in by_market(state_under(quotes, model), quotes.rows.expiry, quotes.margined, among):
            yield prepare(Task(option, market, model, None, greeks), quotes.rows.take(index)), index
