"""Black's formula at a GARCH model's summed variance forecast.

It leaves out the variance's own randomness, and so the smile. It is used only on request, and claims no error.
"""

from dataclasses import replace

import numpy as np

from pricing_core.engines.base import Priced, PricedRows, Rows, Task
from pricing_core.engines.european.engines import EuropeanEngine
from pricing_core.engines.european.laws import LognormalLaw, Scenario
from pricing_core.errors import Notice
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.discrete import DiscreteModel
from pricing_core.models.garch import Garch
from pricing_core.numerics.intrinsics import Floats

_NO_PREMIUM = Notice(
    code="risk_premium_ignored",
    message="expected_variance uses the plain forecast, in which risk_premium plays no part. monte_carlo uses it.",
)


def _forecast(model: VolatilityModel, years: Floats) -> Floats:
    assert isinstance(model, DiscreteModel)
    return (model.replaced({"risk_premium": 0.0}) if isinstance(model, Garch) else model).expected_variance(years)


class _ForecastLaw(LognormalLaw):
    def can_bump(self, market: MarketState, base: VolatilityModel, bumped: VolatilityModel) -> bool:
        return True

    def variance(self, market: MarketState, scenario: Scenario, expiries: Floats) -> Floats:
        return _forecast(scenario.model, expiries * (1 - scenario.elapsed))


class ExpectedVarianceEngine(EuropeanEngine):
    method = "expected_variance"
    automatic = False
    takes_discrete_time = True
    law = _ForecastLaw()

    def supports(self, task: Task) -> bool:
        model = task.model
        return super().supports(task) and model.is_discrete and model.jumps is None and model.short_rate is None

    def price(self, task: Task) -> Priced:
        _warn_of_a_premium(task)
        priced, expiry = super().price(task), task.market.clock.years(task.instrument.expiry)
        if expiry > 0:
            variance = float(_forecast(task.model, np.array([expiry]))[0])
            priced.details |= {"total_variance": variance, "volatility": (variance / expiry) ** 0.5}
        return replace(priced, error=None)

    def price_rows(self, task: Task, rows: Rows) -> PricedRows:
        _warn_of_a_premium(task)
        return replace(super().price_rows(task, rows), error=np.full(rows.strike.size, np.nan))


def _warn_of_a_premium(task: Task) -> None:
    if isinstance(task.model, Garch) and task.model.risk_premium:
        task.market.clock.warn(_NO_PREMIUM)
