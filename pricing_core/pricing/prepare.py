"""The one step from contracts to an engine, for a price, a chain, a book and a fit alike."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricing_core.context import equal_share, progress
from pricing_core.engines.base import Engine, Priced, PricedRows, Task, own_row
from pricing_core.engines.frozen import FitRows, FrozenPricer
from pricing_core.engines.methods import Lsm, MonteCarlo
from pricing_core.engines.registry import ENGINES, choose_engine
from pricing_core.engines.rows import Rows
from pricing_core.errors import PricingError
from pricing_core.instruments.digital import Digital, RangeNote
from pricing_core.instruments.scheduling import expiry_field, with_dates
from pricing_core.instruments.vanilla import EUROPEAN, Vanilla
from pricing_core.instruments.variance_swap import VarianceSwap
from pricing_core.market.schedules import Schedule
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.extent import extent
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.derived_greeks import (
    DERIVED,
    repricings,
    with_derived_greeks,
    with_engine_greeks,
)
from pricing_core.pricing.expiry import AT_EXPIRY
from pricing_core.pricing.plan import (
    future_dv01,
    warn_if_expiring_today,
    warn_of_doubtful_terms,
    warn_of_doubtful_theta,
)

# How many times each figure is divided by the underlying.
_ORDERS = {"delta": 1, "gamma": 2, "dv01": 1, "vanna": 1, "charm": 1}


@dataclass(slots=True)
class Pricer:
    """A contract that has been checked, with its engine. With `rows`, the contract only says what kind they are."""

    engine: Engine
    task: Task
    rows: Rows | None = None
    dates: dict[str, list[Any]] | None = None  # what its schedules came to

    def cost(self) -> float:
        """Roughly in seconds. It refuses a run that could not finish."""
        engine, task, rows = self.engine, self.task, self.rows
        if not DERIVED.isdisjoint(task.greeks):
            return repricings(task) * (replace(self, task=with_engine_greeks(task)).cost() + 1e-3)
        if task.model.follows_market:
            expiry = task.market.clock.years(task.instrument.expiry) if rows is None else float(rows.expiry.max())
            return engine.cost(task, rows) + (1 + 2 * len(task.greeks)) * task.model.setup_cost(task.market, expiry)
        if rows is None or rows.vol is None or engine.reads_row_vols:
            return engine.cost(task, rows)
        return engine.cost(task) * np.unique(rows.vol).size + engine.cost(task, rows)

    def price(self) -> Priced:
        if DERIVED.isdisjoint(self.task.greeks):
            priced = self.engine.price(self.task)
        else:
            priced = with_derived_greeks(self._value, self.engine.method, self.task, None)
        if self.dates:
            priced.details["dates"] = self.dates
        return priced

    def price_rows(self) -> PricedRows:
        engine, task, rows = self.engine, self.task, self._rows()
        if not DERIVED.isdisjoint(task.greeks):
            derived: PricedRows = with_derived_greeks(self._value, engine.method, task, rows)
            return derived
        if rows.vol is None or engine.reads_row_vols:
            return engine.price_rows(task, rows)
        priced, ordering = PricedRows.blank(rows.vol.size), np.argsort(rows.vol, kind="stable")
        alike = np.split(ordering, np.flatnonzero(np.diff(rows.vol[ordering])) + 1)
        for done, index in enumerate(alike):
            one = replace(task, model=task.model.with_black_vol(float(rows.vol[index[0]])))
            with equal_share(done, len(alike)):
                progress(0.0)
                priced.fill(index, engine.price_rows(one, rows.take(index)._replace(vol=None)))
        return priced

    def cost_at(self, ratios: Floats) -> float:
        return self._as_strikes(ratios).cost() if self.task.scale_free else ratios.size * self.cost()

    def price_at(self, ratios: Floats) -> PricedRows:
        """Each row, once for each multiple of the underlying.

        Where neither the model nor the market has a scale of its own, other levels are only other strikes, which share
        each expiry's work. Otherwise each level is repriced.
        """
        count, market = self._rows().strike.size, self.task.market
        if self.task.scale_free:
            return self.rescaled(self._as_strikes(ratios).price_rows(), np.tile(ratios, count))
        priced = PricedRows.blank(count * ratios.size)
        for at, ratio in enumerate(ratios.tolist()):
            moved = replace(self.task, market=market.with_underlying(market.underlying * ratio))
            with equal_share(at, ratios.size):
                priced.fill(slice(at, None, ratios.size), replace(self, task=moved).price_rows())
        return priced

    def rescaled(self, priced: PricedRows, scale: Floats) -> PricedRows:
        """What scale-free rows are worth when each one's underlying and strike are both so many times as large."""
        degree = 0 if isinstance(self.task.instrument, Digital) else 1
        greeks, errors = (
            {name: scale ** (degree - _ORDERS.get(name, 0)) * values for name, values in columns.items()}
            for columns in (priced.greeks, priced.greek_errors)
        )
        return PricedRows(scale**degree * priced.price, scale**degree * priced.error, greeks, priced.method, errors)

    def _value(self, task: Task, rows: Rows | None) -> Priced | PricedRows:
        pricer = Pricer(self.engine, task, rows)
        return pricer.price() if rows is None else pricer.price_rows()

    def _rows(self) -> Rows:
        return own_row(self.task) if self.rows is None else self.rows

    def _as_strikes(self, ratios: Floats) -> "Pricer":
        sign, strike, expiry, vol = self._rows()
        strikes, vol = (strike[:, None] / ratios).reshape(-1), None if vol is None else vol.repeat(ratios.size)
        return Pricer(self.engine, self.task, Rows(sign.repeat(ratios.size), strikes, expiry.repeat(ratios.size), vol))


def prepare(task: Task, rows: Rows | None = None, last_expiry: float | None = None) -> Pricer:
    """`rows` have been screened, and either all have time left or none has. They are on one future."""
    market, model = task.market, task.model
    contract, dates = task.instrument, None
    if Schedule in map(type, contract.__dict__.values()):
        contract, dates = with_dates(contract, market.clock)
        task = replace(task, instrument=contract)
    if type(contract) is VarianceSwap and (process := model.return_moments(market)) is not None:
        process.check_finite_moments(contract.observations == "continuous")
    expiry = market.clock.years(contract.expiry) if rows is None else last_expiry or extent(rows.expiry)[1]
    if expiry < 0:
        pointer = f"/instrument/{expiry_field(contract)}"
        raise PricingError("expired", "The expiry is in the past. Check it and market.as_of.", pointer)
    if (own := market.for_expiry(expiry)) is not market:
        market, task = own, replace(task, market=own)
        market.check_dividends(expiry)
    if model.follows_market:
        model = model.for_expiries(market, expiry if rows is None else float(rows.expiry.min()), expiry)
        task = replace(task, model=model)
    if "theta" in task.greeks:
        warn_of_doubtful_theta(market, expiry)
    if "dv01" in task.greeks:
        future_dv01(market)
    engine = choose_engine(task if DERIVED.isdisjoint(task.greeks) else with_engine_greeks(task))
    model.check_horizon(expiry)
    if rows is None:
        _check_terms(task, expiry)
    if isinstance(contract, Vanilla):
        if contract.exercise_times is not None:
            contract.exercise_years(market.clock)
        if contract.premium == "margined":
            task = replace(task, market=market.margined())
        if expiry == 0:
            engine = AT_EXPIRY
    return Pricer(engine, task, rows, dates)


def _check_terms(task: Task, expiry: float) -> None:
    """What a `Screen` does for rows."""
    contract, market = task.instrument, task.market
    terms = vars(contract)
    strike = market.underlying if type(contract) is VarianceSwap else terms.get("strike", market.underlying)
    name, lowest = ("lower", contract.lower) if type(contract) is RangeNote else ("strike", strike)
    if lowest <= 0 and isinstance(contract, Vanilla | Digital | RangeNote) and not task.model.allows_negative:
        detail = f"instrument.{name} must be greater than 0. Only the model bachelier takes one that is not."
        raise PricingError("invalid_input", detail, f"/instrument/{name}")
    warn_of_doubtful_terms(market, strike, strike, expiry)
    if expiry == 0:
        warn_if_expiring_today(market, contract.expiry)
    if (warn_of_own_terms := getattr(type(contract), "warn_of_doubtful_terms", None)) is not None:
        warn_of_own_terms(contract, market)


def fitting_engine(market: MarketState, typical: VolatilityModel, method: Lsm | MonteCarlo | None) -> Engine | None:
    """The first that can hold its discretisation still wherever a fit may go, of which `typical` is a fair sample."""
    task = Task(EUROPEAN, market, typical, method)
    allowed = (engine for engine in ENGINES if method is None or engine.method == method.type)
    return next((engine for engine in allowed if engine.can_freeze(task)), None)


def prepare_frozen(
    quotes: FitRows, start: VolatilityModel, typical: VolatilityModel, method: Lsm | MonteCarlo | None
) -> FrozenPricer:
    """As `prepare`, for a fit that begins at `start`."""
    if (engine := fitting_engine(quotes.state, typical, method)) is None:
        if start.characteristic_function(quotes.state) is None:
            raise PricingError("unsupported", f"This method cannot fit {start.type}. Give another, or none.", "/method")
        detail = (
            f"{start.type} is fitted only by its characteristic function. Leave out method, and any short_rate.rho."
        )
        raise PricingError("unsupported", detail, "/method")
    return engine.frozen(Task(EUROPEAN, quotes.state, start, method), quotes)
