"""Heston (1993): dv = κ(θ − v)dt + σ√v dB. With jumps it is Bates (1996)."""

import math
from collections.abc import Mapping
from typing import ClassVar, Literal, Self

from pydantic import Field

from pricing_core.market.state import MarketState
from pricing_core.models.base import warn_of_doubtful_vol
from pricing_core.models.parameters import CORRELATION, RHO, Range, SurfaceSummary, smile_starts
from pricing_core.models.power_family import PowerModel
from pricing_core.models.processes.power import PowerProcess
from pricing_core.schema import Correlation, NonNegative


class Heston(PowerModel):
    """A square-root variance, correlated with the underlying. The Feller condition need not hold."""

    state_name: ClassVar[str] = "v0"
    products: ClassVar[tuple[tuple[str, ...], ...]] = (("v0",), ("kappa",), ("kappa", "theta"), ("sigma",), ("rho",))
    ranges: ClassVar[Mapping[str, Range]] = {
        "v0": Range(1e-7, 25, size=1e-3, logarithmic=True),
        "kappa": Range(1e-3, 200, size=0.5, logarithmic=True, sets_term_structure=True),
        "theta": Range(1e-7, 25, size=1e-3, logarithmic=True),
        "sigma": Range(1e-4, 20, size=0.05, logarithmic=True),
        "rho": CORRELATION,
    }
    examples: ClassVar[tuple[Mapping[str, float], ...]] = (
        {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7},
    )

    type: Literal["heston"] = "heston"
    v0: NonNegative = Field(description="Today's variance a year: 0.04 is a volatility of 20%.")
    kappa: NonNegative = Field(description="The speed of mean reversion, a year.")
    theta: NonNegative = Field(description="The long-run variance a year.")
    sigma: NonNegative = Field(description="The volatility of variance, a year.")
    rho: Correlation = Field(description=RHO)

    @classmethod
    def starting_values(cls, surface: SurfaceSummary) -> list[dict[str, float]]:
        levels = {"v0": surface.short_vol**2, "theta": surface.long_vol**2}
        return [levels | {"kappa": kappa, "sigma": sigma, "rho": rho} for kappa, sigma, rho in smile_starts(surface)]

    @property
    def volatility(self) -> float:
        return math.sqrt(self.v0)

    def with_volatility_shift(self, shift: float) -> Self:
        return self.replaced({"v0": (self.volatility + shift) ** 2})

    @property
    def process(self) -> PowerProcess:
        return PowerProcess(self.v0, self.kappa, self.kappa * self.theta, self.sigma, self.rho, 0.5, 0.5)

    def check(self, market: MarketState) -> None:
        super().check(market)
        warn_of_doubtful_vol("The long-run volatility", math.sqrt(self.theta))
