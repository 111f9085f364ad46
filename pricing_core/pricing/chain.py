"""Many vanillas on one market and model."""

import math
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pricing_core.context import Context, equal_share, notices
from pricing_core.engines.base import PricedRows, Task
from pricing_core.engines.methods import AnyMethod
from pricing_core.errors import PricingError, refusing_overflow
from pricing_core.instruments.vanilla import Chain
from pricing_core.market.market import Market
from pricing_core.models.base import VolatilityModel, warn_of_doubtful_vol
from pricing_core.numerics.extent import extent
from pricing_core.pricing.expiry import AT_EXPIRY
from pricing_core.pricing.inputs import ColumnsLike, Fields, as_market, as_method, as_model
from pricing_core.pricing.noise import warn_of_noise
from pricing_core.pricing.plan import Plan, check_greeks, nest_parameters, planner, resolve_market
from pricing_core.pricing.prepare import Pricer, prepare
from pricing_core.pricing.repeated import keep, prepared_for
from pricing_core.pricing.screening import ALL_ROWS, Screen, kind_of
from pricing_core.pricing.smile import with_implied_vols
from pricing_core.results import ChainValuation, Greek


class _Part(NamedTuple):
    pricer: Pricer
    index: Any


def price_chain(
    options: ColumnsLike,
    market: Market | Fields,
    model: VolatilityModel | Fields,
    method: AnyMethod | Fields | None = None,
    *,
    greeks: Collection[Greek] = (),
    implied_vol: bool = False,
) -> ChainValuation:
    """Price calls and puts in columns. A row that cannot be priced gets NaN and a status; the rest are served.

    `options` is a `Chain`, or `Quotes`, a dict or a DataFrame with its columns. With `implied_vol`, each price also
    comes as a Black volatility.

        price_chain({"right": "call", "strike": [90, 100, 110], "expiry": 1}, market, model).to_frame()
    """
    chain = options if type(options) is Chain else Chain.model_validate(options)
    market, model = as_market(market), as_model(model)
    if method is None and not implied_vol and (priced := _price_again(chain, market, model, greeks)) is not None:
        return priced if chain is options else priced.indexed_like(options)
    plan = plan_chain(chain, market, model, as_method(method), greeks, implied_vol=implied_vol)
    return plan.run().indexed_like(options)


@refusing_overflow
def _price_again(
    options: Chain, market: Market, model: VolatilityModel, greeks: Collection[Greek]
) -> ChainValuation | None:
    """Sound rows of one kind, on a market and a model that have been prepared for that kind."""
    kind = kind_of(options) if options.vol is None else None
    if kind is None or (prepared := prepared_for(kind, market, model, greeks)) is None:
        return None
    with Context([]):
        screen = Screen(options, state := prepared.state_of(market))
        if screen.refused is not None or screen.any_at_expiry or not screen.status.size:
            return None
        return _run(
            [_Part(prepared.with_rows(state, model, screen.rows, screen.last_expiry), ALL_ROWS)], screen, greeks
        )


@planner
def plan_chain(
    options: Chain,
    market: Market,
    model: VolatilityModel,
    method: AnyMethod | None,
    greeks: Collection[Greek],
    *,
    implied_vol: bool = False,
) -> Plan[ChainValuation]:
    check_greeks(greeks, model)
    state = resolve_market(market, model)
    screen = Screen(options, state, options.vol, allow_negative=model.allows_negative)
    _screen_vols(screen, model)
    parts = [
        part
        for example, index in screen.groups()
        for part in _split(Task(example, state, model, method, greeks), screen, index)
    ]
    if method is None and options.vol is None and len(parts) == 1 and (kind := kind_of(options)) is not None:
        keep(kind, market, model, parts[0].pricer)
    cost, engines = sum(part.pricer.cost() for part in parts), [part.pricer.engine for part in parts]
    plan = Plan(partial(_run, parts, screen, greeks), cost, engines)
    return with_implied_vols(plan, options, state, model) if implied_vol else plan


def _screen_vols(screen: Screen, model: VolatilityModel) -> None:
    vol = screen.rows.vol
    if vol is None or not vol.size:
        return
    if model.black_vol is None and model.normal_vol is None:
        detail = f"options.vol needs the model black_scholes or bachelier, not {model.type}. Leave it out."
        raise PricingError("invalid_input", detail, "/options/vol")
    lowest, highest = extent(vol)
    if not (lowest >= 0 and highest < math.inf):
        screen.refuse(~((vol >= 0) & (vol < math.inf)), "invalid_vol")
        highest = vol.max(initial=0.0, where=screen.accepted)
    if model.black_vol is not None:
        warn_of_doubtful_vol("options.vol", highest)


def _split(task: Task, screen: Screen, index: Any) -> Iterator[_Part]:
    if not screen.any_at_expiry:
        rows, last = (screen.rows, screen.last_expiry) if index is ALL_ROWS else (screen.rows.take(index), None)
        yield _Part(prepare(task, rows, last), index)
        return
    index = np.arange(len(screen.status))[index]
    live = screen.rows.expiry[index] > 0
    for places in (index[live], index[~live]):
        if places.size:
            yield _Part(prepare(task, screen.rows.take(places)), places)


def _run(parts: list[_Part], screen: Screen, greeks: Collection[Greek]) -> ChainValuation:
    if parts and parts[0].index is ALL_ROWS:
        priced = parts[0].pricer.price_rows()
        used = [priced.method]
    else:
        priced, used = PricedRows.blank(len(screen.status)), []
        priced.greeks = {greek: priced.price.copy() for greek in greeks if greek not in ("parameters", "vega_buckets")}
        for done, part in enumerate(parts):
            with equal_share(done, len(parts)):
                one = part.pricer.price_rows()
            priced.fill(part.index, one)
            used.append(one.method)
    if priced.price.size and not math.isfinite(sum(extent(priced.price))):
        unpriced = ~np.isfinite(priced.price)
        screen.refuse(unpriced, "out_of_range")
        for column in (priced.price, priced.error, *priced.greeks.values(), *priced.greek_errors.values()):
            column[unpriced] = np.nan
    if priced.greek_errors:
        warn_of_noise(priced, parts[0].pricer.task.market.underlying)

    return ChainValuation.trusted(
        price=priced.price,
        status=screen.status,
        method=_methods(parts, used),
        error_estimate=priced.error,
        greeks=priced.greeks and nest_parameters(priced.greeks),
        greek_errors=nest_parameters(priced.greek_errors) if priced.greek_errors else None,
        implied_vol=None,
        implied_vol_status=None,
        warnings=notices(),
    )


def _methods(parts: list[_Part], used: list[str | None]) -> str | None:
    if used == [None]:
        return parts[0].pricer.engine.method
    engines = [part.pricer.engine for part in parts]
    methods = [name or engine.method for name, engine in zip(used, engines, strict=True) if engine is not AT_EXPIRY]
    return ",".join(dict.fromkeys(",".join(methods).split(","))) or (AT_EXPIRY.method if parts else None)
