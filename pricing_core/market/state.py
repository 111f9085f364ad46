"""The market as engines read it."""

from dataclasses import dataclass, replace

import numpy as np

from pricing_core.market.clock import Clock
from pricing_core.market.curves import TermStructure, Times


@dataclass(slots=True)
class MarketState:
    """Numbers and term structures. Engines never change one; the methods that bump it return a copy."""

    underlying: float
    rate: TermStructure
    dividend: TermStructure
    carried: float  # the share of the rate in the drift: 1 for a spot, the margin ratio for a future
    discounted: float  # the share of the rate in discounting: 1, or 0 for a margined premium
    clock: Clock

    @property
    def rate_now(self) -> float:
        return self.discounted * self.rate.now

    @property
    def carry_now(self) -> float:
        return self.carried * self.rate.now - self.dividend.now

    def rate_to(self, time: Times) -> Times | float:
        """The average discount rate from now."""
        return self.discounted * self.rate.average(time)

    def carry_to(self, time: Times) -> Times | float:
        """The average drift from now."""
        return self.carried * self.rate.average(time) - self.dividend.average(time)

    def discount(self, time: Times) -> Times:
        factor: Times = np.exp(-self.rate_to(time) * time)
        return factor

    def forward(self, time: Times) -> Times:
        growth: Times = np.exp(self.carry_to(time) * time)
        return self.underlying * growth

    def margined(self) -> "MarketState":
        return replace(self, discounted=0.0)

    def with_underlying(self, underlying: float) -> "MarketState":
        return replace(self, underlying=underlying)

    def with_rate_shift(self, shift: float) -> "MarketState":
        return replace(self, rate=self.rate.shifted(shift))

    def advanced(self, years: float) -> "MarketState":
        """The market `years` from now, with the underlying unchanged and every curve fixed to its dates."""
        clock = replace(self.clock, elapsed=self.clock.elapsed + years)
        return replace(self, rate=self.rate.advanced(years), dividend=self.dividend.advanced(years), clock=clock)
