"""Compound Poisson jumps in the underlying (Merton, 1976), compensated so that the forward is unchanged."""

import math
from collections.abc import Mapping
from typing import ClassVar, Literal

from pydantic import Field

from pricing_core.errors import Notice
from pricing_core.market.state import MarketState
from pricing_core.models.parameters import Component, Range, SurfaceSummary
from pricing_core.numerics.complex_maths import cexpm1, scale
from pricing_core.numerics.intrinsics import Pointer
from pricing_core.numerics.transforms import NODES, Factor, add_to_transform, load, transform_factor
from pricing_core.schema import NonNegative, Real

_DOUBTFUL_SIZE = 2.0


@transform_factor
def _lognormal_transform(parameters: Pointer, start: float, end: float, nodes: Pointer) -> None:
    count, mean, half_variance = parameters[0] * (end - start), parameters[1], 0.5 * parameters[2] ** 2
    compensator = math.expm1(mean + half_variance)
    for i in range(NODES):
        z = load(nodes, i)
        add_to_transform(nodes, i, scale(count, cexpm1(z * (mean + scale(half_variance, z))) - scale(compensator, z)))


class Jumps(Component):
    """Jumps that multiply the underlying by 1 + J."""

    ranges: ClassVar[Mapping[str, Range]] = {
        "intensity": Range(1e-4, 100, size=0.1, logarithmic=True, sets_term_structure=True),
        "mean": Range(-1.5, 1, size=0.01),
        "stdev": Range(1e-4, 1.5, size=0.01),
    }

    intensity: NonNegative = Field(description="Expected jumps a year.")
    mean: Real = Field(description="The mean of ln(1 + J), as a decimal.")
    stdev: NonNegative = Field(description="The standard deviation of ln(1 + J), as a decimal.")
    distribution: Literal["lognormal"] = Field("lognormal", description="The law of a jump.")

    @classmethod
    def starting_values(cls, surface: SurfaceSummary) -> list[dict[str, float]]:
        # Rare and large, or frequent and small, each carrying a fifth of the variance.
        sizes = {intensity: surface.short_vol * math.sqrt(0.1 / intensity) for intensity in (0.2, 3.0)}
        return [
            {"intensity": intensity, "mean": direction * size, "stdev": size}
            for intensity, size in sizes.items()
            for direction in (-1, 1)
        ]

    def factor(self) -> Factor:
        return Factor(_lognormal_transform, (self.intensity, self.mean, self.stdev))

    def check(self, market: MarketState) -> None:
        if (size := max(abs(self.mean), self.stdev)) > _DOUBTFUL_SIZE:
            message = f"The jumps' mean or deviation is {size:g}. Both are decimals: -0.1 is a fall of about 10%."
            market.clock.warn(Notice(code="doubtful_jumps", message=message))
