"""A market and a model are checked, and given an engine, once for all the vanillas that are priced on them.

Both are frozen, so what `prepare` found for one option holds for the next of its kind, even after the underlying or
a flat Black volatility has moved. No price is kept. Whatever would be refused, or would come with a warning, goes the
full way.
"""

import math
from collections.abc import Collection
from typing import Any

from pricing_core.context import collecting, notices
from pricing_core.engines.base import Engine, Task, VanillaPricer
from pricing_core.engines.rows import Rows
from pricing_core.instruments.vanilla import SIGNS, Vanilla
from pricing_core.limits import DOUBTFUL_MONEYNESS, DOUBTFUL_VOL, DOUBTFUL_YEARS
from pricing_core.market.market import Market, terms_of
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.pricing.derived_greeks import DERIVED
from pricing_core.pricing.plan import warn_of_doubtful_theta
from pricing_core.pricing.prepare import Pricer
from pricing_core.results import Greek, Valuation
from pricing_core.schema import unchecked

# All are forgotten at this many, so that a loop over new models cannot fill memory.
_MOST_KEPT = 512
# Their results are nested, or come from repricing.
_NOT_DIRECT = DERIVED | {"parameters"}
_FIELDS = set(Valuation.model_fields)


class Prepared:
    """It holds its market and its model, so that no other object can take the identities in its key."""

    __slots__ = ("_checks_expiry", "_market", "_method", "engine", "pricer", "task")

    def __init__(self, market: Market, engine: Engine, task: Task) -> None:
        self._market, self.engine, self.task = market, engine, task
        self.pricer: VanillaPricer | None = None

    def bind(self, greeks: Collection[Greek]) -> bool:
        """Not before a second option, since many a market sees none. The first caller's list may have changed since."""
        task = self.task = Task(self.task.instrument, self.task.market, self.task.model, None, tuple(greeks))
        has_horizon = type(task.model).check_horizon is not VolatilityModel.check_horizon
        self._checks_expiry, self._method = has_horizon or task.market.forward.bends, self.engine.method
        self.pricer = self.engine.vanilla_pricer(task)
        return self.pricer is not None

    def value(self, option: Vanilla, market: Market, model: Any) -> Valuation | None:
        terms, pricer = option.__dict__, self.pricer
        strike, expiry, underlying = terms["strike"], terms["expiry"], market.spot or market.future or 0.0
        if type(expiry) is not float or self._checks_expiry:
            with collecting() as doubts:
                if (expiry := self.task.market.clock.years(expiry)) > 0:
                    self._check(expiry)
            if doubts:
                return None
        is_near = underlying < strike * DOUBTFUL_MONEYNESS and 0 < strike < underlying * DOUBTFUL_MONEYNESS
        if not (pricer and is_near and 0 < expiry <= DOUBTFUL_YEARS):
            return None
        vol = None if model is self.task.model else model.black_vol
        if (priced := pricer(SIGNS[terms["right"]], underlying, strike, expiry, vol)) is None:
            return None
        price, error, greeks = priced
        if not math.isfinite(sum(greeks.values(), price + error) if greeks else price + error):
            return None
        fields = {
            "price": price, "method": self._method, "error_estimate": error, "greeks": greeks, "details": {},
            "warnings": [],
        }  # fmt: skip
        return unchecked(Valuation, fields, _FIELDS)

    def with_rows(self, market: MarketState, model: VolatilityModel, rows: Rows, last_expiry: float) -> Pricer:
        """For rows that have been screened, and all have time left."""
        self._check(last_expiry)
        task = self.task
        if market.forward is not task.market.forward or model is not task.model:
            task = Task(task.instrument, market, model, None, task.greeks)
        return Pricer(self.engine, task, rows)

    def state_of(self, market: Market) -> MarketState:
        """With a margined premium's discounting, where the options have one."""
        if market is self._market:
            return self.task.market
        return MarketState(market.resolve().forward, self.task.market.discount, self.task.market.clock)

    def _check(self, expiry: float) -> None:
        if "theta" in self.task.greeks:
            warn_of_doubtful_theta(self.task.market, expiry)
        self.task.model.check_horizon(expiry)


_KEPT: dict[object, Prepared] = {}


def prepared_for(option: Vanilla, market: Market, model: object, greeks: Collection[Greek]) -> Prepared | None:
    """What `keep` was given, if its engine can price one vanilla directly."""
    kind = terms_of(market), option.exercise, option.premium, tuple(greeks)
    found = _KEPT.get((kind, id(model))) or (_KEPT.get((kind, type(model))) if _has_only_a_vol(model) else None)
    return found if found is None or found.pricer or found.bind(greeks) else None


def keep(option: Vanilla, market: Market, model: VolatilityModel, pricer: Pricer) -> None:
    """Unless it came with a warning, or `prepare` fitted it to these options' expiry."""
    engine, greeks = pricer.engine, pricer.task.greeks
    is_general = market.dividends is None and market.futures is None and not model.follows_market
    if is_general and engine.prices_directly and _NOT_DIRECT.isdisjoint(greeks) and not notices():
        if len(_KEPT) >= _MOST_KEPT:
            _KEPT.clear()
        kind = terms_of(market), option.exercise, option.premium, tuple(greeks)
        prepared = _KEPT.setdefault((kind, id(model)), Prepared(market, engine, pricer.task))
        if engine.reads_row_vols and _has_only_a_vol(model):
            _KEPT[kind, type(model)] = prepared


def _has_only_a_vol(model: object) -> bool:
    if not (isinstance(model, VolatilityModel) and model.is_plain_black):
        return False
    return type(vol := model.black_vol) is float and 0 <= vol <= DOUBTFUL_VOL
