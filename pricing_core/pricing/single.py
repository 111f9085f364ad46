"""One contract."""

import math
from collections.abc import Collection
from functools import partial

from pricing_core.context import Context, notices, warn
from pricing_core.engines.base import Priced, Task
from pricing_core.engines.methods import AnyMethod
from pricing_core.errors import Notice, beyond_a_double, refusing_overflow
from pricing_core.instruments.registry import AnyInstrument
from pricing_core.instruments.vanilla import Vanilla
from pricing_core.market.market import Market
from pricing_core.models.base import VolatilityModel
from pricing_core.pricing.inputs import Fields, as_instrument, as_market, as_method, as_model
from pricing_core.pricing.noise import warn_of_noise
from pricing_core.pricing.plan import (
    Plan,
    check_greeks,
    nest_parameters,
    planner,
    resolve_market,
)
from pricing_core.pricing.prepare import Pricer, prepare
from pricing_core.pricing.repeated import keep, prepared_for
from pricing_core.results import Greek, Valuation


def price(
    instrument: AnyInstrument | Fields,
    market: Market | Fields,
    model: VolatilityModel | Fields,
    method: AnyMethod | Fields | None = None,
    *,
    greeks: Collection[Greek] = (),
) -> Valuation:
    """Price one contract, by the fastest accurate method unless `method` names another.

    `greeks` may name delta, gamma, vega, theta, rho, parameters, implied_vega, vanna, volga, charm, dv01 and
    vega_buckets. Raises `PricingError` to refuse.

        price(Vanilla(right="call", strike=105, expiry=1), {"spot": 100, "rate": 0.03}, BlackScholes(vol=0.2)).price
    """
    if type(instrument) is not Vanilla or type(market) is not Market or type(model) is dict:
        instrument, market, model = as_instrument(instrument), as_market(market), as_model(model)
    if type(instrument) is Vanilla and method is None:
        prepared = prepared_for(instrument, market, model, greeks)
        if prepared is not None and (valuation := prepared.value(instrument, market, model)) is not None:
            return valuation
    with Context([]):
        return _price(instrument, market, as_model(model), as_method(method), greeks)


@refusing_overflow
def _price(
    instrument: AnyInstrument,
    market: Market,
    model: VolatilityModel,
    method: AnyMethod | None,
    greeks: Collection[Greek],
) -> Valuation:
    """With no plan in between, which would take as long as a closed form."""
    return value_one(_prepared(instrument, market, model, method, greeks)[0])


def _prepared(
    instrument: AnyInstrument,
    market: Market,
    model: VolatilityModel,
    method: AnyMethod | None,
    greeks: Collection[Greek],
) -> tuple[Pricer, float]:
    """With its cost, the finding of which refuses a run that could not finish."""
    if greeks:
        check_greeks(greeks, model)
    pricer = prepare(Task(instrument, resolve_market(market, model), model, method, greeks))
    cost = pricer.cost()
    if type(instrument) is Vanilla and method is None:
        keep(instrument, market, model, pricer)
    return pricer, cost


@planner
def plan_price(
    instrument: AnyInstrument,
    market: Market,
    model: VolatilityModel,
    method: AnyMethod | None,
    greeks: Collection[Greek],
) -> Plan[Valuation]:
    pricer, cost = _prepared(instrument, market, model, method, greeks)
    return Plan(partial(value_one, pricer), cost, (pricer.engine,))


def checked_price(pricer: Pricer) -> Priced:
    priced = pricer.price()
    if not math.isfinite(priced.price + (priced.error or 0.0)):
        raise beyond_a_double()
    if priced.greek_errors:
        warn_of_noise(priced, pricer.task.market.underlying)
    return priced


def value_one(pricer: Pricer) -> Valuation:
    priced = checked_price(pricer)
    if priced.greek_errors:
        priced.details["greek_errors"] = nest_parameters(_finite(priced.greek_errors))
    greeks = _finite(priced.greeks) if priced.greeks else {}
    for name, value in greeks.items():
        if value is None:
            message = f"{name} has no finite value here, or this method cannot find it."
            warn(Notice(code="undefined_greek", message=message))
    return Valuation.trusted(
        price=float(priced.price),
        method=priced.method or pricer.engine.method,
        error_estimate=None if priced.error is None else float(priced.error),
        greeks=nest_parameters(greeks) if greeks else {},
        details=priced.details,
        warnings=notices().copy(),
    )


def _finite(values: dict[str, float]) -> dict[str, float | None]:
    return {name: float(value) if math.isfinite(value) else None for name, value in values.items()}
