"""Stein and Stein (1991), with Schöbel and Zhu's correlation: the volatility follows dx = κ(θ − x)dt + σ dB."""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

from pydantic import Field

from pricing_core.models.parameters import CORRELATION, KAPPA, RHO, Range, SurfaceSummary, smile_starts
from pricing_core.models.power_family import PowerModel
from pricing_core.models.processes.power import PowerProcess
from pricing_core.schema import Correlation, NonNegative, Real


class SteinStein(PowerModel):
    """A Gaussian volatility, correlated with the underlying."""

    state_name: ClassVar[str] = "vol0"
    products: ClassVar[tuple[tuple[str, ...], ...]] = (("vol0",), ("kappa",), ("kappa", "theta"), ("sigma",), ("rho",))
    ranges: ClassVar[Mapping[str, Range]] = {
        "vol0": Range(1e-4, 5, size=0.01, logarithmic=True),
        "kappa": Range(-5, 100, size=0.5, sets_term_structure=True),
        "theta": Range(0, 5, size=0.02),
        "sigma": Range(1e-5, 10, size=0.02, logarithmic=True),
        "rho": CORRELATION,
    }
    examples: ClassVar[tuple[Mapping[str, float], ...]] = (
        {"vol0": 0.2, "kappa": 3, "theta": 0.22, "sigma": 0.2, "rho": -0.6},
    )

    type: Literal["stein_stein"] = "stein_stein"
    vol0: NonNegative = Field(description="Today's volatility a year, as a decimal.")
    kappa: Real = Field(description=KAPPA)
    theta: Real = Field(description="The level that the volatility reverts to, as a decimal.")
    sigma: NonNegative = Field(description="The absolute volatility of the volatility, a year.")
    rho: Correlation = Field(description=RHO)

    @classmethod
    def starting_values(cls, surface: SurfaceSummary) -> list[dict[str, float]]:
        return [
            {
                "vol0": surface.short_vol,
                "kappa": kappa / 2,
                "theta": 0.7 * surface.long_vol,
                "sigma": sigma / 3,
                "rho": rho,
            }
            for kappa, sigma, rho in smile_starts(surface)
        ]

    @property
    def volatility(self) -> float:
        return self.vol0

    def with_volatility_shift(self, shift: float) -> Self:
        return self.replaced({"vol0": self.vol0 + shift})

    @property
    def process(self) -> PowerProcess:
        return PowerProcess(self.vol0, self.kappa, self.kappa * self.theta, self.sigma, self.rho, 0.0, 1.0)
