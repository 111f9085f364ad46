"""What a model may offer the engines. Each engine asks for one of these, and knows nothing else of the model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pricing_core.models.processes.leverage import Leverage as Leverage
from pricing_core.models.processes.state_variables import StateVariable
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.paths.walk import PathProcess


class PdeCoefficients(Protocol):
    """The variance is the product of a part that depends on time, one on a random state, and one on the level."""

    @property
    def breaks(self) -> Floats:
        """The times at which the first part jumps."""

    def variance_integral(self, times: Floats) -> Floats:
        """Of the first part."""

    def state_variable(self) -> StateVariable | None: ...

    def leverage(self) -> Leverage | None: ...


class Character(NamedTuple):
    """Rough sizes, for choosing steps, bumps and controls. No price depends on their being right."""

    volatility: float  # the diffusion's, over the horizon
    log_vol_variance: float  # the variance a year of the volatility's logarithm


class PathStep(Protocol):
    """A step of any length, in the terms of the kernel in `numerics/paths`."""

    @property
    def has_constant_variance(self) -> bool: ...

    def character(self, horizon: float) -> Character: ...

    def needed_steps(self, horizon: float) -> float:
        """To keep the bias below the error of the usual number of paths. Zero if a step is exact."""

    def fill_steps(self, table: Floats, grid: Floats) -> PathProcess:
        """Write the volatility's columns of the step table, whose lengths are already there."""


class ReturnMoments(Protocol):
    """The first two moments of each period's log return, less its carry, which give a variance swap's strike."""

    def check_finite_moments(self, continuous: bool) -> None: ...

    def has_exact_moments(self, continuous: bool) -> bool: ...

    def moments(self, times: Floats, continuous: bool) -> tuple[Floats, Floats]: ...


class VolatilityProcess(PdeCoefficients, PathStep, ReturnMoments, Protocol):
    """A process that offers all three."""


@dataclass(frozen=True)
class Levered(ABC):
    """The PDE coefficients of a diffusion that has no leverage of its own, with its volatility scaled by one."""

    diffusion: VolatilityProcess

    @property
    def breaks(self) -> Floats:
        return self.diffusion.breaks

    def variance_integral(self, times: Floats) -> Floats:
        return self.diffusion.variance_integral(times)

    def state_variable(self) -> StateVariable | None:
        return self.diffusion.state_variable()

    @abstractmethod
    def leverage(self) -> Leverage: ...
