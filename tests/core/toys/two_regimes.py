"""A model that the library has never heard of. It offers only a characteristic function."""

import cmath
from typing import ClassVar, Literal

from pricing_core.models.base import VolatilityModel
from pricing_core.models.parameters import Range
from pricing_core.models.registry import MODELS
from pricing_core.numerics.characteristic import NODES, Factor, add_exponent, characteristic_factor, load
from pricing_core.schema import Positive


@characteristic_factor
def _exponents(parameters, start, end, nodes):
    for i in range(NODES):
        z = load(nodes, i)
        half = 0.5 * (end - start) * z * (z - 1.0)
        calm, wild = half * parameters[0] ** 2, half * parameters[1] ** 2
        larger, smaller = (calm, wild) if calm.real > wild.real else (wild, calm)
        add_exponent(nodes, i, larger + cmath.log(0.5 + 0.5 * cmath.exp(smaller - larger)))


class TwoRegimes(VolatilityModel):
    """A coin decides today between two constant volatilities."""

    ranges: ClassVar = {name: Range(0.01, 2, size=0.01, logarithmic=True) for name in ("calm", "wild")}
    examples: ClassVar = ({"calm": 0.1, "wild": 0.3},)
    scale_free: ClassVar[bool] = True

    type: Literal["two_regimes"] = "two_regimes"
    calm: Positive
    wild: Positive

    @classmethod
    def starting_values(cls, surface):
        return [{"calm": 0.8 * surface.short_vol, "wild": 1.2 * surface.short_vol}]

    @property
    def volatility(self):
        return self.calm

    def with_volatility_shift(self, shift):
        return self.replaced({"calm": self.calm + shift, "wild": self.wild + shift})

    def characteristic_function(self, market):
        return Factor(_exponents, (self.calm, self.wild))


MODELS["two_regimes"] = TwoRegimes
