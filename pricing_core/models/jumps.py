"""Compound Poisson jumps in the underlying (Merton, 1976), compensated so that the forward is unchanged."""

import math
from collections.abc import Mapping
from functools import cache
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from pricing_core.context import warn
from pricing_core.errors import Notice, PricingError, beyond_a_double
from pricing_core.models.normal_jumps import normal_jump_factor
from pricing_core.models.parameters import Component, Range, SurfaceSummary
from pricing_core.numerics.characteristic import (
    COMPLEX_RUN,
    NODE_BLOCK,
    NODES,
    Factor,
    add_exponent,
    characteristic_factor,
    load,
    store,
)
from pricing_core.numerics.complex_maths import cexpm1, scale
from pricing_core.numerics.intrinsics import Floats, Pointer, at, copy, stack
from pricing_core.schema import NonNegative, Real

_DOUBTFUL_SIZE = 2.0
_CLEARANCE = 8
_PRODUCTS = (("jumps.intensity",), ("jumps.mean",), ("jumps.stdev",))
_SLOPES = 3 * COMPLEX_RUN


@cache
def _hermite_rule() -> tuple[Floats, Floats]:
    """The most points that all lie within the clearance."""
    points, weights = np.polynomial.hermite_e.hermegauss(21)
    return points, weights / weights.sum()


@characteristic_factor
def _lognormal_exponents(parameters: Pointer, start: float, end: float, nodes: Pointer) -> None:
    count, mean, half_variance = parameters[0] * (end - start), parameters[1], 0.5 * parameters[2] ** 2
    compensator = math.expm1(mean + half_variance)
    for i in range(NODES):
        z = load(nodes, i)
        add_exponent(nodes, i, scale(count, cexpm1(z * (mean + scale(half_variance, z))) - scale(compensator, z)))


@characteristic_factor
def _lognormal_slopes(parameters: Pointer, start: float, end: float, nodes: Pointer) -> None:
    count, mean, stdev, slopes = parameters[0] * (end - start), parameters[1], parameters[2], stack(_SLOPES)
    compensator = math.expm1(mean + 0.5 * stdev * stdev)
    for i in range(NODES):
        z = load(nodes, i)
        growth = cexpm1(z * (mean + scale(0.5 * stdev * stdev, z)))
        per_jump = growth - scale(compensator, z)
        add_exponent(nodes, i, scale(count, per_jump))
        store(slopes, i, scale(end - start, per_jump))
        store(at(slopes, COMPLEX_RUN), i, scale(count, z * (growth - compensator)))
        store(at(slopes, 2 * COMPLEX_RUN), i, scale(count * stdev, z * (z * (1.0 + growth) - (1.0 + compensator))))
    copy(slopes, _SLOPES, at(nodes, NODE_BLOCK))


class Jumps(Component):
    """Jumps that multiply the underlying by 1 + J."""

    ranges: ClassVar[Mapping[str, Range]] = {
        "intensity": Range(1e-4, 100, size=0.1, logarithmic=True, sets_term_structure=True),
        "mean": Range(-1.5, 1, size=0.01),
        "stdev": Range(1e-4, 1.5, size=0.01),
    }

    intensity: NonNegative = Field(description="Expected jumps a year.")
    mean: Real = Field(description="The mean of ln(1 + J), or of J for normal jumps, as a decimal.")
    stdev: NonNegative = Field(description="The standard deviation of the same, as a decimal.")
    distribution: Literal["lognormal", "normal"] = Field("lognormal", description="Whether ln(1 + J) or J is normal.")

    @classmethod
    def starting_values(cls, surface: SurfaceSummary) -> list[dict[str, float]]:
        # Rare and large, or frequent and small, each carrying a fifth of the variance.
        sizes = {intensity: surface.short_vol * math.sqrt(0.1 / intensity) for intensity in (0.2, 3.0)}
        return [
            {"intensity": intensity, "mean": direction * size, "stdev": size}
            for intensity, size in sizes.items()
            for direction in (-1, 1)
        ]

    @property
    def is_defined(self) -> bool:
        return self.distribution == "lognormal" or 1 + self.mean > _CLEARANCE * self.stdev

    @property
    def compensator(self) -> float:
        """What the jumps add to the drift of the underlying, and so what is taken from it, a year."""
        return self.intensity * (
            self.mean if self.distribution == "normal" else math.expm1(self.mean + self.stdev**2 / 2)
        )

    def log_moments(self) -> tuple[float, float]:
        """The mean of ln(1 + J), and of its square."""
        if self.distribution == "lognormal":
            return self.mean, self.mean**2 + self.stdev**2
        points, weights = _hermite_rule()
        logs = np.log1p(self.mean + self.stdev * points)
        return float(weights @ logs), float(weights @ logs**2)

    def factor(self) -> Factor:
        if self.distribution == "lognormal":
            return Factor(_lognormal_exponents, (self.intensity, self.mean, self.stdev), _lognormal_slopes, _PRODUCTS)
        # A fit may stray where the model is undefined, and must find no price there.
        return normal_jump_factor(self.intensity, self.mean if self.is_defined else math.nan, self.stdev)

    def check(self) -> None:
        if not self.is_defined:
            detail = (
                f"With normal jumps, 1 + mean must be more than {_CLEARANCE} deviations above zero, or a jump could "
                "make the price negative. Lower stdev, or use lognormal jumps."
            )
            raise PricingError("undefined_model", detail, "/model/jumps/stdev")
        if not math.isfinite(self.compensator):
            raise beyond_a_double()
        if (size := max(abs(self.mean), self.stdev)) > _DOUBTFUL_SIZE:
            message = f"The jumps' mean or deviation is {size:g}. Both are decimals: -0.1 is a fall of about 10%."
            warn(Notice(code="doubtful_jumps", message=message))
