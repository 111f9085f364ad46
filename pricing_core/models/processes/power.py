"""A volatility that is a power of a mean-reverting state. Special cases are recognised here, once."""

import math

import numpy as np
import scipy

from pricing_core.errors import PricingError
from pricing_core.models.processes.mean_reverting import MeanReverting
from pricing_core.models.processes.offers import Character
from pricing_core.models.processes.power_moments import has_exact_moments, power_moments
from pricing_core.models.processes.state_variables import GaussianState, PositiveState, StateVariable
from pricing_core.numerics.decay import loading
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.paths import layout as ix
from pricing_core.numerics.paths.step_terms import fill_factor
from pricing_core.numerics.paths.walk import PathProcess

# Nearer to 1 than this, x^(2(1−η)) would lose more to rounding than a lognormal step does by ignoring the difference.
_LOGNORMAL_WITHIN = 1e-7
_CLEAR_OF_ZERO = 30.0  # the state then reaches it with a chance of about e^−30


class PowerProcess(MeanReverting):
    __slots__ = ()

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

    def reflected_mean(self, years: float) -> tuple[float, float]:
        """The state's mean by its drift alone, and roughly with its reflection at zero, which comes with η under ½.

        With no constant drift x^(2 − 2η) is a squared Bessel process, and the second is exact. Otherwise it is that of
        such a process with the same first mean.
        """
        with np.errstate(all="ignore"):
            mean = np.exp(-self.kappa * years) * self.x0 + self.drift * loading(self.kappa, years)
            if self.eta >= 0.5 or self.eta == 0:
                return float(mean), float(mean)
            power = 2 * (1 - self.eta)
            spread = 0.5 * np.square(power * self.sigma) * loading(power * self.kappa, years)
            if not (distance := mean**power / spread) < _CLEAR_OF_ZERO:
                return float(mean), float(mean)
            order = 1 - 1 / power
            series = scipy.special.hyp1f1(-1 / power, order, -distance)
            return float(mean), float(spread ** (1 / power) / math.gamma(order) * series)

    def volatility_at(self, state: float) -> float:
        return float(np.exp(self.log_scale) * np.float64(state) ** self.gamma)

    def variance_integral(self, times: Floats) -> Floats:
        level = math.exp(2 * self.log_scale) if self.gamma == 0 else 1.0
        return level * (np.expm1(2 * self.growth * times) / (2 * self.growth) if self.growth else times)

    def state_variable(self) -> StateVariable | None:
        return None if self.gamma == 0 else GaussianState(self) if self.eta == 0 else PositiveState(self)

    def character(self, horizon: float) -> Character:
        state, memory = self._average_state(horizon)
        if self.eta < 0.5:
            # Noise alone lifts such a state away from zero.
            state = math.hypot(state, (self.sigma**2 * memory) ** (0.5 / (1 - self.eta)))
        if state <= 0:
            return Character(0.0, 0.0)
        noise = self.sigma * np.float64(state) ** (self.eta - 1) * max(abs(self.gamma), 0.5)
        return Character(self.volatility_at(state) * float(np.exp(0.5 * self.growth * horizon)), float(noise**2))

    def needed_steps(self, horizon: float) -> float:
        noise, _, steps = self._usual_steps(horizon)
        if self.eta == self.gamma == 0.5:
            # Short options see the variance reach zero within the first few steps.
            return steps + 2 + 8 * math.sqrt(noise)
        steps = super().needed_steps(horizon)
        if self.drift > 0 and self.eta < 1 and self.eta not in (0, 0.5):
            # The drift is taken apart from the noise, which converges more slowly next to zero.
            steps *= 1 + (2.5 if self.eta < 0.5 else 1.0) * min(noise, 1.0)
        return steps

    def fill_steps(self, table: Floats, grid: Floats) -> PathProcess:
        length, terms, volatility = table[ix.LENGTH], self._fill_state(table), self.volatility_at(self.x0)
        table[ix.END_SCALE] = np.exp(self.growth * grid[1:] + self.log_scale)
        table[ix.SCALE] = table[ix.END_SCALE] * np.sqrt(loading(2 * self.growth, length) / length)
        if self.eta == 0:
            return PathProcess(ix.GAUSSIAN, float(self.x0), volatility, 1.0, float(self.gamma))
        if abs(self.eta - 1) < _LOGNORMAL_WITHIN:
            terms[ix.SPREAD], terms[ix.HALF_SPREAD] = self.sigma * np.sqrt([length, length / 2])
            return PathProcess(ix.LOGNORMAL, float(self.x0), volatility, 1.0, float(self.gamma))

        power = 2.0 * (1 - self.eta)
        drift = 0.5 * power * (power - 1) * self.sigma**2
        if power == 1:
            drift, terms[ix.SHIFT] = self.drift, 0.0
        fill_factor(terms, length, power * self.kappa, drift, abs(power) * self.sigma)
        level = math.exp(min(power * math.log(max(self.x0, 1e-300)), 690.0))
        process = PathProcess(ix.ROOT_POWER, level, volatility, power, self.gamma / power)
        if abs(process.vol_power - 0.5) > 1e-12 or power < 0:
            return process
        link = terms[ix.LINK] = self.rho * terms[ix.SEEN]
        # ∫√w dB regressed on the innovation, less how the innovation moves −½ρ²∫w.
        slope = self.rho * table[ix.SCALE] * 2 / (1 + terms[ix.DECAY])
        terms[ix.TILT] = slope - 0.5 * (link * table[ix.SCALE]) ** 2 * terms[ix.WEIGHT] * terms[ix.SIGMA]
        share, explained = (link * table[ix.SCALE]) ** 2, slope**2 * terms[ix.SPAN]
        terms[ix.SLACK] = (
            share * (terms[ix.WEIGHT] * terms[ix.INFLOW] + terms[ix.BULGE]) - explained * terms[ix.INFLOW] / 2
        )
        terms[ix.SLACK_PER_LEVEL] = share * terms[ix.SPAN] - explained * terms[ix.DECAY]
        return process._replace(vol_kind=ix.SQUARE_ROOT)

    def check_finite_moments(self, continuous: bool) -> None:
        """Above η = 1 the state makes spikes of any height h, lasting h^(2 − 2η), at a rate of 1/h."""
        order = 1 if continuous else 2
        if self.eta > 1 and self.sigma > 0 and order * (2 * self.gamma + 2 - 2 * self.eta) >= 1:
            detail = (
                f"With eta {self.eta:g} and gamma {self.gamma:g}, moment {order} of the integrated variance is "
                "infinite, and so is the fair strike. Lower gamma, or take eta of 1 or less."
            )
            raise PricingError("undefined_model", detail, "/model/eta")

    def has_exact_moments(self, continuous: bool) -> bool:
        return has_exact_moments(self, continuous)

    def moments(self, times: Floats, continuous: bool) -> tuple[Floats, Floats]:
        return power_moments(self, times, continuous)
