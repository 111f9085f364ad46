"""Forwards and discount factors from put-call parity: C − P = D·(F − K)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing_core.calibration.early_exercise import BlackOptions, is_slow_on_curves, lacks_a_formula
from pricing_core.calibration.implied_market import Parity, market_with, with_borrow
from pricing_core.context import collecting, warn
from pricing_core.engines.analytic.unit_black import unit_black
from pricing_core.engines.rows import Rows
from pricing_core.errors import Notice, PricingError
from pricing_core.market.market import Market
from pricing_core.market.state import MarketState
from pricing_core.numerics.intrinsics import Floats

# The forward comes from this many pairs nearest the money, where both legs are liquid.
_NEAREST_PAIRS = 9
_OUTLIER_DEVIATIONS = 4.0
# Rounds on averaged curves are quick, and leave little for those on the curves themselves to do.
_AVERAGED_ROUNDS, _EXACT_ROUNDS = 20, 4
_REMEMBERED, _FURTHEST_LEAP = 5, 10  # rounds, and times the last step
# With dividends the premiums come from a grid, which is not so exact.
_SETTLED, _SETTLED_ON_A_GRID = 1e-8, 1e-6
_EXERCISED_AS_SPOT = Notice(
    code="exercised_as_spot",
    message="Early exercise was valued on that spot, which drifts from one forward to the next as no single future "
    "does. Give market.futures in place of future, and each expiry is exercised into its own.",
)
_AS_SPOT = Notice(
    code="future_as_spot",
    message="One futures price cannot hold a forward for each expiry, so the fitted market gives it as a spot, with a "
    "dividend_yield curve that reproduces them.",
)
_FUTURES_ADDED = Notice(
    code="futures_added",
    message="Expiries that market.futures puts on one future imply clearly different prices for it, so the fitted "
    "market gives each of them a future of its own. Check the times of market.futures.",
)


class ParityQuotes(NamedTuple):
    rows: Rows
    price: Floats
    spread: Floats
    american: NDArray[np.bool_]
    margined: NDArray[np.bool_]

    def take(self, rows: NDArray[np.bool_]) -> "ParityQuotes":
        return ParityQuotes._make([self.rows.take(rows), *(column[rows] for column in self[1:])])


def imply_market(market: Market, state: MarketState, quotes: ParityQuotes) -> tuple[Market, Floats]:
    """A market that reproduces the parity of these quotes, and the expiries that had enough pairs for it.

    Parity holds only for Europeans. An American's premium depends on the forward, so the two are found in turn.
    """
    state.check_dividends(float(quotes.rows.expiry.max(initial=0.0)))
    with collecting():
        implied, expiries = _imply_from_europeans(market, state, quotes)
        if quotes.american.any():
            implied, expiries = _imply_from_americans(market, state, quotes, implied, expiries)
    if market.future is not None and implied.future is None:
        warn(_AS_SPOT)
        if quotes.american.any():
            warn(_EXERCISED_AS_SPOT)
    if market.futures and implied.futures and len(implied.futures.times) > len(market.futures.times):
        warn(_FUTURES_ADDED)
    if implied.futures is not None and (strip := implied.resolve().strip) is not None:
        # An expiry with no pair of its own may be on a future that another has implied.
        listed = np.unique(quotes.rows.expiry)
        expiries = listed[np.isin(strip.index(listed), strip.index(expiries))]
    return implied, expiries


def _imply_from_americans(
    market: Market, state: MarketState, quotes: ParityQuotes, implied: Market, expiries: Floats
) -> tuple[Market, Floats]:
    """Each round takes the premiums off in the market that the last one implied."""
    quotes = quotes.take(_near_the_money(quotes.rows, expiries, implied.resolve().forward(expiries)))
    exact_rounds = 0 if is_slow_on_curves(implied.resolve(), quotes.rows.expiry[quotes.american]) else _EXACT_ROUNDS
    for averaged, rounds in ((True, _AVERAGED_ROUNDS), (False, exact_rounds)):
        start, history = implied, list[Floats]()
        for _ in range(rounds):
            before, listed = start.resolve(), expiries
            implied, expiries = _imply_from_europeans(market, state, _as_europeans(quotes, before, averaged))
            start, after = implied, implied.resolve()
            if _agree(before, after, expiries):
                break
            if state.dividends:
                latest = np.log([before.forward(expiries), after.forward(expiries)])
                history = [*history[-_REMEMBERED:], latest] if np.array_equal(listed, expiries) else [latest]
                start = with_borrow(implied, expiries, np.exp(_leap(history)))
    return implied, expiries


def _leap(history: list[Floats]) -> Floats:
    """Anderson's mix of the last rounds, each as the log forwards that it began and ended with.

    A call that will be exercised before a dividend hardly feels the later forward, so plain rounds would creep.
    """
    begun, ended = np.swapaxes(history, 0, 1)
    steps = ended - begun
    if len(history) == 1 or np.abs(steps[-1]).max() > np.abs(steps[-2]).max():
        return np.asarray(ended[-1])
    mix = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-6)[0]
    reach = _FURTHEST_LEAP * np.abs(steps[-1]).max()
    return np.asarray(ended[-1] - np.clip(mix @ np.diff(ended, axis=0), -reach, reach))


def _agree(first: MarketState, second: MarketState, times: Floats) -> bool:
    ratios = [first.forward(times) / second.forward(times), first.discount(times) / second.discount(times)]
    return bool(np.abs(np.log(ratios)).max() < (_SETTLED_ON_A_GRID if first.dividends else _SETTLED))


def _near_the_money(rows: Rows, expiries: Floats, forwards: Floats) -> NDArray[np.bool_]:
    """Further out, one leg of a pair is mostly exercise value, which says little and is slow to take out."""
    near = np.zeros(rows.strike.size, bool)
    for expiry, forward in zip(expiries, forwards, strict=True):
        same = rows.expiry == expiry
        paired = np.intersect1d(rows.strike[same & (rows.sign > 0)], rows.strike[same & (rows.sign < 0)])
        near |= same & np.isin(rows.strike, paired[np.argsort(np.abs(paired - forward))[: 2 * _NEAREST_PAIRS]])
    return near


def _as_europeans(quotes: ParityQuotes, state: MarketState, averaged: bool) -> ParityQuotes:
    """The quotes less their early-exercise premiums, without those that are worth just their exercise."""
    searched = lacks_a_formula(state, quotes.rows.expiry, quotes.american)
    early = quotes.take(searched)
    vol, codes = BlackOptions(state, early.rows, early.american, early.margined, averaged).vols(early.price)
    forward, discount = state.forward(early.rows.expiry), np.where(early.margined, 1, state.discount(early.rows.expiry))
    price = quotes.price.copy()
    european = forward * discount * unit_black(early.rows._replace(strike=early.rows.strike / forward), vol)[0]
    price[searched] = np.where(codes == 0, european, np.nan)
    return quotes._replace(price=price).take(np.isfinite(price))


def _imply_from_europeans(market: Market, state: MarketState, quotes: ParityQuotes) -> tuple[Market, Floats]:
    rows, price, spread, _, margined = quotes
    found = []
    for expiry in np.unique(rows.expiry).tolist():
        same_expiry = rows.expiry == expiry
        # A margined premium says nothing about discounting, so it is used only where there is no other.
        undiscounted = bool(margined[same_expiry].all())
        index = np.flatnonzero(same_expiry & (margined == undiscounted))
        calls, puts = index[rows.sign[index] > 0], index[rows.sign[index] < 0]
        strike, call, put = np.intersect1d(rows.strike[calls], rows.strike[puts], return_indices=True)
        call, put = calls[call], puts[put]
        gap = price[call] - price[put]
        if market.rate is not None or undiscounted:
            discount = float(state.discount(expiry))
        else:
            discount = _regress_discount(strike, gap, np.hypot(spread[call], spread[put]))
        if strike.size and discount > 0:
            nearest = np.argsort(np.abs(gap))[:_NEAREST_PAIRS]
            forwards = strike[nearest] + gap[nearest] / (1.0 if undiscounted else discount)
            legs = [call[nearest[0]], put[nearest[0]]]
            if np.median(forwards) > 0:
                found.append(Parity(expiry, forwards, discount, float(price[legs].sum()), float(spread[legs].sum())))
    if not found:
        pairs = "a strike" if market.rate is not None else "two strikes (or one, if market.rate is given)"
        raise PricingError(
            "no_usable_quotes",
            f"Implied forwards need a usable call and put at {pairs} of one expiry, and no expiry has them.",
            "/forwards",
        )
    return market_with(market, state, found), np.array([parity.expiry for parity in found])


def _regress_discount(strike: Floats, gap: Floats, spread: Floats) -> float:
    """Minus the slope of C − P in the strike, weighted by the spreads and with outliers left out."""
    if strike.size < 2:
        return np.nan
    weight = 1 / np.maximum(spread, np.median(spread) / 4) if np.median(spread) > 0 else np.ones(strike.size)
    centred = strike - strike.mean()
    # The first line is made of medians, which one stale quote at the end of the range cannot tilt.
    half = strike.size // 2
    slope = np.median((gap[-half:] - gap[:half]) / (strike[-half:] - strike[:half]))
    level = np.median(gap - slope * centred)
    for _ in range(2):
        miss = np.abs(gap - level - slope * centred) * weight
        kept = miss <= _OUTLIER_DEVIATIONS * 1.4826 * np.median(miss) + 1e-12 * strike * weight
        slope, level = np.polyfit(centred[kept], gap[kept], 1, w=weight[kept])
    return -float(slope)
