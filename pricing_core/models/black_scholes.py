"""Deterministic volatility: Black-Scholes on a spot, Black-76 on a future, and Merton with jumps."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from pydantic import Field

from pricing_core.market.curves import Curve, Piecewise, VolCurve, largest_size
from pricing_core.market.state import MarketState
from pricing_core.models.base import warn_of_doubtful_vol
from pricing_core.models.diffusion import DiffusionModel
from pricing_core.models.parameters import Range, SurfaceSummary
from pricing_core.models.processes.deterministic import Deterministic
from pricing_core.models.term_vol import TermVolatility
from pricing_core.numerics.characteristic import NODES, Factor, add_exponent, characteristic_factor, load
from pricing_core.numerics.complex_maths import scale
from pricing_core.numerics.intrinsics import Pointer, at
from pricing_core.numerics.jit import routine


@routine
def _total_variance(parameters: Pointer, time: float) -> float:
    """The parameters are the variance beyond the last knot, the number of knots, the knots and their integrals."""
    count = int(parameters[1])
    knots, totals = at(parameters, 2), at(parameters, 2 + count)
    for knot in range(1, count):
        if time < knots[knot]:
            slope = (totals[knot] - totals[knot - 1]) / (knots[knot] - knots[knot - 1])
            return totals[knot - 1] + slope * (time - knots[knot - 1])
    return totals[count - 1] + parameters[0] * (time - knots[count - 1])


@characteristic_factor
def _exponents(parameters: Pointer, start: float, end: float, nodes: Pointer) -> None:
    half_variance = 0.5 * (_total_variance(parameters, end) - _total_variance(parameters, start))
    for i in range(NODES):
        z = load(nodes, i)
        add_exponent(nodes, i, scale(half_variance, z * (z - 1.0)))


class BlackScholes(DiffusionModel, TermVolatility):
    """Deterministic volatility. On a future this is Black-76."""

    ranges: ClassVar[Mapping[str, Range]] = {"vol": Range(1e-4, 10, size=0.01, logarithmic=True)}
    examples: ClassVar[tuple[Mapping[str, float], ...]] = ({"vol": 0.2},)

    type: Literal["black_scholes"] = "black_scholes"
    vol: VolCurve = Field(description="Term volatilities a year, as decimals. Linear in total variance.")

    @classmethod
    def starting_values(cls, surface: SurfaceSummary) -> list[dict[str, float]]:
        return [{"vol": (surface.short_vol + surface.long_vol) / 2}]

    @property
    def black_vol(self) -> float | Curve | None:
        return self.vol if self.surface is None else None

    def dynamics(self, market: MarketState) -> Deterministic:
        return Deterministic(self.black_variance(market))

    def characteristic_function(self, market: MarketState) -> Factor:
        variance = self.black_variance(market)
        if isinstance(variance, Piecewise):
            return Factor(_exponents, (variance.tail, variance.knots.size, *variance.knots, *variance.integrals))
        products = None if isinstance(self.vol, Curve) else (("vol", "vol"), (), (), ())
        return Factor(_exponents, (variance.now, 1, 0, 0), None, products)

    def check(self, market: MarketState) -> None:
        super().check(market)
        if isinstance(self.vol, Curve) and not self.surface:
            warn_of_doubtful_vol("model.vol", largest_size(self.vol))
            self.warn_of_calendar_arbitrage(market)
