"""Valuing a book's parts, and adding them up."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from pricing_core.columns import Column
from pricing_core.engines.base import PricedRows
from pricing_core.errors import Notice, PricingError, beyond_a_double, refusing_overflow
from pricing_core.progress import Progress, share_of
from pricing_core.risk.parts import Part, Slice, Values
from pricing_core.risk.sorting import SortedBook, as_refusal

_UNSHIFTED = Slice(np.ones(1), 0.0, 0.0, 0.0)
# A scenario is extreme on purpose, so it casts no doubt on the input.
_ABOUT_THE_INPUT = ("doubtful", "beyond_barrier", "fixings_off_schedule")
_NO_VOLATILITY = "A shift of volatility leaves a position none. Use a smaller fall."


def left_out(reason: str) -> Notice:
    return Notice(code="scenarios_left_out", message=f"Some scenarios have no P&L. {reason}")


class Ledger:
    def __init__(self, sorted_book: SortedBook) -> None:
        book = sorted_book.book
        count, shape = len(book.positions), book.shifts.shape
        self._sorted, self._shifts = sorted_book, book.shifts
        self.quantity = np.array([position.quantity for position in book.positions])
        self.refusals = dict(sorted_book.refusals)
        self.today = PricedRows.blank(count)
        self.today.greeks = {name: np.full(count, np.nan) for name in sorted_book.greeks}
        self.methods: list[str | None] = [None] * count
        self.pnl, self.error, self.status = np.zeros(shape), np.zeros(shape), np.full(shape, "ok", object)
        self.by_position = np.full((count, *shape), np.nan) if book.by_position else None
        self.notices: dict[str, tuple[str, set[int]]] = {}  # by code: the first message, and the positions

    def warn(self, notice: Notice, positions: Iterable[int] = ()) -> None:
        self.notices.setdefault(notice.code, (notice.message, set()))[1].update(positions)

    def add(self, part: Part, progress: Progress) -> None:
        slices = self._sorted.slices
        share = part.today_cost / part.cost(slices)
        try:
            today, base = self._today(part, share_of(progress, 0.0, share))
        except PricingError as error:
            halves = part.halves()
            for at, half in enumerate(halves):
                self.add(half, share_of(progress, at / 2, (at + 1) / 2))
            if not halves:
                self.refusals[part.index[0]] = error
            return
        self.today.fill(part.index, today)
        for index in part.index:
            self.methods[index] = today.method
        axes = enumerate(self._shifts.volatility), enumerate(self._shifts.rate), enumerate(part.horizons)
        for done, ((v, volatility), (r, rate), (t, years)) in enumerate(product(*axes)):
            own = share_of(share_of(progress, share, 1.0), done / slices, (done + 1) / slices)
            own(0.0)
            self._add_slice(part, base, Slice(self._sorted.ratios, volatility, rate, years), (v, r, t), own)

    @refusing_overflow
    def _today(self, part: Part, progress: Progress) -> tuple[PricedRows, Values]:
        """Also the value that P&L is measured from, found as the scenarios' are so that their errors cancel."""
        today = part.today(progress)
        base = part.shifted(_UNSHIFTED, lambda _: progress(1.0))
        if not np.isfinite(self.quantity[part.index] * (today.price + base.price[:, 0])).all():
            raise beyond_a_double()
        return today, base

    def _add_slice(
        self, part: Part, base: Values, scenarios: Slice, place: tuple[int, ...], progress: Progress
    ) -> None:
        cells: Any = (slice(None), *place)
        quantity = self.quantity[part.index, None]
        values = self._shifted(part, scenarios, self.status[cells], progress)
        pnl, error = quantity * (values.price - base.price), np.abs(quantity) * (values.error + base.error)
        if not (scenarios.volatility or scenarios.rate or scenarios.years):
            # This is today's market, whatever an engine makes of having other strikes beside it.
            pnl[:, scenarios.ratios == 1], error[:, scenarios.ratios == 1] = 0.0, 0.0
        self.pnl[cells] += pnl.sum(axis=0)
        self.error[cells] += error.sum(axis=0)
        if self.by_position is not None:
            self.by_position[(part.index, *cells)] = pnl + 0.0

    def _shifted(self, part: Part, scenarios: Slice, status: Column, progress: Progress) -> Values:
        """NaN for the positions that fail, whose reason goes in `status`."""
        try:
            values = part.shifted(scenarios, progress)
        except (PricingError, OverflowError) as error:
            if halves := part.halves():
                both = [self._shifted(half, scenarios, status, lambda _: progress(0.0)) for half in halves]
                return Values(np.vstack([half.price for half in both]), np.vstack([half.error for half in both]))
            refusal = as_refusal(error)
            self.warn(left_out(refusal.detail), part.index)
            status[status == "ok"] = refusal.code
            return Values(*np.full((2, 1, scenarios.ratios.size), np.nan))
        if values.without_volatility:
            self.warn(left_out(_NO_VOLATILITY), values.without_volatility)
            status[np.isnan(values.price).any(axis=0)] = "invalid_vol"
        for notice in part.clock.notices:
            if not notice.code.startswith(_ABOUT_THE_INPUT):
                self.warn(notice, part.index)
        part.clock.notices.clear()
        return values
