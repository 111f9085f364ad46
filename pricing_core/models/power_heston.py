"""Jiang's (2020) power generalisation of Heston: volatility v^α, with dv = κ(θ − v)dt + σ·v^(1−α) dB."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field

from pricing_core.models.dynamics import PowerProcess
from pricing_core.models.parameters import CORRELATION, KAPPA, RHO, Range, SurfaceSummary, smile_starts
from pricing_core.models.power_family import PowerModel
from pricing_core.schema import Correlation, NonNegative, Positive, Real


class PowerHeston(PowerModel):
    """Heston at alpha ½ and Stein-Stein at 1. Otherwise it has a transform only with theta 0 and alpha over ½."""

    ranges: ClassVar[Mapping[str, Range]] = {
        "alpha": Range(0.5, 4, size=0.3, logarithmic=True),
        "v0": Range(1e-7, 25, size=1e-3, logarithmic=True),
        "kappa": Range(-10, 200, size=0.5, sets_term_structure=True),
        "theta": Range(0, 25, size=1e-3),
        "sigma": Range(1e-4, 20, size=0.05, logarithmic=True),
        "rho": CORRELATION,
    }
    examples: ClassVar[tuple[Mapping[str, float], ...]] = (
        {"alpha": 0.7, "v0": 0.1, "kappa": -0.2, "theta": 0, "sigma": 0.3, "rho": -0.6},
        {"alpha": 0.7, "v0": 0.1, "kappa": 2, "theta": 0.1, "sigma": 0.3, "rho": -0.6},
    )
    example_cases: ClassVar[tuple[str, ...]] = (
        "theta 0 with alpha over 0.5; or alpha 0.5 or 1",
        "any other theta, with alpha under 1",
    )

    type: Literal["power_heston"] = "power_heston"
    alpha: Annotated[Positive, Field(le=10)] = Field(description="The power of the state that gives the volatility.")
    v0: NonNegative = Field(description="Today's state. Today's volatility a year is v0^alpha.")
    kappa: Real = Field(description=KAPPA)
    theta: Real = Field(description="The level that the state reverts to, in the units of v0.")
    sigma: NonNegative = Field(description="The volatility of the state, a year.")
    rho: Correlation = Field(description=RHO)

    @classmethod
    def starting_values(cls, surface: SurfaceSummary) -> list[dict[str, float]]:
        # Heston's starts, carried over: with θ = 0, α sets the Feller ratio, which is 1 − 1/(2α).
        return [
            {
                "alpha": alpha,
                "v0": surface.short_vol ** (1 / alpha),
                "kappa": kappa / (2 * alpha),
                "theta": 0.0,
                "sigma": sigma / (2 * alpha),
                "rho": rho,
            }
            for kappa, sigma, rho in smile_starts(surface)
            for alpha in ([surface.held["alpha"]] if "alpha" in surface.held else [0.7, 1.5])
        ]

    @property
    def volatility(self) -> float:
        return float(self.v0**self.alpha)

    def with_volatility_shift(self, shift: float) -> Self:
        return self.replaced({"v0": (self.volatility + shift) ** (1 / self.alpha)})

    @property
    def process(self) -> PowerProcess:
        drift = self.kappa * self.theta
        return PowerProcess(self.v0, self.kappa, drift, self.sigma, self.rho, 1 - self.alpha, self.alpha).reduced()
