"""One position that is aged and repriced in each scenario: anything simulated, or with dates of its own."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from pricing_core.context import equal_share, progress
from pricing_core.engines.base import Engine, PricedRows, Task, own_row
from pricing_core.engines.methods import AnyMethod, Lsm, MonteCarlo
from pricing_core.instruments.registry import AnyInstrument
from pricing_core.instruments.vanilla import Vanilla
from pricing_core.market.scenarios import Scenario
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.derived_greeks import SIMULATIONS
from pricing_core.pricing.prepare import Pricer, prepare
from pricing_core.pricing.single import checked_price
from pricing_core.risk.parts import Holding, Part, PartValues
from pricing_core.risk.shifting import aged_through_dividends, or_exercised, priced_at, shifted_model

# Differences on the same random numbers need far fewer paths than a price does.
SCENARIO_PATHS = 2**15


def _simulation_for_scenarios(method: AnyMethod | None, name: str, details: dict[str, Any]) -> MonteCarlo | Lsm | None:
    """Settings that leave the engine no choice, since another number of paths or steps would draw other numbers.

    `details` are those of today's price, once it is known.
    """
    if name not in SIMULATIONS:
        return None
    given = method if isinstance(method, MonteCarlo | Lsm) else SIMULATIONS[name]()
    paths = details.get("paths", given.paths) if given.target_error else given.paths
    steps = given.steps or details.get("steps") or None
    return given.replaced({"paths": paths or SCENARIO_PATHS, "steps": steps, "target_error": None})


def is_simulated(engine: Engine) -> bool:
    return engine.method in SIMULATIONS


class SinglePosition(Part):
    def __init__(self, holding: Holding, ratios: Floats) -> None:
        self._pricer = pricer = holding.pricer
        self.index, self.horizons, self.engines = [holding.index], holding.horizons, (pricer.engine,)
        self._simulation = _simulation_for_scenarios(pricer.task.method, pricer.engine.method, {})
        plain = replace(pricer, task=replace(pricer.task, method=self._simulation or pricer.task.method, greeks=()))
        self.today_cost, self.slice_cost = pricer.cost(), 2e-5 * ratios.size
        self.is_simulated = is_simulated(pricer.engine)
        self.call_cost = plain.cost() if holding.expiry > 0 else 0.0
        if holding.expiry > 0 and isinstance(pricer.task.instrument, Vanilla):
            self.slice_cost += plain.cost_at(ratios)
        elif holding.expiry > 0:
            ladder = plain.engine.ladder_cost(plain.task, ratios)
            self.slice_cost += ratios.size * (self.call_cost + 1e-4) if ladder is None else 2 * ladder

    def today(self) -> PricedRows:
        pricer, priced = self._pricer, checked_price(self._pricer)
        self._simulation = _simulation_for_scenarios(pricer.task.method, pricer.engine.method, priced.details)
        greeks = {
            name: np.array([value if math.isfinite(value) else math.nan]) for name, value in priced.greeks.items()
        }
        method = priced.method or pricer.engine.method
        return PricedRows(np.array([priced.price]), np.array([priced.error], float), greeks, method)

    def shifted(self, scenario: Scenario, ratios: Floats) -> PartValues:
        task, values = self._pricer.task, self._held(scenario, ratios)
        if isinstance(task.instrument, Vanilla) and task.instrument.exercise == "american":
            return values._replace(price=or_exercised(values.price, own_row(task), task.market, scenario, ratios))
        return values

    def _held(self, scenario: Scenario, ratios: Floats) -> PartValues:
        task, today = self._pricer.task, self._pricer.task.market
        price, error = np.zeros((2, 1, ratios.size))
        levels, living = today.underlying * ratios, defaultdict[AnyInstrument, list[int]](list)
        for at, level in enumerate(levels.tolist()):
            contract = aged_through_dividends(task.instrument, today, level, scenario.years)
            if isinstance(contract, float):
                price[0, at] = contract
            else:
                living[contract].append(at)
        if not living:
            return PartValues(price, error)
        market, model = scenario.apply(today), shifted_model(task, scenario, today.clock.years(task.instrument.expiry))
        ratios = scenario.ratios_after(today, ratios)
        for done, (contract, places) in enumerate(living.items()):
            if model is None:
                price[0, places] = np.nan
                continue
            with equal_share(done, len(living)):
                priced = self._at_levels(Task(contract, market, model, task.method), scenario, ratios[places])
            price[0, places], error[0, places] = priced.price, priced.error
        return PartValues(price, error, self.index if model is None or np.isnan(price).any() else ())

    def _at_levels(self, task: Task, scenario: Scenario, ratios: Floats) -> PricedRows:
        """One aged contract, at multiples of the underlying."""
        if isinstance(self._pricer.task.instrument, Vanilla):
            return priced_at(self._prepared(task), self._pricer.task, scenario, ratios)
        tasks = [
            replace(task, market=task.market.with_underlying(task.market.underlying * each)) for each in ratios.tolist()
        ]
        middle = int(np.argsort(ratios)[ratios.size // 2])
        pricer = self._prepared(tasks[middle])
        if (ladder := pricer.engine.price_ladder(pricer.task, ratios / ratios[middle])) is not None:
            return ladder
        priced = PricedRows.blank(ratios.size)
        for at, each in enumerate(tasks):
            with equal_share(at, ratios.size):
                progress(0.0)
                priced.fill(at, (pricer if at == middle else self._prepared(each)).price())
        return priced

    def _prepared(self, task: Task) -> Pricer:
        """Ageing can change the engine: a barrier that has knocked in is a vanilla."""
        pricer = prepare(task)
        if self._simulation is not None and pricer.engine.method == self._simulation.type:
            pricer.task.method = self._simulation
        return pricer
