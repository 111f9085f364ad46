"""Heston (1993): dv = κ(θ − v)dt + σ√v dB. With jumps it is Bates (1996)."""

import math
from collections.abc import Mapping
from typing import ClassVar, Literal, Self

from pydantic import Field

from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel, warn_of_doubtful_vol
from pricing_core.models.parameters import Range, SurfaceSummary
from pricing_core.numerics.complex_maths import scale
from pricing_core.numerics.intrinsics import Pointer, stack
from pricing_core.numerics.riccati import decay_integral, discriminant_root, square_root_exponent
from pricing_core.numerics.transforms import COMPLEX_RUN, NODES, Factor, add_to_transform, load, store, transform_factor
from pricing_core.schema import Correlation, NonNegative


@transform_factor
def heston_transform(parameters: Pointer, start: float, end: float, nodes: Pointer) -> None:
    """The parameters are v0, κ, the constant drift κθ, σ and ρ."""
    v0, kappa, drift, sigma, rho = parameters[0], parameters[1], parameters[2], parameters[3], parameters[4]
    time = end - start
    # The discriminant as a polynomial in z, in which nothing cancels as |ρ| → 1.
    linear, quadratic = sigma * (sigma - 2.0 * kappa * rho), -sigma * sigma * (1.0 - rho) * (1.0 + rho)
    roots, decays = stack(COMPLEX_RUN), stack(COMPLEX_RUN)
    for i in range(NODES):
        z = load(nodes, i)
        store(roots, i, discriminant_root(kappa * kappa + z * (linear + scale(quadratic, z))))
    for i in range(NODES):
        store(decays, i, decay_integral(load(roots, i), time))
    for i in range(NODES):
        z = load(nodes, i)
        source, reversion = scale(0.5, z * (z - 1.0)), kappa - scale(rho * sigma, z)
        exponent = square_root_exponent(
            source, reversion, load(roots, i), load(decays, i), sigma * sigma, time, v0, drift
        )
        add_to_transform(nodes, i, exponent)


class Heston(VolatilityModel):
    """A square-root variance, correlated with the underlying. The Feller condition need not hold."""

    ranges: ClassVar[Mapping[str, Range]] = {
        "v0": Range(1e-7, 25, size=1e-3, logarithmic=True),
        "kappa": Range(1e-3, 200, size=0.5, logarithmic=True, sets_term_structure=True),
        "theta": Range(1e-7, 25, size=1e-3, logarithmic=True),
        "sigma": Range(1e-4, 20, size=0.05, logarithmic=True),
        "rho": Range(-0.999, 0.999, size=0.3),
    }
    examples: ClassVar[tuple[Mapping[str, float], ...]] = (
        {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7},
    )

    type: Literal["heston"] = "heston"
    v0: NonNegative = Field(description="Today's variance a year: 0.04 is a volatility of 20%.")
    kappa: NonNegative = Field(description="The speed of mean reversion, a year.")
    theta: NonNegative = Field(description="The long-run variance a year.")
    sigma: NonNegative = Field(description="The volatility of variance, a year.")
    rho: Correlation = Field(description="The correlation of the variance with the underlying, from -1 to 1.")

    @classmethod
    def starting_values(cls, surface: SurfaceSummary) -> list[dict[str, float]]:
        levels = {"v0": surface.short_vol**2, "theta": surface.long_vol**2}
        # σ is set by the Feller ratio, which shapes the smile alike at any level of volatility.
        return [
            levels | {"kappa": kappa, "sigma": surface.long_vol * math.sqrt(2 * kappa / feller), "rho": rho}
            for kappa, feller in ((1.5, 1.0), (6.0, 0.4))
            for rho in (-0.6, 0.0, 0.5)
        ]

    @property
    def volatility(self) -> float:
        return math.sqrt(self.v0)

    def with_volatility_shift(self, shift: float) -> Self:
        return self.replaced({"v0": (self.volatility + shift) ** 2})

    @property
    def has_transform(self) -> bool:
        return True

    def diffusion_factor(self, market: MarketState) -> Factor:
        return Factor(heston_transform, (self.v0, self.kappa, self.kappa * self.theta, self.sigma, self.rho))

    def check(self, market: MarketState) -> None:
        super().check(market)
        warn_of_doubtful_vol(market, "The long-run volatility", math.sqrt(self.theta))
