"""A market and a model are checked, and given an engine, once for all the vanillas that are priced on them.

Both are frozen, so what `prepare` found for one option holds for the next of its kind. Only the terms are new, and no
price is kept. Whatever would be refused, or would come with a warning, goes the full way.
"""

import math
from collections.abc import Collection

from pricing_core.context import collecting, notices
from pricing_core.engines.base import Engine, Task
from pricing_core.engines.rows import Rows
from pricing_core.instruments.vanilla import SIGNS, Vanilla
from pricing_core.limits import DOUBTFUL_MONEYNESS, DOUBTFUL_YEARS
from pricing_core.market.market import Market
from pricing_core.models.base import VolatilityModel
from pricing_core.pricing.derived_greeks import DERIVED
from pricing_core.pricing.expiry import AT_EXPIRY
from pricing_core.pricing.plan import warn_of_doubtful_theta
from pricing_core.pricing.prepare import Pricer
from pricing_core.results import Greek, Valuation
from pricing_core.schema import unchecked

# A market forgets them all at this many, so that a loop over new models cannot fill memory.
_MOST_KEPT = 256
# Their results are nested, or come from repricing.
_NOT_DIRECT = DERIVED | {"parameters"}


class Prepared:
    """It holds the model, so no other object can take that identity while it is kept."""

    __slots__ = ("_checks_expiry", "_highest", "_lowest", "_method", "engine", "pricer", "task")

    def __init__(self, engine: Engine, task: Task) -> None:
        self.engine, self.task, self.pricer, self._method = engine, task, engine.vanilla_pricer(task), engine.method
        underlying = task.market.underlying
        self._lowest, self._highest = underlying / DOUBTFUL_MONEYNESS, underlying * DOUBTFUL_MONEYNESS
        has_horizon = type(task.model).check_horizon is not VolatilityModel.check_horizon
        self._checks_expiry = has_horizon or task.market.forward.bends

    def value(self, option: Vanilla) -> Valuation | None:
        strike, expiry = option.strike, option.expiry
        if type(expiry) is not float or self._checks_expiry:
            with collecting() as doubts:
                if (expiry := self.task.market.clock.years(expiry)) > 0:
                    self._check(expiry)
            if doubts:
                return None
        if not (self.pricer and 0 < expiry <= DOUBTFUL_YEARS and self._lowest < strike < self._highest):
            return None
        if (priced := self.pricer(SIGNS[option.right], strike, expiry)) is None:
            return None
        price, error, greeks = priced
        if not math.isfinite(sum(greeks.values(), price + error) if greeks else price + error):
            return None
        fields = {
            "price": price,
            "method": self._method,
            "error_estimate": error,
            "greeks": greeks,
            "details": {},
            "warnings": [],
        }
        return unchecked(Valuation, fields)

    def with_rows(self, rows: Rows, last_expiry: float) -> Pricer:
        """For rows that have been screened, and all have time left."""
        self._check(last_expiry)
        return Pricer(self.engine, self.task, rows)

    def _check(self, expiry: float) -> None:
        if "theta" in self.task.greeks:
            warn_of_doubtful_theta(self.task.market, expiry)
        self.task.model.check_horizon(expiry)


def prepared_for(option: Vanilla, market: Market, model: object, greeks: Collection[Greek]) -> Prepared | None:
    memo, key = market.memo(), (id(model), option.exercise, option.premium, *greeks)
    found: Prepared | Pricer | None = memo.get(key)
    if found is None or type(found) is Prepared:
        return found
    # Not before now, since many a market sees no second option. The first caller may since have changed its Greeks.
    memo[key] = prepared = Prepared(
        found.engine, Task(option, found.task.market, found.task.model, None, tuple(greeks))
    )
    return prepared


def keep(option: Vanilla, market: Market, model: VolatilityModel, pricer: Pricer) -> None:
    """Unless it came with a warning, or `prepare` fitted it to these options' expiry."""
    greeks, is_general = pricer.task.greeks, market.dividends is None and market.futures is None
    if (
        is_general
        and not (model.follows_market or pricer.engine is AT_EXPIRY or notices())
        and _NOT_DIRECT.isdisjoint(greeks)
    ):
        if len(memo := market.memo()) >= _MOST_KEPT:
            memo.clear()
        memo.setdefault((id(model), option.exercise, option.premium, *greeks), Pricer(pricer.engine, pricer.task))
