"""The three kinds of volatility dynamics that every model reduces to, so that engines need not know the models."""

import math
from typing import NamedTuple

from pricing_core.errors import PricingError
from pricing_core.market.curves import TermStructure


class Deterministic(NamedTuple):
    variance: TermStructure


class PowerProcess(NamedTuple):
    """dx = (drift − κx)dt + σ·x^η dB, with volatility e^(growth·t + log_scale)·x^γ.

    At η = 0 the state ranges over the whole line. Otherwise it is not negative, and zero reflects where it can.
    """

    x0: float
    kappa: float
    drift: float
    sigma: float
    rho: float
    eta: float
    gamma: float
    growth: float = 0.0
    log_scale: float = 0.0

    @property
    def is_square_root(self) -> bool:
        """Whether this is Heston's variance."""
        return self.eta == self.gamma == 0.5 and self.growth == self.log_scale == 0

    @property
    def is_gaussian(self) -> bool:
        """Whether this is Stein and Stein's volatility."""
        return self.eta == 0 and self.gamma == 1 and self.growth == self.log_scale == 0

    def reduced(self) -> "PowerProcess":
        """The same volatility, as a square-root or a Gaussian process wherever it is one."""
        scale, power = math.exp(self.log_scale), 2 * self.gamma
        if abs(self.eta + self.gamma - 1) > 1e-15:
            return self
        if self.gamma == 0.5 or (self.gamma > 0.5 and self.drift == 0):
            # Itô's term gives w = x^(2γ) a constant drift.
            drift = scale**2 * (self.drift + self.gamma * (power - 1) * self.sigma**2)
            sigma = power * self.sigma * scale
            return PowerProcess(
                scale**2 * self.x0**power, power * self.kappa, drift, sigma, self.rho, 0.5, 0.5, self.growth
            )
        if self.gamma == 1:
            return self._replace(x0=scale * self.x0, drift=scale * self.drift, sigma=scale * self.sigma, log_scale=0.0)
        return self

    def check_defined(self) -> None:
        if self.eta != 0 and self.drift < 0:
            raise PricingError(
                "undefined_model",
                "kappa × theta is negative, which drives the state below zero, where its root does not exist. "
                "With a negative kappa, set theta to 0.",
                "/model/theta",
            )
        if self.eta == 0 and self.gamma != round(self.gamma):
            raise PricingError(
                "undefined_model",
                f"With eta 0 the state can go negative, where its power {self.gamma:g} does not exist. "
                "Give a whole gamma, or a positive eta.",
                "/model/gamma",
            )


class ExpOuProcess(NamedTuple):
    """dx = (drift − κx)dt + σ dB, with volatility e^x."""

    x0: float
    kappa: float
    drift: float
    sigma: float
    rho: float


Dynamics = Deterministic | PowerProcess | ExpOuProcess
