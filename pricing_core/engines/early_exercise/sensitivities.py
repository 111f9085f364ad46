"""What the engines of this package share: the European value, and Greeks from repricing."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from pricing_core.engines.analytic import BlackEngine
from pricing_core.engines.base import PARAMETER, Engine, Priced, PricedRows, Rows, Task, price_as_row, vanilla_of
from pricing_core.engines.early_exercise.schedule import Schedule
from pricing_core.instruments.vanilla import SIGNS, Vanilla
from pricing_core.market.curves import Curve
from pricing_core.models.black_scholes import BlackScholes, is_plain_black
from pricing_core.numerics.intrinsics import Floats
from pricing_core.progress import share_of
from pricing_core.results import Greek

Scenario = tuple[Task, Rows]
# Prices in two scenarios, found alike so that their numerical errors cancel.
PricePair = Callable[[Scenario, Scenario], tuple[Floats, Floats]]
_BLACK = BlackEngine()


class RowsEngine(Engine):
    """An engine for vanillas under Black that works on rows. Unless it says otherwise, it is for Americans."""

    reads_row_vols = True

    def supports(self, task: Task) -> bool:
        option = task.instrument
        return isinstance(option, Vanilla) and option.exercise == "american" and is_plain_black(task.model)

    @abstractmethod
    def values(self, task: Task, rows: Rows) -> PricedRows:
        """Prices alone, to invert. The error is the distance from what the method defines, so a tree has none."""

    def price(self, task: Task) -> Priced:
        return price_as_row(self, task)


def rows_of(task: Task) -> Rows:
    option = vanilla_of(task)
    return Rows(*np.array([[SIGNS[option.right]], [option.strike], [task.market.clock.years(option.expiry)]]))


def european(task: Task, rows: Rows, greeks: Collection[Greek] = ()) -> PricedRows:
    return _BLACK.price_rows(Task(task.instrument, task.market, task.model, greeks=greeks), rows)


def term_vols(task: Task, rows: Rows) -> Floats:
    if rows.vol is not None:
        return rows.vol
    assert isinstance(task.model, BlackScholes)
    return np.full(rows.expiry.size, np.sqrt(task.model.variance(task.market).average(rows.expiry)))


def variance_now(task: Task, rows: Rows) -> Floats | float:
    assert isinstance(task.model, BlackScholes)
    return task.model.variance(task.market).now if rows.vol is None else rows.vol**2


def theta_by_equation(task: Task, rows: Rows, price: Floats, delta: Floats, gamma: Floats) -> Floats:
    """Wherever the option is held, it obeys the Black-Scholes equation."""
    market, spot = task.market, task.market.underlying
    variance = variance_now(task, rows)
    spreading = np.where(variance > 0, 0.5 * variance * spot * (spot * gamma), 0.0)
    return market.rate_now * price - market.carry_now * spot * delta - spreading


def parts_of_work(task: Task) -> list[Task]:
    """The task with its progress cut into shares: for the price, then for vega, then for rho."""
    weights = [1, 2 * ("vega" in task.greeks or "parameters" in task.greeks), 2 * ("rho" in task.greeks)]
    if not task.greeks:
        return [task] * 3
    edges = np.cumsum([0, *weights]) / sum(weights)
    return [replace(task, progress=share_of(task.progress, edges[i], edges[i + 1])) for i in range(3)]


def repricings(task: Task) -> int:
    return 1 + 2 * ("vega" in task.greeks or "parameters" in task.greeks) + 2 * ("rho" in task.greeks)


def difference(up: Floats, down: Floats, price: Floats, rise: Floats | float, fall: Floats | float) -> Floats:
    """A central difference; one-sided where a scenario has no price."""
    rise, fall = np.where(np.isnan(up), 0.0, rise), np.where(np.isnan(down), 0.0, fall)
    slope: Floats = (np.where(np.isnan(up), price, up) - np.where(np.isnan(down), price, down)) / (rise + fall)
    return slope


def bumped_greeks(
    task: Task, rows: Rows, price: Floats, price_pair: PricePair, vol_step: float, rate_step: float
) -> dict[str, Floats]:
    """Vega and rho, where they are asked for. `vol_step` is relative."""
    greeks = {}
    _, for_vega, for_rho = parts_of_work(task)
    if "vega" in task.greeks or "parameters" in task.greeks:
        up, down, rise, fall = _vol_scenarios(for_vega, rows, vol_step)
        greeks["vega"] = difference(*price_pair(*_in_turn(up, down)), price, rise, fall)
    if "rho" in task.greeks:
        up, down = ((replace(for_rho, market=task.market.with_rate_shift(h)), rows) for h in (rate_step, -rate_step))
        greeks["rho"] = difference(*price_pair(*_in_turn(up, down)), price, rate_step, rate_step)
    return greeks


def _in_turn(up: Scenario, down: Scenario) -> tuple[Scenario, Scenario]:
    progress = up[0].progress
    first, second = replace(up[0], progress=share_of(progress, 0, 0.5)), share_of(progress, 0.5, 1)
    return (first, up[1]), (replace(down[0], progress=second), down[1])


def _vol_scenarios(task: Task, rows: Rows, step: float) -> tuple[Scenario, Scenario, Floats | float, Floats | float]:
    model = task.model
    assert isinstance(model, BlackScholes)
    if rows.vol is not None or not isinstance(model.vol, Curve):
        vol = term_vols(task, rows)
        rises = step * np.maximum(vol, 1e-3)
        falls = np.minimum(rises, vol)
        return (task, rows._replace(vol=vol + rises)), (task, rows._replace(vol=vol - falls)), rises, falls
    scenarios, shifts, last = [], [], rows.expiry.max()
    size = step * max(min(model.vol.values), 1e-3)
    for shift in (size, -min(size, *model.vol.values)):
        bumped = replace(task, model=model.with_volatility_shift(shift))
        # A piece with no variance leaves no room on one side.
        possible = Schedule.of(bumped).has_negative_variance(last) <= Schedule.of(task).has_negative_variance(last)
        scenarios.append((bumped if possible else task, rows))
        shifts.append(abs(shift) if possible else 0.0)
    return scenarios[0], scenarios[1], shifts[0], shifts[1]


def chosen(task: Task, greeks: dict[str, Floats]) -> dict[str, Floats]:
    """The Greeks that were asked for. The only parameter is the volatility."""
    names = {greek: (PARAMETER + "vol", "vega") if greek == "parameters" else (greek, greek) for greek in task.greeks}
    return {name: greeks[source] + 0.0 for name, source in names.values()}
