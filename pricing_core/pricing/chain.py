"""Many vanillas on one market and model."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pricing_core.engines.base import Engine, PricedRows, Rows, Task
from pricing_core.engines.methods import AnyMethod
from pricing_core.engines.table import choose_engine
from pricing_core.errors import PricingError, refusing_overflow
from pricing_core.instruments.vanilla import Chain
from pricing_core.market.market import Market
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel, warn_of_doubtful_vol
from pricing_core.models.black_scholes import BlackScholes
from pricing_core.pricing.expiry import PAYOFF
from pricing_core.pricing.plan import Plan, check_greeks, nest_parameters, resolve_market
from pricing_core.pricing.screening import ALL_ROWS, Screen
from pricing_core.pricing.smile import with_implied_vols
from pricing_core.progress import Progress, ignore_progress, share_of
from pricing_core.results import ChainValuation, Greek


class _Part(NamedTuple):
    engine: Engine
    task: Task
    index: Any
    rows: Rows


def price_chain(
    options: Chain,
    market: Market,
    model: VolatilityModel,
    method: AnyMethod | None = None,
    *,
    greeks: Collection[Greek] = (),
    implied_vol: bool = False,
) -> ChainValuation:
    """Price columns of options. A row that cannot be priced gets NaN and a status; the rest are served.

    With `implied_vol`, each price also comes as a Black volatility.
    """
    return plan_chain(options, market, model, method, greeks, implied_vol=implied_vol).run(ignore_progress)


@refusing_overflow
def plan_chain(
    options: Chain,
    market: Market,
    model: VolatilityModel,
    method: AnyMethod | None,
    greeks: Collection[Greek],
    *,
    implied_vol: bool = False,
) -> Plan[ChainValuation]:
    check_greeks(greeks)
    state = resolve_market(market, model)
    screen = Screen(options, state, options.vol)
    _screen_vols(screen, state, model)
    if model.is_discrete:
        model.check_horizon(screen.rows.expiry.max(initial=0.0, where=screen.accepted))
    parts = [
        part
        for example, group_market, index in screen.groups()
        for part in _split(Task(example, group_market, model, method, greeks), screen, index)
    ]
    plan = Plan(
        partial(_run, parts, screen, state, greeks),
        sum(map(_cost, parts)),
        all(part.engine.compiled_at_start for part in parts),
        any(part.engine.background for part in parts),
    )
    return with_implied_vols(plan, options, state, model) if implied_vol else plan


def _screen_vols(screen: Screen, market: MarketState, model: VolatilityModel) -> None:
    vol = screen.rows.vol
    if vol is None or not vol.size:
        return
    if not isinstance(model, BlackScholes):
        raise PricingError(
            "invalid_input", f"options.vol needs a black_scholes model, not {model.type}. Leave it out.", "/options/vol"
        )
    highest = vol.max()
    if not (vol.min() >= 0 and highest < math.inf):
        screen.refuse(~((vol >= 0) & (vol < math.inf)), "invalid_vol")
        highest = vol.max(initial=0.0, where=screen.accepted)
    warn_of_doubtful_vol(market, "options.vol", highest)


def _split(task: Task, screen: Screen, index: Any) -> Iterator[_Part]:
    engine = choose_engine(task)
    if not screen.any_at_expiry:
        yield _Part(engine, task, index, screen.rows if index is ALL_ROWS else screen.rows.take(index))
        return
    index = np.arange(len(screen.status))[index]
    live = screen.rows.expiry[index] > 0
    for chosen, rows in ((engine, index[live]), (PAYOFF, index[~live])):
        if rows.size:
            yield _Part(chosen, task, rows, screen.rows.take(rows))


def _cost(part: _Part) -> float:
    if part.rows.vol is None or part.engine.reads_row_vols:
        return part.engine.cost(part.task, part.rows)
    return part.engine.cost(part.task) * np.unique(part.rows.vol).size + part.engine.cost(part.task, part.rows)


def _price_part(part: _Part, progress: Progress) -> PricedRows:
    engine, task, _, rows = part
    if rows.vol is None or engine.reads_row_vols:
        task.progress = progress
        return engine.price_rows(task, rows)
    priced = PricedRows.blank(rows.vol.size)
    ordering = np.argsort(rows.vol, kind="stable")
    alike = np.split(ordering, np.flatnonzero(np.diff(rows.vol[ordering])) + 1)
    for done, index in enumerate(alike):
        model = task.model.replaced({"vol": float(rows.vol[index[0]])})
        one = replace(task, model=model, progress=share_of(progress, done / len(alike), (done + 1) / len(alike)))
        one.progress(0.0)
        priced.fill(index, engine.price_rows(one, rows.take(index)._replace(vol=None)))
    return priced


@refusing_overflow
def _run(
    parts: list[_Part], screen: Screen, market: MarketState, greeks: Collection[Greek], progress: Progress
) -> ChainValuation:
    if parts and parts[0].index is ALL_ROWS:
        priced = _price_part(parts[0], progress)
        used = [priced.method]
    else:
        priced, used = PricedRows.blank(len(screen.status)), []
        priced.greeks = {greek: priced.price.copy() for greek in greeks if greek != "parameters"}
        for done, part in enumerate(parts):
            one = _price_part(part, share_of(progress, done / len(parts), (done + 1) / len(parts)))
            priced.fill(part.index, one)
            used.append(one.method)
    if not math.isfinite(priced.price.sum()):
        unpriced = ~np.isfinite(priced.price)
        screen.refuse(unpriced, "out_of_range")
        for column in (priced.price, priced.error, *priced.greeks.values()):
            column[unpriced] = np.nan
    methods = [name or part.engine.method for name, part in zip(used, parts, strict=True) if part.engine is not PAYOFF]
    return ChainValuation.model_construct(
        price=priced.price,
        status=screen.status,
        method=",".join(dict.fromkeys(",".join(methods).split(","))) or (PAYOFF.method if parts else None),
        error_estimate=priced.error,
        greeks=nest_parameters(priced.greeks),
        warnings=market.clock.notices,
    )
