"""What a scenario does to a model and to a contract, whether it is valued alone or in a batch."""

from dataclasses import replace
from typing import cast

import numpy as np

from pricing_core.engines.base import PricedRows, Task, is_european, own_row
from pricing_core.engines.rows import Rows
from pricing_core.instruments.ageing import SAME_TIME, Move
from pricing_core.instruments.registry import AnyInstrument
from pricing_core.market.clock import Clock
from pricing_core.market.scenarios import Scenario
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.black_equivalent import BlackEquivalent
from pricing_core.pricing.implied_shift import horizon_of, moves_exactly, with_implied_shift
from pricing_core.pricing.prepare import Pricer


def or_exercised(price: Floats, rows: Rows, today: MarketState, scenario: Scenario, ratios: Floats) -> Floats:
    """The holder of an American call would not sit through an ex-date that costs more than its time value."""
    if not today.dividends.count(scenario.years):
        return price
    could = (rows.sign > 0) & (today.dividends.count(rows.expiry) > 0)
    return np.where(could[:, None], np.maximum(price, today.underlying * ratios - rows.strike[:, None]), price)


def _is_shifted_as_black(task: Task, scenario: Scenario) -> bool:
    return bool(scenario.implied_volatility) and is_european(task) and not moves_exactly(task.model)


def shifted_model(task: Task, scenario: Scenario, expiry: float) -> VolatilityModel | None:
    """At the scenario's end, for a contract with this expiry today. None if the shifts leave it no volatility."""
    shift = 0.0 if _is_shifted_as_black(task, scenario) else scenario.implied_volatility
    model = with_implied_shift(task, float(horizon_of(expiry)), shift) if shift else task.model
    if model is None or (scenario.volatility < 0 and model.lowest_volatility <= -scenario.volatility):
        return None
    return model.under(scenario, task.market)


def priced_at(pricer: Pricer, today: Task, scenario: Scenario, ratios: Floats) -> PricedRows:
    """As `price_at`. A European takes a shift of implied volatility exactly, on the volatility of its own price."""
    priced = pricer.price_at(ratios)
    if not _is_shifted_as_black(today, scenario):
        return priced
    rows = pricer.rows or own_row(pricer.task)
    count, each = rows.strike.size, Rows(*(column.repeat(ratios.size) for column in rows[:3]))
    black = BlackEquivalent.of(pricer.task, each, priced, np.tile(ratios, count))
    price = black.priced(scenario.implied_volatility).price
    # A price with no time value says nothing of its volatility, so there the model's parameters move instead.
    silent, by_row = np.isnan(black.vol).reshape(count, -1), price.reshape(count, -1)
    unknown = np.flatnonzero(silent.any(axis=1))
    horizons = horizon_of(rows.expiry[unknown] + scenario.years)
    for horizon in np.unique(horizons).tolist():
        alike = unknown[horizons == horizon]
        if (model := with_implied_shift(today, horizon, scenario.implied_volatility)) is not None:
            task = replace(pricer.task, model=model.under(scenario, today.market))
            moved = Pricer(pricer.engine, task, rows.take(alike)).price_at(ratios).price.reshape(-1, ratios.size)
            by_row[alike] = np.where(silent[alike], moved, by_row[alike])
    return PricedRows(price, priced.error)


def aged_through_dividends(
    contract: AnyInstrument, today: MarketState, level: float, years: float
) -> AnyInstrument | float:
    """The level stays put between ex-dates, and an observation on one sees it after its fall."""
    clock, before, start, shifted = today.clock, today.underlying, 0.0, level
    for ex_date in today.dividends.until(years).times.tolist():
        eve = ex_date - 4 * SAME_TIME
        aged = _aged(contract, Move(clock, before, level, eve - start))
        if isinstance(aged, float):
            return aged
        contract, clock, before, start = aged, Clock(), level, eve
        level = float(today.dividends.level_after(shifted, ex_date))
    return _aged(contract, Move(clock, before, level, years - start))


def _aged(contract: AnyInstrument, move: Move) -> AnyInstrument | float:
    return cast(AnyInstrument | float, contract.aged(move))
