"""European options under deterministic volatility (Black and Scholes, 1973; Black, 1976).

With curves, only the averages to expiry enter the price, but theta needs today's instantaneous values.
"""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

import numpy as np

from pricing_core.engines.base import (
    PARAMETER,
    Direct,
    Engine,
    Priced,
    PricedRows,
    Task,
    is_european,
    price_as_row,
    vanilla_of,
)
from pricing_core.engines.rows import Rows, with_curves
from pricing_core.instruments.vanilla import SIGNS
from pricing_core.market.curves import Curve, Times, term_structure
from pricing_core.market.state import MarketState
from pricing_core.numerics.black import OUTPUTS, black_one, black_rows
from pricing_core.numerics.blocks import empty_results
from pricing_core.results import Greek

Value = TypeVar("Value")
_POSITIONS = {name: position for position, name in enumerate(OUTPUTS)} | {"parameters": OUTPUTS.index("vega")}


class BlackEngine(Engine):
    method = "analytic"
    reads_row_vols = prices_directly = True

    def supports(self, task: Task) -> bool:
        return is_european(task) and task.model.is_plain_black

    def cost(self, task: Task, rows: Rows | None = None) -> float:
        return 1e-5 if rows is None else 5e-5 + 2e-8 * rows.strike.size

    def price(self, task: Task) -> Priced:
        option = vanilla_of(task)
        expiry = task.market.clock.years(option.expiry)
        values = black_one(SIGNS[option.right], task.market.underlying, option.strike, expiry, *_terms(task, expiry))
        return Priced(values[0], values[1], _chosen(task.greeks, values) if task.greeks else {})

    def vanilla_pricer(self, task: Task) -> Callable[[float, float, float, float, float | None], Direct]:
        greeks = task.greeks
        flat = None if task.market.forward.bends or type(task.model.black_vol) is Curve else _terms(task, 1.0)

        def price(sign: float, underlying: float, strike: float, expiry: float, vol: float | None) -> Direct:
            terms = flat or _terms(task, expiry)
            if vol is not None:
                terms = *terms[:2], vol, vol * vol, *terms[4:]
            values = black_one(sign, underlying, strike, expiry, *terms)
            return values[0], values[1], _chosen(greeks, values) if greeks else {}

        return price

    def warm_up(self, task: Task) -> None:
        self.price(task)
        price_as_row(self, task)

    def price_rows(self, task: Task, rows: Rows) -> PricedRows:
        market = task.market
        volatility = _volatility_terms(task, rows.expiry) if rows.vol is None else (rows.vol, -1.0, 1.0)
        out = empty_results(1 + max((_POSITIONS[greek] for greek in task.greeks), default=1), rows.strike.size)
        black_rows(with_curves(rows, market, *volatility), market.underlying, *_rate_terms(market), out)
        return PricedRows(out[0], out[1], _chosen(task.greeks, list(out)))


def _chosen(greeks: Collection[Greek], values: Sequence[Value]) -> dict[str, Value]:
    return {(PARAMETER + "vol" if greek == "parameters" else greek): values[_POSITIONS[greek]] for greek in greeks}


def _terms(task: Task, expiry: float) -> tuple[float, ...]:
    """The arguments of `black_one` after the expiry."""
    market, (vol, variance_now, vega_weight) = task.market, _volatility_terms(task, expiry)
    rates = market.discount.zero_rate(expiry), market.forward.carry(expiry)
    return *rates, float(vol), variance_now, float(vega_weight), *_rate_terms(market)


def _rate_terms(market: MarketState) -> tuple[float, float, float, float]:
    return market.discount.now, market.forward.now, market.discount.rate_share, market.forward.rate_share


def _volatility_terms(task: Task, expiry: Times) -> tuple[Any, float, Any]:
    """The term volatility, today's variance, and how far the former moves when the whole curve does."""
    model = task.model
    curve = model.black_vol
    if type(curve) is not Curve:
        vol: Any = curve
        return vol, float(vol * vol), 1.0
    variance = model.black_variance(task.market)
    vol = np.sqrt(variance.average(expiry))
    # Total variance is Σ wᵢσᵢ²tᵢ, so its derivative is 2 Σ wᵢσᵢtᵢ: the same interpolation, of σ in place of σ².
    mean_vol = term_structure(curve, task.market.clock, "/model/vol").average(expiry)
    return vol, variance.now, np.where(vol > 0, mean_vol / np.where(vol > 0, vol, math.inf), 1.0)
