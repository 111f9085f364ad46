"""What the models built on a `PowerProcess` share."""

import math
from abc import abstractmethod
from typing import ClassVar

from pricing_core.context import warn
from pricing_core.errors import Notice
from pricing_core.market.state import MarketState
from pricing_core.models.affine import gaussian_exponents, square_root_exponents, square_root_slopes
from pricing_core.models.base import warn_if_not_a_martingale
from pricing_core.models.diffusion import StochasticVolatility
from pricing_core.models.processes.power import PowerProcess
from pricing_core.numerics.characteristic import Factor

_NOTABLE_LIFT = 0.02


def warn_of_reflection(law: PowerProcess, years: float) -> None:
    """`law` is as the model's equation has it, before any reduction to a special case."""
    plain, lifted = law.reflected_mean(years)
    if lifted - plain > _NOTABLE_LIFT * lifted and law.gamma:
        message = (
            "The volatility's state can reach zero, where it is reflected. That adds a drift which its equation does "
            f"not show: its mean at expiry is roughly {lifted:.2g}, where the equation alone gives {plain:.2g}."
        )
        warn(Notice(code="reflects_at_zero", message=message))


class PowerModel(StochasticVolatility):
    # As in `Factor`, where the process needs no reduction.
    products: ClassVar[tuple[tuple[str, ...], ...] | None] = None

    @property
    @abstractmethod
    def process(self) -> PowerProcess:
        """Reduced, where it is a special case."""

    def dynamics(self, market: MarketState) -> PowerProcess:
        return self.process

    def characteristic_function(self, market: MarketState) -> Factor | None:
        process = self.process
        if process.is_square_root:
            return Factor(square_root_exponents, process[:5], square_root_slopes, self.products)
        return Factor(gaussian_exponents, process[:5], None, self.products) if process.is_gaussian else None

    def vol_of_vol(self) -> tuple[float, float]:
        process = self.process
        # The power is zero for Heston and Stein-Stein, so a state of zero is no exception for them.
        power = max(process.x0, 1e-12) ** (process.gamma + process.eta - 1)
        return process.sigma * process.gamma * power * math.exp(process.log_scale), process.rho

    def check(self, market: MarketState) -> None:
        process = self.process
        process.check_defined()
        super().check(market)
        warn_if_not_a_martingale(process.eta + process.gamma > 1 + 1e-9 and process.rho * process.sigma > 0)
