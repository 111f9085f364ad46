"""Vanillas of any exercise, and digitals, by finite differences, with dividends, jumps and a second factor.

The scheme is in `adi.py`. An early-exercise price is the European's, exact wherever there is a formula, plus the
premium: the difference of two layers of one grid. Grids are halved until their extrapolations agree.

Trap: a Greek from a grid that is laid out afresh for each bump is mostly noise. Every bump reuses the first layout.
"""

from dataclasses import replace

import numpy as np

from pricing_core.context import equal_share, share, standing_at, warn
from pricing_core.engines.base import Engine, Priced, PricedRows, Task, is_european, own_row, vanilla_of
from pricing_core.engines.closed_forms import closed_form
from pricing_core.engines.european.engine import EuropeanEngine
from pricing_core.engines.frozen import FitRows, Flags, FrozenPricer
from pricing_core.engines.methods import Pde
from pricing_core.engines.pde.anchors import ANCHORS, anchored_europeans, has_anchors
from pricing_core.engines.pde.events import Dividend, Exercise, GridContract
from pricing_core.engines.pde.ex_date import next_ex_date
from pricing_core.engines.pde.frozen import PdePricer
from pricing_core.engines.pde.layout import second_factor
from pricing_core.engines.pde.refinement import on_grid, price_scale
from pricing_core.engines.pde.richardson import early_contract, european_contract, shares_one_solution, sharing_grids
from pricing_core.engines.pde.sizing import (
    FIRST_ANSWER,
    check_size,
    coarsest_resolution,
    fits_a_grid,
    settings_of,
    solve_seconds,
)
from pricing_core.engines.rows import Rows
from pricing_core.errors import Notice, PricingError
from pricing_core.instruments.digital import Digital, RangeNote
from pricing_core.instruments.vanilla import Vanilla
from pricing_core.market.curves import NO_TIMES
from pricing_core.numerics.intrinsics import Floats
from pricing_core.threads import in_order, thread_count

# As fractions of the underlying, or of the intrinsic value where that is larger.
_POOR = 1e-4
_HOPELESS = 1e-2
# What a table of local volatility misses of its surface, which no grid can show: about 0.01 vol points at the money.
_TABLE, _DIGITAL_TABLE = 4e-5, 5e-4
_INACCURATE = Notice(
    code="reduced_accuracy",
    message="The grid's error may be over 1e-4 of the underlying; see error_estimate. Raise the method's steps, "
    "price_points and vol_points, or compare with simulation.",
)


class PdeEngine(Engine):
    method = "pde"
    takes_dividends = True

    def supports(self, task: Task) -> bool:
        return isinstance(task.instrument, Vanilla) and fits_a_grid(task.market, task.model)

    def can_freeze(self, task: Task) -> bool:
        return task.model.short_rate is None and self.supports(task)

    def frozen(self, task: Task, quotes: FitRows) -> FrozenPricer:
        return PdePricer(quotes, task.model)

    def cost(self, task: Task, rows: Rows | None = None) -> float:
        return _seconds(task, own_row(task) if rows is None else rows)

    def warm_up(self, task: Task) -> None:
        self.price(replace(task, method=Pde(steps=4, price_points=32, vol_points=12)))

    def price(self, task: Task) -> Priced:
        with share(0.0, 0.9):
            priced, european = _price_rows(task, own_row(task))
        _check_settled(priced)
        greeks, errors = (
            {name: float(row[0]) for name, row in each.items()} for each in (priced.greeks, priced.greek_errors)
        )
        found = Priced(float(priced.price[0]), float(priced.error[0]), greeks, greek_errors=errors)
        if not is_european(task):
            premium = {"european_price": float(european[0]), "early_exercise_premium": found.price - float(european[0])}
            with standing_at(0.9):
                found.details = premium | next_ex_date(task)
        return found

    def price_rows(self, task: Task, rows: Rows) -> PricedRows:
        return _price_rows(task, rows)[0]


class PdeDigitalEngine(EuropeanEngine):
    """Digitals and range notes where the grid has what the formulas lack, or is asked for."""

    method = "pde"
    takes_dividends = True

    def supports(self, task: Task) -> bool:
        market, model = task.market, task.model
        if not (isinstance(task.instrument, Digital | RangeNote) and fits_a_grid(market, model)):
            return False
        return task.method is not None or bool(market.dividends) or not shares_one_solution(market, model)

    def cost(self, task: Task, rows: Rows | None = None) -> float:
        expiry = task.market.clock.years(task.instrument.expiry)
        return 3 * _seconds(task, rows or Rows(*np.array([[1.0], [task.market.underlying], [expiry]])))

    def price_rows(self, task: Task, rows: Rows) -> PricedRows:
        return _price_rows(task, rows)[0]

    def _digitals(self, task: Task, rows: Rows, pays_on_strike: Flags) -> PricedRows:
        if rows.expiry[0] == 0:
            return super()._digitals(task, rows, pays_on_strike)
        priced = self.price_rows(task, rows)
        _check_settled(priced)
        return priced


def _check_settled(priced: PricedRows) -> None:
    if np.isnan(priced.price).any():
        detail = (
            "The grid does not settle for these inputs: its error is over 1% of the underlying. Check their sizes "
            "and units, or use simulation."
        )
        raise PricingError("out_of_range", detail)


def _seconds(task: Task, rows: Rows) -> float:
    market, model, expiries = task.market, task.model, np.unique(rows.expiry)
    if not expiries.size or expiries[-1] <= 0:
        return 0.0
    is_early = isinstance(task.instrument, Vanilla) and not is_european(task)
    signs = tuple(sign for sign in (-1.0, 1.0) if is_early and sign in rows.sign)
    longest = GridContract(float(expiries[-1]), signs, dates=_dates(task) if is_early else None)
    if ex_dates := market.dividends.until(longest.expiry):
        longest = longest.with_events(
            Dividend(ex_dates.times), Exercise(NO_TIMES if longest.dates is None else longest.dates)
        )
    resolution = coarsest_resolution(market, model, longest.expiry, task.method)
    check_size(longest, model, resolution, task.method)
    typical = solve_seconds(longest._replace(expiry=float(expiries.mean())), model, resolution, FIRST_ANSWER)
    solves = 1 + 2 * sum(greek in task.greeks for greek in ("vega", "theta", "rho"))
    solves += 2 * len(model.values()) * ("parameters" in task.greeks)
    grids: float = expiries.size
    if not shares_one_solution(market, model):
        # Without a second axis, four strikes fill the lanes of the narrowest grid.
        grids = rows.strike.size if resolution.factor else grids + rows.strike.size / 4
        if not is_early and has_anchors(task):
            grids = min(grids, 4 * ANCHORS * expiries.size)
    refinement = 1.2 if any(settings_of(task.method)) else 4.0
    return solves * (refinement * typical * grids + 1e-6 * rows.strike.size)


def _dates(task: Task) -> Floats | None:
    """A Bermudan's exercise times after today."""
    option = vanilla_of(task)
    if option.exercise != "bermudan":
        return None
    times = option.exercise_years(task.market.clock)
    return times[times > 0]


def _price_rows(task: Task, rows: Rows) -> tuple[PricedRows, Floats]:
    """The prices, and those of the same options without early exercise."""
    is_digital, underlying = not isinstance(task.instrument, Vanilla), task.market.underlying
    anchored = 0.8 * ((is_digital or is_european(task)) and has_anchors(task))  # the share of the work
    with share(0.0, anchored):
        priced = anchored_europeans(task, rows) if anchored else PricedRows.blank(rows.strike.size)
    european, left = priced.price.copy(), np.flatnonzero(np.isnan(priced.price))
    groups = [(left[index], group) for index, group in sharing_grids(task.market, task.model, rows.take(left))]

    def solve(done: int) -> tuple[PricedRows, Floats]:
        with share(anchored, 1.0), equal_share(done, len(groups)):
            return _on_one_grid(task, groups[done][1])

    # A grid with one axis is mostly Python, and a method's settings can ask for all the memory that there is.
    is_shared = len(groups) > 1 and second_factor(task.market, task.model) and not any(settings_of(task.method))
    solved = in_order(solve, range(len(groups)), thread_count() if is_shared else 1)
    for (index, _), (part, plain) in zip(groups, solved, strict=True):
        priced.fill(index, part)
        european[index] = plain
    size = 1.0 if is_digital else np.maximum(rows.strike, underlying)
    if not any(settings_of(task.method)):
        priced.price[~(priced.error <= _HOPELESS * size)] = np.nan
    if (priced.error > _POOR * price_scale(task, rows)).any():
        warn(_INACCURATE)
    if task.model.follows_market and (is_digital or is_european(task)):
        priced.error += _DIGITAL_TABLE if is_digital else _TABLE * underlying * np.sqrt(rows.expiry)
    return priced, european


def _on_one_grid(task: Task, rows: Rows) -> tuple[PricedRows, Floats]:
    is_digital = not isinstance(task.instrument, Vanilla)
    task = replace(task, market=task.market.for_expiry(float(rows.expiry[0])))
    if not (is_digital or is_european(task)):
        return _with_early_exercise(task, rows)
    priced = on_grid(
        task, rows, european_contract(task.market, task.model, rows)._replace(is_digital=is_digital)
    ).priced
    return priced, priced.price


def _with_early_exercise(task: Task, rows: Rows) -> tuple[PricedRows, Floats]:
    option, market = vanilla_of(task), task.market
    plain = replace(task, instrument=option.replaced({"exercise": "european", "exercise_times": None}))
    exact = closed_form(plain)
    european_share = 0.3 if exact is None else 0.01
    with share(0.0, european_share):
        if exact is None:
            priced = on_grid(plain, rows, european_contract(market, task.model, rows)).priced
        else:
            priced = exact.price_rows(plain, rows)
    european, contract = priced.price, early_contract(market, task.model, rows, _dates(task))
    exercised, beside = np.zeros(european.size, dtype=bool), None
    if contract.signs:
        with share(european_share, 1.0):
            premium, exercised, beside = on_grid(task, rows, contract)
        greeks = {name: values + premium.greeks[name] for name, values in priced.greeks.items()}
        errors = {name: premium.greek_errors[name] + priced.greek_errors.get(name, 0.0) for name in greeks}
        priced = PricedRows(european + premium.price, priced.error + premium.error, greeks, greek_errors=errors)
    if option.exercise == "american" or option.exercise_years(market.clock)[0] == 0:
        intrinsic = rows.sign * (market.underlying - rows.strike)
        exercised = (exercised & (intrinsic >= european)) | (priced.price < intrinsic)
        priced.price = np.where(exercised, intrinsic, priced.price)
        for name, values in priced.greeks.items():
            priced.greeks[name] = np.where(exercised, rows.sign if name == "delta" else 0.0, values)
        priced.greek_errors = {name: np.where(exercised, 0.0, error) for name, error in priced.greek_errors.items()}
    if beside is not None:
        for name in priced.greeks:
            priced.greeks[name][beside.rows] = beside.greeks[name][beside.rows]
            priced.greek_errors[name][beside.rows] = beside.errors[name][beside.rows]
    return priced, european
