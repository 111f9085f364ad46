"""What the engines for early exercise under Black share: the European value, and Greeks from repricing."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from pricing_core.context import Context, share
from pricing_core.engines.analytic.black import BlackEngine
from pricing_core.engines.base import PARAMETER, Engine, Priced, PricedRows, Task, price_as_row, vanilla_of
from pricing_core.engines.rows import Rows
from pricing_core.engines.unit_puts import Pieces, intrinsic_value
from pricing_core.instruments.vanilla import Vanilla
from pricing_core.market.curves import Curve
from pricing_core.numerics.intrinsics import Floats
from pricing_core.results import Greek

BumpedRows = tuple[Task, Rows]
# Prices under two bumps, found alike so that their numerical errors cancel.
PricePair = Callable[[BumpedRows, BumpedRows], tuple[Floats, Floats]]
Value = TypeVar("Value")
BLACK = BlackEngine()
_ROUNDING = 1e-13


class RowsEngine(Engine):
    """An engine for vanillas under Black that works on rows. Unless it says otherwise, it is for Americans."""

    reads_row_vols = True

    def supports(self, task: Task) -> bool:
        option = task.instrument
        return isinstance(option, Vanilla) and option.exercise == "american" and task.model.is_plain_black

    @abstractmethod
    def values(self, task: Task, rows: Rows) -> PricedRows:
        """Prices alone, to invert. The error is the distance from what the method defines, so a tree has none."""

    def price(self, task: Task) -> Priced:
        return price_as_row(self, task)


def european(task: Task, rows: Rows, greeks: Collection[Greek] = ()) -> PricedRows:
    return BLACK.price_rows(Task(task.instrument, task.market, task.model, greeks=greeks), rows)


def term_vols(task: Task, rows: Rows) -> Floats:
    if rows.vol is not None:
        return rows.vol
    return np.full(rows.expiry.size, np.sqrt(task.model.black_variance(task.market).average(rows.expiry)))


def variance_now(task: Task, rows: Rows) -> Floats | float:
    return task.model.black_variance(task.market).now if rows.vol is None else rows.vol**2


def theta_by_equation(task: Task, rows: Rows, price: Floats, delta: Floats, gamma: Floats) -> Floats:
    """Wherever the option is held, it obeys the Black-Scholes equation."""
    market, spot = task.market, task.market.underlying
    variance = variance_now(task, rows)
    spreading = np.where(variance > 0, 0.5 * variance * spot * (spot * gamma), 0.0)
    return market.discount.now * price - market.forward.now * spot * delta - spreading


def share_of_work(task: Task, part: Literal["price", "vega", "rho"]) -> Context:
    weights = [1, 2 * ("vega" in task.greeks or "parameters" in task.greeks), 2 * ("rho" in task.greeks)]
    position = ("price", "vega", "rho").index(part)
    return share(sum(weights[:position]) / sum(weights), sum(weights[: position + 1]) / sum(weights))


def repricings(task: Task) -> int:
    return 1 + 2 * ("vega" in task.greeks or "parameters" in task.greeks) + 2 * ("rho" in task.greeks)


def difference(up: Floats, down: Floats, price: Floats, rise: Floats | float, fall: Floats | float) -> Floats:
    """A central difference; one-sided where a scenario has no price."""
    rise, fall = np.where(np.isnan(up), 0.0, rise), np.where(np.isnan(down), 0.0, fall)
    slope: Floats = (np.where(np.isnan(up), price, up) - np.where(np.isnan(down), price, down)) / (rise + fall)
    return slope


def _american_difference(
    up: Floats, down: Floats, price: Floats, rise: Floats | float, fall: Floats | float, payoff: Floats
) -> Floats:
    """Where a bump crosses the exercise boundary, the other is used alone, on the root of the time value.

    That root is nearly linear near the boundary, where the time value itself is a parabola.
    """
    slope, rounding = difference(up, down, price, rise, fall), _ROUNDING * payoff
    if not (stopped := (np.minimum(np.minimum(up, down), price) <= payoff + rounding) & (payoff > 0)).any():
        return slope
    root, above, below = (np.sqrt(np.maximum(value - payoff - rounding, 0.0)) for value in (price, up, down))
    one_sided = 2 * root * np.where(above > below, (above - root) / rise, (root - below) / fall)
    return np.where(stopped & np.isfinite(one_sided), one_sided, slope)


def bumped_greeks(
    task: Task, rows: Rows, price: Floats, price_pair: PricePair, vol_step: float, rate_step: float
) -> dict[str, Floats]:
    """Vega and rho, where they are asked for. `vol_step` is relative."""
    greeks, payoff = {}, intrinsic_value(task, rows) * (vanilla_of(task).exercise == "american")
    if "vega" in task.greeks or "parameters" in task.greeks:
        up, down, rise, fall = _vol_bumps(task, rows, vol_step)
        with share_of_work(task, "vega"):
            greeks["vega"] = _american_difference(*price_pair(up, down), price, rise, fall, payoff)
    if "rho" in task.greeks:
        up, down = ((replace(task, market=task.market.with_rate_shift(h)), rows) for h in (rate_step, -rate_step))
        with share_of_work(task, "rho"):
            greeks["rho"] = _american_difference(*price_pair(up, down), price, rate_step, rate_step, payoff)
    return greeks


def in_turn(value: Callable[[Task, Rows], Value], up: BumpedRows, down: BumpedRows) -> tuple[Value, Value]:
    with share(0.0, 0.5):
        first = value(*up)
    with share(0.5, 1.0):
        return first, value(*down)


def _vol_bumps(task: Task, rows: Rows, step: float) -> tuple[BumpedRows, BumpedRows, Floats | float, Floats | float]:
    model = task.model
    if rows.vol is not None or not isinstance(model.black_vol, Curve):
        vol = term_vols(task, rows)
        rises = step * np.maximum(vol, 1e-3)
        falls = np.minimum(rises, vol)
        return (task, rows._replace(vol=vol + rises)), (task, rows._replace(vol=vol - falls)), rises, falls
    scenarios, shifts, last = [], [], rows.expiry.max()
    size = step * max(model.lowest_volatility, 1e-3)
    for shift in (size, -min(size, model.lowest_volatility)):
        bumped = replace(task, model=model.with_volatility_shift(shift))
        # A piece with no variance leaves no room on one side.
        possible = Pieces.of(bumped).has_negative_variance(last) <= Pieces.of(task).has_negative_variance(last)
        scenarios.append((bumped if possible else task, rows))
        shifts.append(abs(shift) if possible else 0.0)
    return scenarios[0], scenarios[1], shifts[0], shifts[1]


def distances(greeks: dict[str, Floats], accurate: PricedRows) -> dict[str, Floats]:
    """The errors of an approximation's Greeks."""
    return {
        name: np.abs(values - accurate.greeks[name]) + accurate.greek_errors.get(name, 0.0)
        for name, values in greeks.items()
    }


def chosen(task: Task, greeks: dict[str, Floats]) -> dict[str, Floats]:
    """The Greeks that were asked for. The only parameter is the volatility."""
    names = {greek: (PARAMETER + "vol", "vega") if greek == "parameters" else (greek, greek) for greek in task.greeks}
    return {name: greeks[source] + 0.0 for name, source in names.values()}
