"""From quotes as given to the ones that are fitted, with a reason for each that is dropped."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pricing_core.calibration.forwards import imply_market
from pricing_core.calibration.request import Calibration, QuoteFilter, Quotes
from pricing_core.engines.base import Rows
from pricing_core.errors import PricingError
from pricing_core.instruments.vanilla import PREMIUMS
from pricing_core.market.market import Market
from pricing_core.market.state import MarketState
from pricing_core.models.base import warn_of_doubtful_vol
from pricing_core.numerics.black import black_rows
from pricing_core.numerics.black_inverse import STATUSES, implied_vol_rows
from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.pricing.screening import Screen


@dataclass(frozen=True)
class CleanQuotes:
    """The quotes to fit, sorted by expiry."""

    market: Market
    state: MarketState
    index: Integers  # each quote's row as given
    rows: Rows
    forward: Floats
    discount: Floats
    price: Floats
    vol: Floats
    weight: Floats
    dropped: dict[int, str]

    @property
    def intrinsic(self) -> Floats:
        return self.discount * np.maximum(self.rows.sign * (self.forward - self.rows.strike), 0.0)


def clean_quotes(request: Calibration) -> CleanQuotes:
    quotes, market = request.quotes, request.market
    if quotes.exercise.any():
        raise PricingError("unsupported", "Calibration needs European quotes.", "/quotes/exercise")
    implied = request.forwards == "implied"
    state = (market.replaced({"rate": 0.0}) if implied and market.rate is None else market).resolve()
    screen = Screen(quotes, state)
    rows = screen.rows
    screen.refuse(rows.expiry == 0, "expired")
    quoted = _screen_quoted(quotes, screen)
    if request.filter.expiry is not None:
        screen.refuse(_outside(rows.expiry, request.filter.expiry), "expiry_filter")
    margined = quotes.full(quotes.premium) == PREMIUMS.index("margined")
    thin = _too_thin(quotes, request.filter)
    if implied and screen.accepted.any():
        market, state = _with_implied_forwards(request, state, screen, quoted, thin, margined)
    screen.refuse(thin, "volume_filter")

    forward, discount = state.forward(rows.expiry), np.where(margined, 1.0, state.discount(rows.expiry))
    if request.filter.otm_only:
        screen.refuse(rows.sign * (forward - rows.strike) > 0, "in_the_money")
    if request.filter.moneyness is not None:
        screen.refuse(_outside(rows.strike / forward, request.filter.moneyness), "moneyness_filter")
    weight = np.ones(quotes.rows) if quotes.weight is None else quotes.full(quotes.weight)
    screen.refuse(weight == 0, "zero_weight")
    screen.refuse(~((weight > 0) & (weight < np.inf)), "invalid_weight")
    price, vol = _prices_and_vols(quotes, screen, quoted, forward, discount)

    index = np.flatnonzero(screen.accepted)
    dropped = {row: screen.status[row] for row in np.flatnonzero(~screen.accepted).tolist()}
    if not index.size:
        reasons = ", ".join(f"{count} {reason}" for reason, count in Counter(dropped.values()).most_common())
        detail = (
            f"No quote is left to fit ({reasons or 'none was given'}). Check the quotes, the market and the filter."
        )
        raise PricingError("no_usable_quotes", detail, "/quotes")
    index = index[np.argsort(rows.expiry[index], kind="stable")]
    warn_of_doubtful_vol(state, "The median implied volatility", float(np.sort(vol[index])[index.size // 2]))
    forward, discount, price, vol, weight = (column[index] for column in (forward, discount, price, vol, weight))
    return CleanQuotes(market, state, index, rows.take(index), forward, discount, price, vol, weight, dropped)


def _outside(values: Floats, interval: tuple[float, float]) -> NDArray[np.bool_]:
    return (values < interval[0]) | (values > interval[1])


def _screen_quoted(quotes: Quotes, screen: Screen) -> Floats:
    """The price, mid or volatility of each row."""
    if quotes.bid is not None and quotes.ask is not None:
        bid, ask = quotes.full(quotes.bid), quotes.full(quotes.ask)
        screen.refuse(~((bid > 0) & (bid < np.inf)), "no_bid")
        screen.refuse(~((ask > 0) & (ask < np.inf)), "no_ask")
        screen.refuse(bid > ask, "crossed")
        return np.add(bid, ask) / 2
    column = quotes.implied_vol if quotes.price is None else quotes.price
    assert column is not None
    quoted = quotes.full(column)
    screen.refuse(np.isnan(quoted), "missing_price")
    screen.refuse(~((quoted > 0) & (quoted < np.inf)), "invalid_vol" if quotes.price is None else "invalid_price")
    return quoted


def _too_thin(quotes: Quotes, wanted: QuoteFilter) -> NDArray[np.bool_]:
    if not wanted.min_volume:
        return np.zeros(quotes.rows, bool)
    if quotes.volume is None:
        raise PricingError("invalid_input", "filter.min_volume needs a volume column in quotes.", "/filter/min_volume")
    return ~(quotes.full(quotes.volume) >= wanted.min_volume)


def _with_implied_forwards(
    request: Calibration,
    state: MarketState,
    screen: Screen,
    price: Floats,
    thin: NDArray[np.bool_],
    margined: NDArray[np.bool_],
) -> tuple[Market, MarketState]:
    quotes = request.quotes
    if quotes.implied_vol is not None:
        raise PricingError("invalid_input", "Implied forwards need prices, not implied volatilities.", "/forwards")
    if quotes.bid is not None and quotes.ask is not None:
        # A two-sided quote is current whether or not it traded.
        usable, spread = screen.accepted, quotes.full(quotes.ask) - quotes.full(quotes.bid)
    else:
        usable, spread = screen.accepted & ~thin, np.zeros(quotes.rows)
    market, expiries = imply_market(
        request.market, state, screen.rows.take(usable), price[usable], spread[usable], margined[usable]
    )
    screen.refuse(~np.isin(screen.rows.expiry, expiries), "no_implied_forward")
    implied = market.resolve()
    for notice in state.clock.notices:
        implied.clock.warn(notice)
    return market, implied


def _prices_and_vols(
    quotes: Quotes, screen: Screen, quoted: Floats, forward: Floats, discount: Floats
) -> tuple[Floats, Floats]:
    relative = screen.rows._replace(strike=screen.rows.strike / forward)
    if quotes.implied_vol is not None:
        return forward * discount * unit_black(relative, quoted)[0], quoted
    vol, codes = unit_implied_vol(relative, quoted / (forward * discount))
    for code, status in enumerate(STATUSES[1:], 1):
        screen.refuse(codes == code, status)
    return quoted, vol


_ZERO = np.zeros(1)


def unit_black(rows: Rows, vol: Floats) -> tuple[Floats, Floats]:
    """The undiscounted price and vega on a forward of one."""
    out = np.empty((5, vol.size))
    black_rows(tuple(map(as_column, (*rows[:3], 0.0, 0.0, vol, 0.0, 1.0))), 1.0, 0.0, 0.0, 0.0, 0.0, out)  # type: ignore[arg-type]
    return out[0], out[4]


def unit_implied_vol(rows: Rows, price: Floats) -> tuple[Floats, NDArray[np.uint8]]:
    """The inverse of `unit_black`, with each row's index into STATUSES."""
    out, codes = np.empty((1, price.size)), np.empty(price.size, np.uint8)
    implied_vol_rows((rows.sign, rows.strike, rows.expiry, _ZERO, _ZERO, price), 1.0, out, codes)
    return out[0], codes
