"""The dividends up to an expiry, in a coordinate x that has no drift and that only cash makes fall.

x is in units of today's spot. Once so many dividends have gone, the underlying is growth × (x + escrow).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing_core.market.curves import NO_TIMES
from pricing_core.market.state import MarketState
from pricing_core.numerics.intrinsics import Floats


@dataclass(frozen=True, slots=True)
class Frame:
    market: MarketState
    times: Floats  # the ex-dates
    falls: Floats  # of x, on each
    # These are by the number of dividends that have gone, from none to all.
    kept: Floats  # the share of the underlying that their proportional parts leave
    escrow: Floats  # the cash to come, under escrowed dividends
    owed: Floats  # the falls to come, under the others

    @classmethod
    def of(cls, market: MarketState, expiry: float) -> "Frame":
        if not market.dividends:
            return cls(market, NO_TIMES, NO_TIMES, np.ones(1), np.zeros(1), np.zeros(1))
        payouts = market.dividends.until(expiry)
        kept = np.append(1.0, np.cumprod(1 - payouts.proportional))
        cash = payouts.cash / kept[1:] * np.exp(-market.forward.log_growth(payouts.times))
        to_come, none = np.append(np.cumsum(cash[::-1])[::-1], 0.0), np.zeros(kept.size)
        if payouts.escrowed:
            return cls(market, payouts.times, none[1:], kept, to_come, none)
        return cls(market, payouts.times, cash, kept, none, to_come)

    @property
    def start(self) -> float:
        return float(self.market.underlying - self.escrow[0])

    def growth(self, times: Any, gone: Any) -> Any:
        return self.kept[gone] * np.exp(self.market.forward.log_growth(times))
