"""European contracts under any model that has a characteristic function."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pricing_core.engines.base import Direct, Priced, PricedRows, Task, VanillaPricer, price_directly
from pricing_core.engines.european.engine import EuropeanEngine
from pricing_core.engines.european.law import BumpedModel
from pricing_core.engines.european.parity import PROMISED_ERROR
from pricing_core.engines.fourier.integration import otm_values
from pricing_core.engines.fourier.vanillas import vanilla_prices
from pricing_core.engines.frozen import FitRows, FrozenPricer
from pricing_core.engines.rows import Rows, StrikesByExpiry
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.characteristic import FactorTable, slope_addresses
from pricing_core.numerics.intrinsics import Floats


class FourierLaw:
    def can_bump(self, market: MarketState, base: VolatilityModel, bumped: VolatilityModel) -> bool:
        before, after = base.characteristic_function(market), bumped.characteristic_function(market)
        return bool(
            before and after and before.function is after.function and bumped.has_characteristic_function(market)
        )

    def values(
        self, market: MarketState, scenarios: Sequence[BumpedModel], groups: StrikesByExpiry, forwards: Floats,
        tolerances: Floats, order: int, bumped_order: int,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        factors = FactorTable.of(
            [model.factors(market) for model, _ in scenarios], [elapsed for _, elapsed in scenarios]
        )
        return otm_values(factors, groups, forwards, tolerances, order, bumped_order)


class FourierEngine(EuropeanEngine):
    """Lewis (2001). Its trap is the step of the quadrature, which here comes from a bound on the tails."""

    method = "fourier"
    law = FourierLaw()
    prices_directly = True

    def supports(self, task: Task) -> bool:
        return super().supports(task) and task.model.has_characteristic_function(task.market)

    def price(self, task: Task) -> Priced:
        return price_directly(self, task) or super().price(task)

    def vanilla_pricer(self, task: Task) -> VanillaPricer | None:
        if task.greeks or task.model.short_rate is not None:
            return None
        zero_rate, carry = task.market.discount.zero_rate, task.market.forward.carry

        def price(sign: float, underlying: float, strike: float, expiry: float, _: float | None) -> Direct | None:
            row, out = np.array((sign, strike, expiry, zero_rate(expiry), carry(expiry))), np.empty((2, 1))
            error = vanilla_prices(*task.factors, underlying, row[:1], row[1:2], row[2:3], row[3:4], row[4:], out)
            return (out.item(0), error, {}) if error <= PROMISED_ERROR * underlying else None

        return price

    def sorted_vanillas(self, task: Task, rows: Rows) -> PricedRows:
        if not task.greeks and task.model.short_rate is None:
            market, (sign, strike, expiry, _), out = task.market, rows, np.empty((2, rows.strike.size))
            options = as_column(sign), as_column(strike), as_column(expiry)
            curves = as_column(market.discount.zero_rate(expiry)), as_column(market.forward.carry(expiry))
            spot = market.underlying
            if vanilla_prices(*task.factors, spot, *options, *curves, out) <= PROMISED_ERROR * spot:
                return PricedRows(out[0], out[1])
        return super().sorted_vanillas(task, rows)

    def warm_up(self, task: Task) -> None:
        self.price(task)
        super().price(task)

    def can_freeze(self, task: Task) -> bool:
        return self.supports(task)

    def frozen(self, task: Task, quotes: FitRows) -> FrozenPricer:
        return FourierPricer(quotes)


class FourierPricer(FrozenPricer):
    method = "fourier"
    _TOLERANCE, _LOOSEST = 1e-11, 1e-6

    def __init__(self, quotes: FitRows) -> None:
        self.market, self._rows, self._forward = quotes.state, quotes.rows, quotes.forward

    @cached_property
    def layout(self) -> tuple[StrikesByExpiry, Floats, Floats]:
        """The strikes, the forwards and the tolerances, as fractions of the forwards."""
        groups = StrikesByExpiry.of_sorted(self._rows.expiry, self._rows.strike / self._forward)
        return groups, (ones := np.ones(groups.expiries.size)), self._TOLERANCE * ones

    def time_values(self, models: Sequence[VolatilityModel]) -> Floats:
        return otm_values(FactorTable.of([model.factors(self.market) for model in models]), *self.layout)[0]

    def changes(self, models: Sequence[VolatilityModel]) -> Floats:
        factors = [model.factors(self.market) for model in models]
        return otm_values(FactorTable.of(factors), *self.layout, with_slopes=slope_addresses(factors[0]))[0]

    def tolerances(self, tolerance: float) -> Floats:
        """By expiry, for rough work that needs no better than this."""
        return self.layout[1] * min(max(tolerance, self._TOLERANCE), self._LOOSEST)
