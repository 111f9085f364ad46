"""Options as columns, which is how engines share work between them."""

from typing import Any, NamedTuple

import numpy as np

from pricing_core.market.state import MarketState
from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.intrinsics import Floats, Integers


class Rows(NamedTuple):
    """Valid, unexpired options of the kind of the task's instrument: vanillas, or digitals that pay one."""

    sign: Floats
    strike: Floats
    expiry: Floats
    vol: Floats | None = None  # in place of a Black-Scholes model's own

    def take(self, rows: Any) -> "Rows":
        return Rows(self.sign[rows], self.strike[rows], self.expiry[rows], None if self.vol is None else self.vol[rows])


def with_curves(rows: Rows, market: MarketState, *others: Floats | float) -> tuple[Floats, ...]:
    """Columns for a kernel: the sign, the strike, the expiry, the zero rate and the carry, and then any others."""
    sign, strike, expiry, _ = rows
    return tuple(
        map(as_column, (sign, strike, expiry, market.discount.zero_rate(expiry), market.forward.carry(expiry), *others))
    )


class StrikesByExpiry(NamedTuple):
    """Strikes grouped by expiry, so that the characteristic function is evaluated once for each."""

    expiries: Floats  # distinct, and positive
    starts: Integers  # where each expiry's strikes begin, and where the last one's end
    counts: Integers
    strikes: Floats

    @classmethod
    def of_sorted(cls, expiry: Floats, strike: Floats) -> "StrikesByExpiry":
        boundary = np.empty(expiry.size + 1, bool)
        boundary[0] = boundary[-1] = True
        np.not_equal(expiry[1:], expiry[:-1], out=boundary[1:-1])
        starts = boundary.nonzero()[0]
        return cls(expiry[starts[:-1]], starts, starts[1:] - starts[:-1], strike)

    def by_row(self, by_expiry: Floats) -> Floats:
        return by_expiry.repeat(self.counts)
