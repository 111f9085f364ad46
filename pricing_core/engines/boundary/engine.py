"""The default for American options under Black: the European value plus a premium, refined until it is accurate.

The premium comes from the boundary's integral equation (Andersen, Lake and Offengenden, 2016) at three sizes. The trap
is that it assumes one boundary, and a volatility that the drift does not dwarf. Other rows go to a grid.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing_core.context import progress, share, standing_at, warn
from pricing_core.engines.base import Direct, Priced, PricedRows, Task, VanillaPricer, own_row, price_directly
from pricing_core.engines.black_rows import (
    BLACK,
    BumpedRows,
    RowsEngine,
    bumped_greeks,
    chosen,
    european,
    in_turn,
    repricings,
    share_of_work,
    term_vols,
    theta_by_equation,
)
from pricing_core.engines.boundary import cone
from pricing_core.engines.boundary.integral import integral_rows
from pricing_core.engines.boundary.premium import PANEL
from pricing_core.engines.boundary.riskless import riskless
from pricing_core.engines.boundary.rules import LEVELS, MAX_PANELS, rule
from pricing_core.engines.rows import Rows
from pricing_core.engines.unit_puts import Pieces, intrinsic_value, put_strike, spot_greeks, unit_puts
from pricing_core.errors import Notice
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.threads import in_order

# Of the strike. The error estimates are bounds more than guesses, so most prices are far closer.
TOLERANCE = 1.5e-6
_PROMISED = 2e-6
_RISKLESS_DEVIATION = 5e-7
_VOL_STEP, _RATE_STEP = 1e-3, 1e-4
_SECONDS_BY_LEVEL, _SECONDS_ON_GRID = (4e-6, 3e-5, 3e-4), 3e-3
_SECONDS_A_CALL = 0.002
_INTEGRAL_SHARE = 0.3  # of the progress
_ROUGH = Notice(
    code="reduced_accuracy",
    message="The finest grid did not settle within 2e-6 of the strike. Read error_estimate for what it reached.",
)


class Solved(NamedTuple):
    price: Floats
    error: Floats
    premium: Floats  # the rows of `integral_rows`
    level: Integers  # the integral equation's levels, and then the grid's refinements


def solve(task: Task, rows: Rows, least: Integers | int = 0) -> Solved:
    """Price each row at the first level, from `least` up, that meets the tolerance."""
    schedule, terms, scale = Pieces.of(task, rows), unit_puts(task, rows), put_strike(task, rows)
    schedule.check(rows.expiry.max())
    tolerance = TOLERANCE * np.maximum(rows.strike / scale, 0.01)
    premium, levels = np.empty((5, scale.size)), np.full(scale.size, least)
    # Rows that share a boundary become neighbours.
    pending = np.lexsort((rows.expiry, rows.sign)) if _may_share(rows) else np.arange(scale.size)
    panels = min(schedule.pieces.shape[1], MAX_PANELS)

    def integrate(level: int, index: Integers) -> Floats:
        out = np.empty((5, index.size))
        integral_rows(rule(level), schedule.pieces, terms.take(index, axis=1), np.empty(panels * PANEL), out)
        return out

    for level in range(LEVELS):
        ready, size = pending[levels[pending] == level], int(_SECONDS_A_CALL / _integral_seconds(level, panels)) + 1
        batches = [ready[first : first + size] for first in range(0, ready.size, size)]
        for done, out in enumerate(in_order(partial(integrate, level), batches)):
            progress(_INTEGRAL_SHARE * (level + done / len(batches)) / LEVELS)
            premium[:, batches[done]] = out
            levels[batches[done]] += ~(out[1] <= tolerance[batches[done]])
        pending = pending[levels[pending] > level]
        if not pending.size:
            break
    if pending.size:
        with share(_INTEGRAL_SHARE, 1.0):
            left = terms.take(pending, axis=1), tolerance[pending], levels[pending]
            premium[:, pending], levels[pending] = _without_boundary(schedule, *left)
    base, intrinsic = european(task, rows), intrinsic_value(task, rows)
    held = np.maximum(base.price + scale * premium[0], intrinsic)
    price = np.maximum(np.where(premium[4] > 0, intrinsic, held), base.price)
    return Solved(price, scale * premium[1] + base.error, premium, levels)


def _may_share(rows: Rows) -> bool:
    return rows.strike.size > 2 and (rows.vol is None or bool(rows.vol.min() == rows.vol.max()))


def _integral_seconds(level: int, panels: float) -> float:
    return _SECONDS_BY_LEVEL[level] * panels * (2 * panels - 1)


def _without_boundary(schedule: Pieces, terms: Floats, tolerance: Floats, levels: Integers) -> tuple[Floats, Integers]:
    still = riskless(schedule.pieces, terms)
    premium = still.premium()
    moving = np.flatnonzero((still.variance > _RISKLESS_DEVIATION**2) & np.isfinite(premium).all(axis=0))
    for done, row in enumerate(moving.tolist()):
        sign, log_spot, expiry, vol = terms[:, row].tolist()
        least = levels[row] - LEVELS + cone.FIRST_REFINEMENT
        integrals, turn = schedule.integrals(sign, expiry, vol), (still.time[row], still.drift[row])
        with standing_at(done / moving.size):
            premium[:, row], refinement = cone.cone_premium(integrals, log_spot, turn, tolerance[row], least)
        levels[row] += refinement - least
    return premium, levels


def solve_alike(up: BumpedRows, down: BumpedRows, least: Integers) -> tuple[Floats, Floats]:
    """Prices in two scenarios, each row at one level in both."""
    results = in_turn(partial(solve, least=least), up, down)
    common = np.maximum(results[0].level, results[1].level)
    for (task, rows), result in zip((up, down), results, strict=True):
        behind = np.flatnonzero(result.level < common)
        if behind.size:
            with standing_at(1.0):
                result.price[behind] = solve(task, rows.take(behind), common[behind]).price
    return results[0].price, results[1].price


class BoundaryEngine(RowsEngine):
    method = "boundary"
    prices_directly = True

    def cost(self, task: Task, rows: Rows | None = None) -> float:
        if rows is None and not task.greeks and _is_mild(task):
            return _SECONDS_BY_LEVEL[1]
        rows = rows or own_row(task)
        schedule, last, count = Pieces.of(task, rows), rows.expiry.max(), rows.strike.size
        schedule.check(last)
        panels = schedule.count(last)
        _, rate, dividend, _ = schedule.pieces[:, :panels]
        if panels > MAX_PANELS or (np.maximum(rate, dividend) < 0).any() or (panels > 1 and rate.min() <= 0):
            on_grid = count
        else:
            drift = np.abs(rate - dividend).max() * np.sqrt(rows.expiry)
            on_grid = int(np.count_nonzero(drift > rule(1).stiffest * term_vols(task, rows)))
        boundaries = count if rows.vol is not None or count < 3 else min(count, 2 * np.unique(rows.expiry).size)
        integrals = boundaries * _integral_seconds(bool(task.greeks), min(panels, MAX_PANELS)) + 5e-7 * count * panels
        return float(repricings(task) * (2e-4 + integrals + on_grid * _SECONDS_ON_GRID * (1 + min(panels, 32) / 24)))

    def warm_up(self, task: Task) -> None:
        rows = Rows(np.array([-1.0]), np.array([task.market.underlying]), np.ones(1), np.array([0.2]))
        solve(task, rows)
        solve(task, rows, LEVELS)

    def price(self, task: Task) -> Priced:
        return price_directly(self, task) or super().price(task)

    def vanilla_pricer(self, task: Task) -> VanillaPricer | None:
        """`solve` for one row, as far as the integral equation goes."""
        if task.greeks or (schedule := Pieces.of(task)).has_negative_variance(np.inf):
            return None
        pieces, european_of = schedule.pieces, BLACK.vanilla_pricer(task)
        ledger_size = min(pieces.shape[1], MAX_PANELS) * PANEL

        def price(sign: float, spot: float, strike: float, expiry: float, vol: float | None) -> Direct | None:
            if not (1e-300 < strike / spot < 1e300):
                return None
            scale, out, ledger = spot if sign > 0 else strike, np.empty((5, 1)), np.empty(ledger_size)
            terms = np.array((sign, sign * math.log(strike / spot), expiry, -1.0 if vol is None else vol)).reshape(4, 1)
            for level in range(LEVELS):
                integral_rows(rule(level), pieces, terms, ledger, out)
                premium, error, _, _, exercised = out.ravel().tolist()
                if error <= TOLERANCE * max(strike / scale, 0.01):
                    (base, rounding, _), intrinsic = (
                        european_of(sign, spot, strike, expiry, vol),
                        max(sign * (spot - strike), 0.0) + 0.0,
                    )
                    held = intrinsic if exercised else max(base + scale * premium, intrinsic)
                    return max(base, held), scale * error + rounding, {}
            return None

        return price

    def values(self, task: Task, rows: Rows) -> PricedRows:
        return PricedRows(*solve(task, rows)[:2])

    def price_rows(self, task: Task, rows: Rows) -> PricedRows:
        # Derivatives need a finer boundary than prices do, and asking for them must not move the price.
        with share_of_work(task, "price"):
            solved = solve(task, rows)
        if (solved.error > _PROMISED * np.maximum(rows.strike, 0.01 * task.market.underlying)).any():
            warn(_ROUGH)
        if not task.greeks:
            return PricedRows(solved.price, solved.error)
        least = np.maximum(solved.level, 1)
        greeks = {}
        if {"delta", "gamma", "theta"}.intersection(task.greeks):
            greeks = _spot_greeks(task, rows, solved, least)
        greeks |= bumped_greeks(
            task, rows, solved.price, lambda up, down: solve_alike(up, down, least), _VOL_STEP, _rate_step(task)
        )
        errors = _greek_errors(task, rows, solved, greeks)
        return PricedRows(solved.price, solved.error, chosen(task, greeks), greek_errors=chosen(task, errors))


def _is_mild(task: Task) -> bool:
    """Whether the curves are flat, and one boundary of moderate size will do."""
    market, vol = task.market, task.model.black_vol
    if market.forward.bends or not isinstance(vol, float) or market.discount.now < 0:
        return False
    return abs(market.forward.now) * math.sqrt(market.clock.years(task.instrument.expiry)) <= rule(0).stiffest * vol


def _rate_step(task: Task) -> float:
    """Short of a rate of zero, where a put's premium has a kink."""
    return (
        min(_RATE_STEP, max(abs(task.market.discount.now) / 8, 1e-2 * _RATE_STEP))
        if task.market.discount.now
        else _RATE_STEP
    )


def _greek_errors(task: Task, rows: Rows, solved: Solved, greeks: dict[str, Floats]) -> dict[str, Floats]:
    """The price's error over the move in which the premium changes by its own size, and what a bump leaves out."""
    market, vol, root_time = task.market, np.maximum(term_vols(task, rows), 1e-4), np.sqrt(rows.expiry)
    drift = np.abs(market.discount.zero_rate(rows.expiry)) + np.abs(market.forward.carry(rows.expiry)) + _RATE_STEP
    width = vol * root_time / (1 + vol * root_time + drift * root_time / vol)
    spread = market.underlying * width
    moves = {"delta": spread, "gamma": spread**2, "vega": 0.1 * vol, "theta": (width / vol) ** 2}
    moves["rho"] = np.minimum(width / rows.expiry, drift)
    is_held, payoff = solved.premium[4] <= 0, intrinsic_value(task, rows)
    # The price's error is a bound, and far from the money a loose one.
    error = is_held * np.minimum(solved.error, 0.01 * np.abs(solved.premium[0]) * put_strike(task, rows))
    # Within that error of the payoff, the distance to the boundary is known only as well as its root.
    touching = is_held & (payoff > 0) & (solved.price - payoff < 2 * solved.error)
    error += touching * np.sqrt(solved.error * rows.strike * drift) * (width / vol)
    shares = {"vega": 100 * _VOL_STEP**2, "rho": np.minimum(10 * (_rate_step(task) / moves["rho"]) ** 2, 0.05)}
    return {name: error / moves[name] + (shares.get(name, 0.0) + 1e-12) * np.abs(greeks[name]) for name in greeks}


def _spot_greeks(task: Task, rows: Rows, solved: Solved, least: Integers) -> dict[str, Floats]:
    premium, coarse = solved.premium.copy(), np.flatnonzero(solved.level < least)
    if coarse.size:
        with share_of_work(task, "price"), standing_at(1.0):
            premium[:, coarse] = solve(task, rows.take(coarse), 1).premium
    base, exercised = european(task, rows, ("delta", "gamma")).greeks, premium[4] > 0
    delta, gamma = spot_greeks(task, rows, premium[0], premium[2], premium[3])
    delta = np.where(exercised, rows.sign, delta + base["delta"])
    gamma = np.where(exercised, 0.0, gamma + base["gamma"])
    theta = np.where(exercised, 0.0, theta_by_equation(task, rows, solved.price, delta, gamma))
    return {"delta": delta, "gamma": gamma, "theta": theta}
