"""A volatility that is known in advance: by time, or by time and the level of the underlying."""

import math
from dataclasses import dataclass

import numpy as np

from pricing_core.market.curves import TermStructure
from pricing_core.models.processes.leverage import Leverage
from pricing_core.models.processes.offers import Character
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.paths import layout as ix
from pricing_core.numerics.paths.walk import PathProcess


@dataclass(slots=True)
class _KnownVariance:
    variance: TermStructure

    @property
    def breaks(self) -> Floats:
        return self.variance.breaks

    def variance_integral(self, times: Floats) -> Floats:
        return self.variance.integral(times)

    def state_variable(self) -> None:
        return None


@dataclass(slots=True)
class LocalVolatility(_KnownVariance):
    """The root of `variance`, times a factor by level and time. It offers only PDE coefficients."""

    factor: Leverage

    def leverage(self) -> Leverage:
        return self.factor


@dataclass(slots=True)
class Deterministic(_KnownVariance):
    def leverage(self) -> None:
        return None

    @property
    def has_constant_variance(self) -> bool:
        return not self.breaks.size

    def character(self, horizon: float) -> Character:
        return Character(math.sqrt(self.variance.average(horizon)), 0.0)

    def needed_steps(self, horizon: float) -> float:
        return 0.0

    def fill_steps(self, table: Floats, grid: Floats) -> PathProcess:
        table[ix.SCALE] = np.sqrt(np.maximum(np.diff(self.variance.integral(grid)), 0.0) / table[ix.LENGTH])
        return PathProcess()

    def check_finite_moments(self, continuous: bool) -> None:
        """They always are."""

    def has_exact_moments(self, continuous: bool) -> bool:
        return True

    def moments(self, times: Floats, continuous: bool) -> tuple[Floats, Floats]:
        variance = np.diff(self.variance.integral(times))
        return -variance / 2, variance + variance**2 / 4
