"""The engines for European contracts: Fourier for any model with a transform, and the lognormal closed form."""

from itertools import pairwise
from typing import ClassVar

import numpy as np

from pricing_core.engines.base import Engine, Priced, PricedRows, Rows, Task, is_european, price_as_row
from pricing_core.engines.bumps import zero_greeks
from pricing_core.engines.european.laws import Law, LognormalLaw, TransformLaw
from pricing_core.engines.european.valuation import value_digitals, value_vanillas
from pricing_core.engines.fourier.integration import Surface
from pricing_core.engines.terms import is_lognormal
from pricing_core.errors import beyond_a_double
from pricing_core.instruments.digital import Digital, RangeNote
from pricing_core.instruments.vanilla import SIGNS
from pricing_core.numerics.intrinsics import Floats

# Work goes in pieces of this size, which bounds memory and the time to notice a cancellation.
_ROWS_AT_ONCE = 4096
_EXPIRIES_AT_ONCE = 64


class EuropeanEngine(Engine):
    law: ClassVar[Law]

    def supports(self, task: Task) -> bool:
        return is_european(task) or isinstance(task.instrument, Digital | RangeNote)

    def cost(self, task: Task, rows: Rows | None = None) -> float:
        outputs = 24 if "parameters" in task.greeks else 8 if task.greeks else 1
        if rows is None:
            effort = task.model.transform_effort(task.market.clock.years(task.instrument.expiry))
            return 2e-4 + 2e-5 * outputs * (effort - 1)
        expiries = 1 + int(np.count_nonzero(rows.expiry[1:] != rows.expiry[:-1]))
        if expiries > 100:
            expiries = np.unique(rows.expiry).size
        effort = task.model.transform_effort(float(rows.expiry.max(initial=0.0)))
        return 2e-4 + outputs * (2e-5 * effort * expiries + 5e-8 * rows.strike.size)

    def price(self, task: Task) -> Priced:
        contract, clock = task.instrument, task.market.clock
        if isinstance(contract, Digital):
            return _holding(self._digitals(task, [SIGNS[contract.right]], [contract.strike]), np.array([contract.cash]))
        if not isinstance(contract, RangeNote):
            return price_as_row(self, task)
        # The three ways that it can end. A call and a put at one strike make up the bond.
        legs = self._digitals(task, [-1, -1, 1], [contract.lower, contract.upper, contract.upper], ends_inside=True)
        inside, outside = contract.payments(clock)
        priced = _holding(legs, np.array([outside - inside, inside, outside]))
        below, up_to, above = legs.price.tolist()
        if not up_to + above > 0:
            raise beyond_a_double()
        priced.details = contract.details(clock, up_to + above, max(up_to - below, 0.0) / (up_to + above))
        return priced

    def price_rows(self, task: Task, rows: Rows) -> PricedRows:
        count = rows.strike.size
        if count <= _ROWS_AT_ONCE and not np.count_nonzero(rows.expiry[1:] < rows.expiry[:-1]):
            surface = Surface.of_sorted(rows.expiry, rows.strike)
            if surface.expiries.size <= _EXPIRIES_AT_ONCE:
                return value_vanillas(self.law, task, rows, surface)
        ordering = np.argsort(rows.expiry, kind="stable")
        starts = Surface.of_sorted(rows.expiry[ordering], rows.strike).starts
        cuts = np.unique(np.r_[starts[::_EXPIRIES_AT_ONCE], 0:count:_ROWS_AT_ONCE, count]).tolist()
        priced = PricedRows.blank(count)
        for first, end in pairwise(cuts):
            task.progress(first / count)
            part = rows.take(ordering[first:end])
            surface = Surface.of_sorted(part.expiry, part.strike)
            priced.fill(ordering[first:end], value_vanillas(self.law, task, part, surface))
        return priced

    def _digitals(self, task: Task, signs: list[float], strikes: list[float], ends_inside: bool = False) -> PricedRows:
        expiry = task.market.clock.years(task.instrument.expiry)
        rows = Rows(np.array(signs, float), np.array(strikes), np.full(len(signs), expiry))
        if expiry > 0:
            return value_digitals(self.law, task, rows, Surface.of_sorted(rows.expiry, rows.strike))
        gain = rows.sign * (task.market.underlying - rows.strike)
        paid = gain > 0
        if ends_inside:
            paid[1] |= gain[1] == 0
        greeks = zero_greeks(task, gain.size)
        for name in greeks.keys() & {"delta", "gamma"}:
            greeks[name][gain == 0] = np.nan
        return PricedRows(paid.astype(float), np.zeros(gain.size), greeks)


def _holding(legs: PricedRows, amounts: Floats) -> Priced:
    greeks = {name: float(amounts @ values) for name, values in legs.greeks.items()}
    return Priced(float(amounts @ legs.price), float(np.abs(amounts) @ legs.error), greeks)


class FourierEngine(EuropeanEngine):
    """Lewis (2001). Its trap is the step of the quadrature, which here comes from a bound on the tails."""

    method = "fourier"
    law = TransformLaw()
    takes_discrete_time = True

    def supports(self, task: Task) -> bool:
        return super().supports(task) and task.model.has_transform


class LognormalEngine(EuropeanEngine):
    """Black's formulas, also under a correlated Vasicek rate (Merton, 1973; Rabinovitch, 1989).

    The trap is a future's forward: only its margin earns the rate, so it takes a covariance term that a spot's lacks.
    """

    method = "analytic"
    law = LognormalLaw()

    def supports(self, task: Task) -> bool:
        return super().supports(task) and is_lognormal(task.model)
