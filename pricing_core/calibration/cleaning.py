"""From quotes as given to the ones that are fitted, with a reason for each that is dropped."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from pricing_core.calibration.arbitrage import arbitrageable
from pricing_core.calibration.calendar_spreads import calendar_culprits
from pricing_core.calibration.early_exercise import (
    BlackOptions,
    is_slow_on_curves,
    lacks_a_formula,
    warn_of_averaged_curves,
)
from pricing_core.calibration.forwards import ParityQuotes, imply_market
from pricing_core.calibration.quotes import CleanQuotes
from pricing_core.calibration.request import QuoteFilter, Quotes, QuoteSet
from pricing_core.context import collecting, notices, warn
from pricing_core.engines.analytic.unit_black import unit_black, unit_implied_vol
from pricing_core.engines.frozen import Flags
from pricing_core.engines.rows import Rows
from pricing_core.errors import Notice, PricingError, refusing_overflow
from pricing_core.instruments.vanilla import EXERCISES, PREMIUMS
from pricing_core.limits import DOUBTFUL_VOL
from pricing_core.market.market import Market
from pricing_core.market.state import MarketState
from pricing_core.models.base import warn_of_doubtful_vol
from pricing_core.numerics.black_inverse import STATUSES
from pricing_core.numerics.extent import extent
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.pricing.screening import Screen

# No price is quoted at a higher volatility, even in percent, and one such error would swamp all the others.
_HIGHEST_VOL = 1000.0
_FIXES = {
    "untraded": " To fit quotes that did not trade, set filter.min_volume to 0.",
    "stale": " To fit older prices, raise filter.max_age.",
    "no_future": " market.futures must reach each expiry.",
    "invalid_vol": " Volatilities are decimals: 0.2 is 20%.",
}
_NO_VOLUME = Notice(
    code="no_volume", message="No quote has any volume, so the column was taken to be unrecorded, and ignored."
)


@refusing_overflow
def clean_quotes(request: QuoteSet, *, for_surface: bool = False) -> CleanQuotes:
    """A surface marks every listed option, and one expiry's fault bends no other, so more is kept for it."""
    with collecting():
        return _clean(request, for_surface)


def _clean(request: QuoteSet, for_surface: bool) -> CleanQuotes:
    quotes, market = request.quotes, request.market
    implied = request.forwards == "implied"
    state = (market.replaced({"rate": 0.0}) if implied and market.rate is None else market).resolve()
    screen = Screen(quotes, state)
    rows = screen.rows
    if screen.any_at_expiry:
        screen.refuse(rows.expiry == 0, "expired")
    quoted, spread = _screen_quoted(quotes, screen)
    if request.filter.expiry is not None:
        screen.refuse(_outside(rows.expiry, request.filter.expiry), "expiry_filter")
    american = quotes.full(quotes.exercise) == EXERCISES.index("american")
    margined = quotes.full(quotes.premium) == PREMIUMS.index("margined")
    wanted = request.filter
    if for_surface and wanted.min_volume is None and (quotes.bid is not None or quotes.tick is not None):
        wanted = wanted.replaced({"min_volume": 0.0})
    inactive = _inactive(quotes, wanted, state, american)
    if state.dividends and screen.accepted.any() and not implied:
        state.check_dividends(float(rows.expiry[screen.accepted].max()))
    if implied and screen.accepted.any():
        usable = screen.accepted
        # A two-sided quote is current whether or not it traded.
        for left_out in inactive.values() if quotes.bid is None else ():
            usable = usable & ~left_out
        pairs = ParityQuotes(rows, quoted, spread, american, margined).take(usable)
        market, expiries = _implied_market(request, state, pairs)
        state = market.resolve()
        if not for_surface:
            screen.refuse(~np.isin(rows.expiry, expiries), "no_implied_forward")
    for reason, left_out in inactive.items():
        screen.refuse(left_out, reason)

    # A row that was refused may have no future.
    years = rows.expiry if screen.refused is None else np.where(screen.refused, 0.0, rows.expiry)
    forward, discount = state.forward(years), np.where(margined, 1.0, state.discount(years))
    if request.filter.otm_only:
        screen.refuse(rows.sign * (forward - rows.strike) > 0, "in_the_money")
    if request.filter.moneyness is not None:
        screen.refuse(_outside(rows.strike / forward, request.filter.moneyness), "moneyness_filter")
    weight = np.ones(quotes.rows) if quotes.weight is None else quotes.full(quotes.weight)
    if quotes.weight is not None:
        screen.refuse(weight == 0, "zero_weight")
        screen.refuse(~((weight > 0) & (weight < np.inf)), "invalid_weight")

    relative, unit = Rows(rows.sign, rows.strike / forward, rows.expiry), forward * discount
    searched = lacks_a_formula(state, years, american) & screen.accepted
    if averages_curves := is_slow_on_curves(state, rows.expiry[searched]):
        warn_of_averaged_curves()
    black = BlackOptions(state, rows, american, margined, averages_curves)
    if quotes.implied_vol is None:
        price, (vol, codes) = quoted, unit_implied_vol(relative, quoted / unit)
        if np.count_nonzero(searched):
            vol[searched], codes[searched] = black.take(searched).vols(quoted[searched])
        for code, status in enumerate(STATUSES[1:], 1) if codes.any() else ():
            screen.refuse(codes == code, status)
        european, vega = unit_black(relative, vol)
    else:
        vol, (european, vega) = quoted, unit_black(relative, quoted)
        price = unit * european
        if np.count_nonzero(searched):
            price[searched] = black.take(searched).prices(vol[searched])
    if not request.filter.keep_arbitrage:
        columns = european, spread / (2 * unit), vol, vega
        _screen_arbitrage(screen, arbitrageable, relative, columns, True)
        # Each implied forward of a future is another contract, and no spread across two is sure to pay.
        if not (implied and request.market.future is not None):
            futures = 0 if state.strip is None else state.strip.index(years)
            for future in (0,) if state.strip is None else np.unique(futures):
                _screen_arbitrage(screen, calendar_culprits, relative, columns, futures == future)

    index, dropped = np.arange(rows.strike.size), {}
    if (refused := screen.refused) is not None:
        index, dropped = (
            index[~refused],
            dict(zip(index[refused].tolist(), screen.status[refused].tolist(), strict=True)),
        )
    if not index.size:
        raise _nothing_left(dropped)
    index = index[rows.expiry[index].argsort(kind="stable")]
    forward, discount, price, vol, weight = (column[index] for column in (forward, discount, price, vol, weight))
    if extent(vol)[1] > DOUBTFUL_VOL:
        warn_of_doubtful_vol("The median implied volatility", float(np.sort(vol)[vol.size // 2]))
    # Those that expire today were dropped, not valued.
    warnings = [notice for notice in notices() if notice.code != "expires_today"]
    tick = None if quotes.tick is None else quotes.full(quotes.tick)[index]
    leeway = tick if quotes.bid is None else spread[index] / 2
    return CleanQuotes(
        state, rows.take(index), forward, discount, vol, american[index], margined[index], market, index, price, weight,
        averages_curves, quotes.bid is not None, leeway, dropped, warnings,
    )  # fmt: skip


def _nothing_left(dropped: dict[int, str]) -> PricingError:
    counts = Counter(dropped.values())
    reasons = ", ".join(f"{count} {reason}" for reason, count in counts.most_common())
    detail = f"No quote is left to fit ({reasons or 'none was given'}). Check the quotes, the market and the filter."
    detail += "".join(fix for reason, fix in _FIXES.items() if reason in counts)
    return PricingError("no_usable_quotes", detail, "/quotes")


def _outside(values: Floats, interval: tuple[float, float]) -> Flags:
    return (values < interval[0]) | (values > interval[1])


def _screen_quoted(quotes: Quotes, screen: Screen) -> tuple[Floats, Floats]:
    """The price, mid or volatility of each row, and its spread."""
    if quotes.bid is not None and quotes.ask is not None:
        bid, ask = quotes.full(quotes.bid), quotes.full(quotes.ask)
        screen.refuse(~((bid > 0) & (bid < np.inf)), "no_bid")
        screen.refuse(~((ask > 0) & (ask < np.inf)), "no_ask")
        screen.refuse(bid > ask, "crossed")
        return np.add(bid, ask) / 2, ask - bid
    column = quotes.implied_vol if quotes.price is None else quotes.price
    assert column is not None
    quoted = quotes.full(column)
    highest, reason = (_HIGHEST_VOL, "invalid_vol") if quotes.price is None else (np.inf, "invalid_price")
    low, high = extent(quoted)
    if not (low > 0 and high < highest):
        screen.refuse(np.isnan(quoted), "missing_price")
        screen.refuse(~((quoted > 0) & (quoted < highest)), reason)
    return quoted, np.zeros(quotes.rows)


def _inactive(quotes: Quotes, wanted: QuoteFilter, state: MarketState, american: Flags) -> dict[str, Flags]:
    """The rows that traded too little or too long ago, by reason."""
    found = {}
    if wanted.min_volume:
        if quotes.volume is None:
            detail = "filter.min_volume needs a volume column in quotes."
            raise PricingError("invalid_input", detail, "/filter/min_volume")
        found["volume_filter"] = ~(quotes.full(quotes.volume) >= wanted.min_volume)
    elif wanted.min_volume is None and quotes.volume is not None and (quotes.bid is None or american.any()):
        traded = quotes.full(quotes.volume) > 0
        if traded.any():
            # A European's bid and ask are a market, whether or not anyone has dealt on it.
            found["untraded"] = ~traded & (american | (quotes.bid is None))
        else:
            warn(_NO_VOLUME)
    if quotes.last_trade is not None and quotes.bid is None:
        found["stale"] = quotes.full(state.clock.years_column(quotes.last_trade)) < -wanted.max_age
    return found


def _implied_market(request: QuoteSet, state: MarketState, pairs: ParityQuotes) -> tuple[Market, Floats]:
    if request.quotes.implied_vol is not None:
        raise PricingError("invalid_input", "Implied forwards need prices, not implied volatilities.", "/forwards")
    return imply_market(request.market, state, pairs)


def _screen_arbitrage(
    screen: Screen, blame: Callable[..., Integers], rows: Rows, columns: Sequence[Floats], among: Flags | bool
) -> None:
    if screen.refused is None and among is True:
        blamed = blame(rows, *columns)
    else:
        live = np.flatnonzero(screen.accepted & among)
        blamed = live[blame(rows.take(live), *(column[live] for column in columns))]
    if blamed.size:
        screen.refuse(np.isin(np.arange(rows.strike.size), blamed), "arbitrage")
