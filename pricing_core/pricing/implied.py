"""Implied volatility by row."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from pricing_core.engines.base import Rows
from pricing_core.engines.methods import AnyMethod
from pricing_core.errors import PricingError
from pricing_core.instruments.vanilla import PricedChain
from pricing_core.market.market import Market
from pricing_core.market.state import MarketState
from pricing_core.numerics.black_inverse import OUTPUTS, STATUSES, implied_vol_rows
from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.plan import Plan
from pricing_core.pricing.screening import ALL_ROWS, Screen
from pricing_core.progress import Progress, ignore_progress
from pricing_core.results import ImpliedVols


def implied_vol(options: PricedChain, market: Market, method: AnyMethod | None = None) -> ImpliedVols:
    """The Black volatility of each row's price. A row that has none gets NaN and a status."""
    return plan_implied_vol(options, market, method).run(ignore_progress)


def plan_implied_vol(options: PricedChain, market: Market, method: AnyMethod | None) -> Plan[ImpliedVols]:
    if method is not None and method.type != "analytic":
        detail = f"The method {method.type} gives no implied volatility. Methods that would work: analytic."
        raise PricingError("unsupported", detail, "/method")
    if options.exercise.any():
        raise PricingError("unsupported", "Implied volatility needs European exercise.", "/options/exercise")
    state = market.resolve()
    screen = Screen(options, state)
    return Plan(partial(_run, screen, options.full(options.price), state), 5e-5 + 5e-8 * options.rows, True)


def invert_european(market: MarketState, rows: Rows, price: Floats) -> tuple[Floats, NDArray[np.uint8]]:
    """Rows of volatility, its error, and the lower and upper bounds; and each option's index into STATUSES."""
    columns = rows.sign, rows.strike, rows.expiry, market.rate_to(rows.expiry), market.carry_to(rows.expiry), price
    out, codes = np.empty((len(OUTPUTS), price.size)), np.empty(price.size, np.uint8)
    implied_vol_rows(tuple(map(as_column, columns)), market.underlying, out, codes)
    return out, codes


@np.errstate(all="ignore")
def _run(screen: Screen, price: Floats, market: MarketState, progress: Progress) -> ImpliedVols:
    groups = list(screen.groups())
    if groups and groups[0][2] is ALL_ROWS:
        out, codes = invert_european(groups[0][1], screen.rows, price)
    else:
        out, codes = np.full((len(OUTPUTS), price.size), np.nan), np.zeros(price.size, np.uint8)
        for _, group_market, index in groups:
            out[:, index], codes[index] = invert_european(group_market, screen.rows.take(index), price[index])
    if codes.any():
        screen.refuse(np.isnan(price), "missing_price")
        for code, status in enumerate(STATUSES[1:], 1):
            screen.refuse(codes == code, status)
    return ImpliedVols.model_construct(
        implied_vol=out[0],
        status=screen.status,
        lower_bound=out[2],
        upper_bound=out[3],
        error_estimate=out[1],
        warnings=market.clock.notices,
    )
