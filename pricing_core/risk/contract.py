"""One position that is aged and repriced in each scenario: anything simulated, or with dates of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from pricing_core.engines.base import Engine, PricedRows, Rows, Task
from pricing_core.engines.methods import AnyMethod, Lsm, MonteCarlo
from pricing_core.engines.table import choose_engine
from pricing_core.instruments.vanilla import SIGNS, Vanilla
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.plan import Plan
from pricing_core.progress import Progress, share_of
from pricing_core.results import Valuation
from pricing_core.risk.ageing import Move, aged
from pricing_core.risk.parts import Holding, Part, Slice, Values
from pricing_core.risk.shifting import lowest_volatility, shifted_market, shifted_model

# Differences on the same random numbers need far fewer paths than a price does.
SCENARIO_PATHS = 2**15
_SIMULATIONS: dict[str, type[MonteCarlo | Lsm]] = {"monte_carlo": MonteCarlo, "lsm": Lsm}


def _simulation_for_scenarios(method: AnyMethod | None, name: str, details: dict[str, Any]) -> MonteCarlo | Lsm | None:
    """Settings that leave the engine no choice, since another number of paths or steps would draw other numbers.

    `details` are those of today's price, once it is known.
    """
    if name not in _SIMULATIONS:
        return None
    given = method if isinstance(method, MonteCarlo | Lsm) else _SIMULATIONS[name]()
    paths = details.get("paths", given.paths) if given.target_error else given.paths
    steps = given.steps or details.get("steps") or None
    return given.replaced({"paths": paths or SCENARIO_PATHS, "steps": steps, "target_error": None})


class Contract(Part):
    def __init__(self, holding: Holding, engine: Engine, plan: Plan[Valuation], ratios: Floats) -> None:
        super().__init__()
        self.index, self.horizons, self.background = [holding.index], holding.horizons, plan.background
        self._task, self._engine, self._plan = holding.task, engine, plan
        self._simulation = _simulation_for_scenarios(holding.task.method, engine.method, {})
        task = replace(holding.task, method=self._simulation or holding.task.method, greeks=())
        self.today_cost, self.slice_cost = plan.cost, 2e-5 * ratios.size
        if holding.expiry > 0 and isinstance(task.instrument, Vanilla):
            self.slice_cost += engine.cost(task, _rows(task.instrument, holding.expiry, ratios))
        elif holding.expiry > 0:
            self.slice_cost += ratios.size * (engine.cost(task) + 1e-4)

    def today(self, progress: Progress) -> PricedRows:
        valuation = self._plan.run(progress)
        for notice in valuation.warnings:
            self._task.market.clock.warn(notice)
        self._simulation = _simulation_for_scenarios(self._task.method, self._engine.method, valuation.details)
        greeks = {name: np.array([value], float) for name, value in valuation.greeks.items()}
        error = np.array([valuation.error_estimate], float)
        return PricedRows(np.array([valuation.price]), error, greeks, valuation.method)

    def shifted(self, scenarios: Slice, progress: Progress) -> Values:
        today, ratios = self._task.market, scenarios.ratios
        price, error = np.zeros((2, 1, ratios.size))
        market, model = shifted_market(today, scenarios.rate, scenarios.years, self.clock), None
        lost: list[int] = []
        for at, ratio in enumerate(ratios.tolist()):
            move = Move(today.clock, today.underlying, today.underlying * ratio, scenarios.years)
            contract = aged(self._task.instrument, move)
            if isinstance(contract, float):
                price[0, at] = contract
                continue
            if scenarios.volatility < 0 and lowest_volatility(self._task.model) <= -scenarios.volatility:
                price[0, at], lost = np.nan, self.index
                continue
            model = model or shifted_model(self._task.model, today, scenarios.volatility, scenarios.years)
            if isinstance(contract, Vanilla) and isinstance(self._task.instrument, Vanilla):
                # As in a strip, the other levels are only other strikes.
                engine, task = self._prepared(Task(contract, market, model, progress=progress))
                rows = engine.price_rows(task, _rows(contract, self.clock.years(contract.expiry), ratios))
                return Values(ratios * rows.price[None], ratios * rows.error[None])
            share = share_of(progress, at / ratios.size, (at + 1) / ratios.size)
            share(0.0)
            engine, task = self._prepared(Task(contract, market.with_underlying(move.level), model, progress=share))
            priced = engine.price(task)
            price[0, at], error[0, at] = priced.price, np.nan if priced.error is None else priced.error
        return Values(price, error, lost)

    def _prepared(self, task: Task) -> tuple[Engine, Task]:
        """Ageing can change the engine: a barrier that has knocked in is a vanilla."""
        task.method = self._task.method
        engine = choose_engine(task)
        if self._simulation is not None and engine.method == self._simulation.type:
            task.method = self._simulation
        return engine, task


def _rows(option: Vanilla, expiry: float, ratios: Floats) -> Rows:
    return Rows(np.full(ratios.size, SIGNS[option.right]), option.strike / ratios, np.full(ratios.size, expiry))
