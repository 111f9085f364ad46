"""American quotes under Black, each at a volatility of its own."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pricing_core.engines.base import Rows
from pricing_core.market.state import MarketState
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.pricing.implied import american_prices, invert_american
from pricing_core.progress import Progress

Flags = NDArray[np.bool_]
# Tried in turn above a price that has no volatility of its own, as fractions of the underlying.
_MARGINS = (1e-8, 1e-6, 1e-4)


def by_premium(
    state: MarketState, margined: Flags, among: Flags | bool = True
) -> Iterator[tuple[MarketState, Integers]]:
    """Some rows, as those paid upfront and those margined, each with the market that prices them."""
    for market, rows in ((state, among & ~margined), (state.margined(), among & margined)):
        if rows.any():
            yield market, np.flatnonzero(rows)


def black_americans(state: MarketState, rows: Rows, margined: Flags, vol: Floats, progress: Progress) -> Floats:
    price = np.empty(vol.size)
    for market, index in by_premium(state, margined):
        price[index] = american_prices(market, rows._replace(vol=vol).take(index), progress)
    return price


def black_vols(
    state: MarketState, rows: Rows, margined: Flags, price: Floats, progress: Progress
) -> tuple[Floats, NDArray[np.uint8]]:
    """Each price's volatility, and its index into STATUSES."""
    vol, codes = np.empty(price.size), np.empty(price.size, np.uint8)
    for market, index in by_premium(state, margined):
        out, codes[index] = invert_american(market, rows.take(index), price[index], progress)
        vol[index] = out[0]
    return vol, codes


def nearest_black_vols(
    state: MarketState, rows: Rows, margined: Flags, price: Floats, progress: Progress
) -> tuple[Floats, Flags]:
    """Each price's volatility, or NaN, and whether it had to be read at a higher price.

    An option that a model exercises at once has that price at every volatility up to some level, and is given that
    level: the nearest to any quote with time value.
    """
    vol, codes = black_vols(state, rows, margined, price, progress)
    for margin in _MARGINS:
        if not (left := np.isnan(vol)).any():
            break
        raised = price[left] + margin * state.underlying
        vol[left] = black_vols(state, rows.take(left), margined[left], raised, progress)[0]
    return vol, codes != 0
