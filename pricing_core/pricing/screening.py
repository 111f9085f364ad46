"""Sorting a table of options into rows that are refused, and groups that one engine can take."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing_core.engines.rows import Rows
from pricing_core.instruments.vanilla import EXERCISES, PREMIUMS, Vanilla, VanillaColumns
from pricing_core.limits import MAX_YEARS
from pricing_core.market.state import MarketState
from pricing_core.numerics.extent import extent
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.plan import warn_if_expiring_today, warn_of_doubtful_terms

ALL_ROWS = slice(None)
_ALL_OK = np.broadcast_to(np.array("ok", object), 2**31 - 1)
# An example of each kind of row, by its exercise code times the number of premiums, plus its premium code.
_KINDS = [
    Vanilla(right="call", strike=1, expiry=1, exercise=exercise, premium=premium)
    for exercise in EXERCISES
    for premium in PREMIUMS
]


def kind_of(options: VanillaColumns) -> Vanilla | None:
    """An example of every row, where the exercise and the premium are given once for all."""
    exercise, premium = options.exercise, options.premium
    return None if exercise.ndim or premium.ndim else _KINDS[int(exercise.item() * len(PREMIUMS) + premium.item())]


class Screen:
    """A table's rows and their statuses. A sound table costs a few reductions, and no masks."""

    def __init__(
        self, options: VanillaColumns, market: MarketState, vol: Floats | None = None, *, allow_negative: bool = False
    ) -> None:
        self._options, self._market = options, market
        strike, expiry = options.full(options.strike), options.full(market.clock.years_column(options.expiry))
        self.rows = Rows(options.full(options.right), strike, expiry, None if vol is None else options.full(vol))
        self.status = _ALL_OK[: strike.size]  # a view, until a row is refused
        self.refused: NDArray[np.bool_] | None = None
        self.any_at_expiry, self.last_expiry = False, 0.0
        if not strike.size:
            return
        (lowest, highest), (first, last) = extent(strike), extent(expiry)
        least, strip = -math.inf if allow_negative else 0.0, market.strip
        if not (lowest > least and highest < math.inf and first >= 0 and last <= MAX_YEARS and strip is None):
            self.refuse(~((strike > least) & (strike < math.inf)), "invalid_strike")
            self.refuse(~(np.abs(expiry) <= MAX_YEARS), "invalid_expiry")
            self.refuse(expiry < 0, "expired")
            if strip is not None:
                self.refuse(~strip.covers(expiry), "no_future")
            live = self.rows.take(self.accepted)
            if not live.strike.size:
                return
            (lowest, highest), (first, last) = extent(live.strike), extent(live.expiry)
        self.any_at_expiry, self.last_expiry = first == 0, last
        if self.any_at_expiry:
            warn_if_expiring_today(market, options.full(options.expiry)[expiry == 0][0])
        warn_of_doubtful_terms(market, lowest, highest, last)

    @property
    def accepted(self) -> NDArray[np.bool_]:
        return np.ones(len(self.status), bool) if self.refused is None else ~self.refused

    def refuse(self, rows: NDArray[np.bool_], status: str) -> None:
        """Give these rows a status, unless they already have one."""
        if np.count_nonzero(rows):
            if self.refused is None:
                self.status, self.refused = self.status.copy(), np.zeros(self.status.size, bool)
            self.status[rows & ~self.refused] = status
            self.refused = rows | self.refused

    def groups(self) -> Iterator[tuple[Vanilla, Any]]:
        """For each kind of accepted row: an example, and an index to its rows.

        Rows of a kind share an exercise, a premium and a future, and either all see a dividend or none does.
        """
        market = self._market
        if market.strip is None and not market.dividends:
            yield from self._by_terms()
            return
        for example, index in self._by_terms():
            rows, expiry = np.arange(self.status.size)[index], self.rows.expiry[index]
            kinds = market.dividends.count(expiry) > 0 if market.strip is None else market.strip.index(expiry)
            yield from ((example, rows[kinds == kind]) for kind in np.unique(kinds))

    def _by_terms(self) -> list[tuple[Vanilla, Any]]:
        if self.refused is None and self.status.size and (example := kind_of(self._options)) is not None:
            return [(example, ALL_ROWS)]
        kinds = np.where(self.accepted, self._options.exercise * len(PREMIUMS) + self._options.premium, -1)
        return [(example, rows) for kind, example in enumerate(_KINDS) if (rows := np.flatnonzero(kinds == kind)).size]
