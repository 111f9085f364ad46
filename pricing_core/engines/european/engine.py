"""What the engines for European contracts share, given the law of the underlying at expiry."""

from itertools import pairwise
from typing import ClassVar

import numpy as np

from pricing_core.context import progress
from pricing_core.engines.base import Engine, Priced, PricedRows, Task, is_european, price_as_row
from pricing_core.engines.bumps import zero_greeks
from pricing_core.engines.european.law import Law
from pricing_core.engines.european.valuation import value_digitals, value_vanillas
from pricing_core.engines.frozen import Flags
from pricing_core.engines.rows import Rows, StrikesByExpiry
from pricing_core.errors import beyond_a_double
from pricing_core.instruments.digital import Digital, RangeNote
from pricing_core.numerics.extent import extent, runs
from pricing_core.threads import in_order

# Work goes in pieces of this size, which bounds memory and the time to notice a cancellation.
_ROWS_AT_ONCE, _ROWS_WITH_GREEKS = 2**15, 2**12
_EXPIRIES_AT_ONCE = 64
_DIGITAL_COST = 4.0  # times a vanilla's


class EuropeanEngine(Engine):
    law: ClassVar[Law]
    prices_digital_rows = True

    def supports(self, task: Task) -> bool:
        return is_european(task) or isinstance(task.instrument, Digital | RangeNote)

    def cost(self, task: Task, rows: Rows | None = None) -> float:
        outputs = 24 if "parameters" in task.greeks else 8 if task.greeks else 1
        if rows is None:
            effort = task.model.fourier_effort(task.market.clock.years(task.instrument.expiry))
            return (2e-4 if task.greeks else 5e-5) + 2e-5 * outputs * (effort - 1)
        expiries, is_sorted = runs(rows.expiry)
        if expiries > 100 and not is_sorted:
            expiries = np.unique(rows.expiry).size
        effort = task.model.fourier_effort(max(extent(rows.expiry)[1], 0.0))
        weight = _DIGITAL_COST if isinstance(task.instrument, Digital) else 1.0
        return weight * (2e-4 + outputs * (2e-5 * effort * expiries + 5e-8 * rows.strike.size))

    def price(self, task: Task) -> Priced:
        contract, clock = task.instrument, task.market.clock
        if not isinstance(contract, Digital | RangeNote):
            return price_as_row(self, task)
        sign, strike, cash, pays_on_strike = map(np.array, zip(*contract.legs(clock), strict=True))
        legs = self._digitals(
            task, Rows(sign, strike, np.full(sign.size, clock.years(contract.expiry))), pays_on_strike
        )
        greeks = {name: float(cash @ values) for name, values in legs.greeks.items()}
        priced = Priced(float(cash @ legs.price), float(np.abs(cash) @ legs.error), greeks)
        if isinstance(contract, Digital):
            return priced
        below, up_to, above = legs.price.tolist()
        if not up_to + above > 0:
            raise beyond_a_double()
        priced.details = contract.details(clock, up_to + above, max(up_to - below, 0.0) / (up_to + above))
        return priced

    def price_rows(self, task: Task, rows: Rows) -> PricedRows:
        if isinstance(task.instrument, Digital):
            return value_digitals(self.law, task, rows, StrikesByExpiry.of_sorted(rows.expiry, rows.strike))
        count, (expiries, is_sorted) = rows.strike.size, runs(rows.expiry)
        most = _ROWS_WITH_GREEKS if task.greeks else _ROWS_AT_ONCE
        if count <= most and expiries <= _EXPIRIES_AT_ONCE and is_sorted:
            return self.sorted_vanillas(task, rows)
        ordering = None if is_sorted else np.argsort(rows.expiry, kind="stable")
        starts = StrikesByExpiry.of_sorted(
            rows.expiry if ordering is None else rows.expiry[ordering], rows.strike
        ).starts
        cuts = np.unique(np.r_[starts[::_EXPIRIES_AT_ONCE], 0:count:most, count]).tolist()
        pieces = [slice(first, end) if ordering is None else ordering[first:end] for first, end in pairwise(cuts)]
        priced = PricedRows.blank(count)
        for done, part in enumerate(in_order(lambda piece: self.sorted_vanillas(task, rows.take(piece)), pieces)):
            priced.fill(pieces[done], part)
            progress(cuts[done + 1] / count)
        return priced

    def sorted_vanillas(self, task: Task, rows: Rows) -> PricedRows:
        """A piece of a chain, in order of expiry."""
        return value_vanillas(self.law, task, rows, StrikesByExpiry.of_sorted(rows.expiry, rows.strike))

    def _digitals(self, task: Task, rows: Rows, pays_on_strike: Flags) -> PricedRows:
        if rows.expiry[0] > 0:
            return value_digitals(self.law, task, rows, StrikesByExpiry.of_sorted(rows.expiry, rows.strike))
        gain = rows.sign * (task.market.underlying - rows.strike)
        paid = (gain > 0) | (pays_on_strike & (gain == 0))
        greeks = zero_greeks(task, gain.size)
        for name in greeks.keys() & {"delta", "gamma"}:
            greeks[name][gain == 0] = np.nan
        return PricedRows(paid.astype(float), np.zeros(gain.size), greeks)
