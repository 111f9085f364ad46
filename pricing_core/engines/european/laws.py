"""Two ways to know the law of the underlying at expiry, behind one interface."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pricing_core.engines.fourier.integration import Surface, otm_values
from pricing_core.engines.terms import is_lognormal, lognormal_variance
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.black import out_of_the_money
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.transforms import Scenarios
from pricing_core.numerics.vector_maths import EPSILON, log


class Scenario(NamedTuple):
    model: VolatilityModel
    elapsed: float = 0.0  # the fraction of the time to expiry that has passed


class Law(Protocol):
    def can_bump(self, market: MarketState, base: VolatilityModel, bumped: VolatilityModel) -> bool:
        """Whether a slightly changed model can be valued beside the base."""

    def values(
        self, market: MarketState, scenarios: Sequence[Scenario], surface: Surface, forwards: Floats,
        tolerances: Floats, order: int, bumped_order: int,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        """As `otm_values`."""


class TransformLaw:
    def can_bump(self, market: MarketState, base: VolatilityModel, bumped: VolatilityModel) -> bool:
        return (
            bumped.has_transform and bumped.diffusion_factor(market).function is base.diffusion_factor(market).function
        )

    def values(
        self, market: MarketState, scenarios: Sequence[Scenario], surface: Surface, forwards: Floats,
        tolerances: Floats, order: int, bumped_order: int,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        factors = Scenarios.of([model.factors(market) for model, _ in scenarios], [elapsed for _, elapsed in scenarios])
        return otm_values(factors, surface, forwards, tolerances, order, bumped_order)


class LognormalLaw:
    def can_bump(self, market: MarketState, base: VolatilityModel, bumped: VolatilityModel) -> bool:
        return is_lognormal(bumped)

    def variance(self, market: MarketState, scenario: Scenario, expiries: Floats) -> Floats:
        """Of the logarithm of the underlying, at each expiry."""
        # With a correlation of −1, the terms of the variance can cancel to a rounding error below zero.
        return np.maximum(lognormal_variance(market, scenario.model, expiries, scenario.elapsed), 0.0)

    def values(
        self, market: MarketState, scenarios: Sequence[Scenario], surface: Surface, forwards: Floats,
        tolerances: Floats, order: int, bumped_order: int,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        forward, parts = surface.by_row(forwards), []
        for position, scenario in enumerate(scenarios):
            variance = self.variance(market, scenario, surface.expiries)
            out = np.empty((4, forward.size))
            _fill_derivatives(forward, surface.strikes, surface.by_row(np.sqrt(variance)), out)
            parts.append(out[: 1 + (bumped_order if position else order)])
        return np.vstack(parts), 16 * EPSILON * (forward + surface.strikes)


@kernel
def _fill_derivatives(forward: Floats, strike: Floats, deviation: Floats, out: Floats) -> None:
    for i in range(forward.size):
        moneyness = log(strike[i] / forward[i])
        value, slope, density = out_of_the_money(forward[i], strike[i], moneyness, deviation[i])
        curvature = density / deviation[i] if density else 0.0
        bend = curvature * (1.5 + moneyness / deviation[i] ** 2) if density else 0.0
        out[0, i], out[1, i], out[2, i], out[3, i] = value, slope, slope + curvature, slope + bend
