"""Models whose variance moves once a period.

Within a period the log price is a Brownian motion at that period's variance, so a contract's times need not fall on
whole periods. The first period starts now.
"""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from pricing_core.errors import Notice, PricingError
from pricing_core.limits import MAX_STEPS
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel, warn_of_doubtful_vol
from pricing_core.models.dynamics import Dynamics
from pricing_core.models.recursion import SAME_PERIOD, Recursion
from pricing_core.numerics.intrinsics import Floats
from pricing_core.schema import Real

PeriodsPerYear = Annotated[Real, Field(ge=1e-2, le=1e9)]
PERIODS_PER_YEAR = "How many periods make a year: 252 for trading days."
OMEGA = "The constant in each period's variance, for returns as decimals."


class DiscreteModel(VolatilityModel):
    is_discrete: ClassVar[bool] = True

    periods_per_year: PeriodsPerYear = Field(description=PERIODS_PER_YEAR)

    @property
    @abstractmethod
    def recursion(self) -> Recursion:
        """Under the pricing measure."""

    @property
    def volatility(self) -> float:
        return math.sqrt(self.recursion.first * self.periods_per_year)

    def variance_at_shift(self, shift: float) -> float:
        """The first period's variance, once today's volatility has moved."""
        return (self.volatility + shift) ** 2 / self.periods_per_year

    def dynamics(self, market: MarketState) -> Dynamics:
        detail = f"This needs a model in continuous time, which {self.type} is not. Use another, such as heston."
        raise PricingError("unsupported", detail, "/model/type")

    def periods_to(self, years: float) -> int:
        """How many periods have begun by then. There is always one."""
        return max(math.ceil(years * self.periods_per_year - SAME_PERIOD), 1)

    def expected_variance(self, years: Floats) -> Floats:
        """The mean of the total variance to each time."""
        periods = years * self.periods_per_year
        forecast = self.recursion.forecast(int(periods.max()) + 1)
        whole = periods.astype(np.int64)
        total: Floats = np.append(0.0, np.cumsum(forecast))[whole] + (periods - whole) * forecast[whole]
        return total

    def check(self, market: MarketState) -> None:
        super().check(market)
        recursion = self.recursion
        if recursion.long_run_variance is None:
            message = (
                f"The variance has a persistence of {recursion.persistence:.6g} under the pricing measure. At 1 or "
                "more its forecast grows without limit, so long expiries are not to be trusted."
            )
            market.clock.warn(Notice(code="non_stationary", message=message))
        else:
            long_run = math.sqrt(recursion.long_run_variance * self.periods_per_year)
            warn_of_doubtful_vol(market, "The long-run volatility", long_run)

    def check_horizon(self, years: float) -> None:
        if (periods := self.periods_to(years)) > MAX_STEPS:
            detail = (
                f"The expiry is {periods:,} periods away, and the limit is {MAX_STEPS:,}. Check it, or use a model "
                "of longer periods."
            )
            raise PricingError("out_of_range", detail, "/model/periods_per_year")
