"""Quotes that make a calendar spread free: per forward, an option is worth less than the same one expiring sooner.

Prices are widened into the same bands as for spreads across strikes.
"""

import numpy as np

from pricing_core.calibration.arbitrage import least_band, noise_band
from pricing_core.context import warn
from pricing_core.engines.rows import Rows
from pricing_core.errors import Notice
from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.numerics.jit import kernel

# Deeper in the money than this many deviations, a slip in the forward would pass for a free spread.
_DEEPEST = 0.25
# A fault that outlasts these rounds is a step in the whole term structure, for which no one quote is to blame.
_ROUNDS = 3
_OTHER_EXPIRIES = (-2, -1, 2, 3)  # counted from the earlier leg's


class _Surface:
    """Quotes sorted by expiry and strike, which can be read at any quote's strike on another expiry."""

    def __init__(self, strike: Floats, expiry: Floats) -> None:
        self.strike, self.rank = strike, np.concatenate(([0], np.cumsum(expiry[1:] > expiry[:-1])))
        self._keys = self.rank + strike / (2 + 2 * strike)

    def legs(self, places: Integers, shift: int) -> tuple[Integers, Integers]:
        """The quotes on either side, `shift` expiries on. Past the last strike, both are that one."""
        rank = np.clip(self.rank[places] + shift, 0, self.rank[-1])
        after = np.searchsorted(self._keys, self._keys[places] - self.rank[places] + rank)
        first, end = np.searchsorted(self.rank, (rank, rank + 1))
        return np.maximum(after - 1, first), np.minimum(after, end - 1)

    def between(self, values: Floats, places: Integers, left: Integers, right: Integers) -> Floats:
        share = (self.strike[places] - self.strike[left]) / np.maximum(self.strike[right] - self.strike[left], 1e-300)
        return np.asarray(values[left] + np.clip(share, 0, 1) * (values[right] - values[left]))

    def culprits(self, places: Integers, vol: Floats) -> Integers:
        """Of each free spread, the side further from the other expiries' volatility. There must be some."""
        others = np.full((len(_OTHER_EXPIRIES), places.size), np.nan)
        for row, shift in enumerate(_OTHER_EXPIRIES):
            there = places[exists := (self.rank[places] + shift >= 0) & (self.rank[places] + shift <= self.rank[-1])]
            others[row, exists] = self.between(vol, there, *self.legs(there, shift))
        usual, (left, right) = np.nanmedian(others, axis=0), self.legs(places, 1)
        early = np.abs(np.log(vol[places] / usual)) >= np.abs(np.log(self.between(vol, places, left, right) / usual))
        # A leg at the very strike covers it alone.
        left = np.where(np.isclose(self.strike[right], self.strike[places]), right, left)
        return np.concatenate((places[early], left[~early], right[~early]))


@kernel
def _too_dear(kept: Integers, strike: Floats, expiry: Floats, call: Floats, band: Floats, out: Integers) -> int:
    """List and count the places in `kept` that are dearer than the mix of later calls which is sure to cover them."""
    found = first = end = after = 0
    for place in range(kept.size):
        row = kept[place]
        if place == first:
            while first < kept.size and expiry[kept[first]] == expiry[row]:
                first += 1
            end = after = first
            while end < kept.size and expiry[kept[end]] == expiry[kept[first]]:
                end += 1
        if first == kept.size:
            break
        while after < end and strike[kept[after]] < strike[row]:
            after += 1
        left, right = kept[max(after - 1, first)], kept[min(after, end - 1)]
        share = min(max((strike[row] - strike[left]) / max(strike[right] - strike[left], 1e-300), 0.0), 1.0)
        cover = (1.0 - share) * (call[left] + band[left]) + share * (call[right] + band[right])
        out[found] = place
        found += call[row] - band[row] > cover + max(strike[left] - strike[row], 0.0)
    return found


def calendar_culprits(rows: Rows, price: Floats, slack: Floats, vol: Floats, vega: Floats) -> Integers:
    """The positions of the quotes to blame, in the units of `arbitrageable`. Where none can be, it warns instead."""
    order = np.lexsort((rows.strike, rows.expiry))
    order = order[(rows.sign * (1 - rows.strike) <= _DEEPEST * vol * np.sqrt(rows.expiry))[order]]
    call, least = price + np.where(rows.sign < 0, 1 - rows.strike, 0.0), least_band(slack, vol, vega)
    terms, found = (as_column(rows.strike), as_column(rows.expiry), call), np.empty(order.size, np.int64)
    if not _too_dear(order, *terms, least, found):
        return order[:0]
    wide = least + noise_band(rows, vol, vega)

    def faults_among(kept: Integers) -> Integers:
        return found[: _too_dear(kept, *terms, wide, found)].copy()

    kept, faults = order, faults_among(order)
    too_dear = order[faults]
    for _ in range(_ROUNDS):
        if not faults.size:
            break
        surface = _Surface(rows.strike[kept], rows.expiry[kept])
        if surface.rank[-1] > 1 and (rest := np.delete(kept, surface.culprits(faults, vol[kept]))).size:
            kept, faults = rest, faults_among(rest)
    if faults.size:
        warn(_unexplained(rows.expiry[too_dear]))
    return order[:0] if faults.size or kept is order else np.setdiff1d(order, kept)


def _unexplained(expiries: Floats) -> Notice:
    message = (
        f"{expiries.size} quote(s), the first at {expiries[0]:.4g} years, are worth more than the next expiry's at the "
        "same strike per forward, which no model can match. It is not clear which side is wrong, so all were fitted."
    )
    return Notice(code="calendar_arbitrage", message=message)
