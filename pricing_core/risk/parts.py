"""The pieces that a book is valued in. Each answers for one unit of each of its positions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing_core.context import equal_share
from pricing_core.engines.base import Engine, PricedRows
from pricing_core.errors import PricingError, beyond_a_double
from pricing_core.market.scenarios import Scenario
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.prepare import Pricer
from pricing_core.threads import Outcome


@dataclass(slots=True)
class Holding:
    """A position that has been checked."""

    index: int
    pricer: Pricer
    expiry: float  # in years
    horizons: tuple[float, ...] = ()  # the shifts of time, in years by its own clock


class PartValues(NamedTuple):
    """By (position, ratio)."""

    price: Floats
    error: Floats
    without_volatility: Sequence[int] = ()  # the positions in the book that are NaN because the shift left them none


class Part(ABC):
    index: list[int]  # its positions
    horizons: tuple[float, ...]
    engines: tuple[Engine, ...] = ()
    today_cost: float  # roughly, in seconds
    slice_cost: float  # of the scenarios that differ only in the underlying
    call_cost = 0.0  # of one call to its engine in a scenario
    is_simulated = False

    def cost(self, slices: int) -> float:
        """One more slice gives the value that P&L is measured from."""
        return self.today_cost + self.cost_of_slices(slices + 1)

    def cost_of_slices(self, slices: int) -> float:
        return slices * (self.slice_cost + 5e-5)

    @abstractmethod
    def today(self) -> PricedRows:
        """With the Greeks, and the method's name. This is called before `shifted`, which threads may share."""

    @abstractmethod
    def shifted(self, scenario: Scenario, ratios: Floats) -> PartValues:
        """Under a scenario, at each multiple of the underlying. Raises `PricingError` if any position is refused."""

    def halves(self) -> "list[Part]":
        """Two halves, to find which of its positions cannot be valued. Empty if it has only one."""
        return []


def as_refusal(error: PricingError | OverflowError) -> PricingError:
    return error if isinstance(error, PricingError) else beyond_a_double()


def or_by_halves(work: Callable[[Part], Outcome], part: Part) -> list[tuple[Part, Outcome | PricingError]]:
    """What comes of the part; or, if that is refused, of pieces of it, down to the positions that are refused alone."""
    try:
        return [(part, work(part))]
    except (PricingError, OverflowError) as error:
        found: list[tuple[Part, Outcome | PricingError]] = []
        for at, half in enumerate(part.halves()):
            with equal_share(at, 2):
                found += or_by_halves(work, half)
        return found or [(part, as_refusal(error))]


class Hedge(Part):
    """The underlying itself. Like cash that a contract has paid, it earns and costs nothing as time passes.

    A stock falls by a dividend that passes and its holder is paid it, so that is no P&L.
    """

    today_cost = slice_cost = 1e-5

    def __init__(self, index: int, level: float, is_future: bool, greeks: dict[str, float], times: int) -> None:
        self.index, self.horizons = [index], (0.0,) * times
        self._level, self._is_future, self._greeks = level, is_future, greeks

    def today(self) -> PricedRows:
        greeks: dict[str, Floats] = {name: np.array([value]) for name, value in self._greeks.items()}
        return PricedRows(np.array([0.0 if self._is_future else self._level]), np.zeros(1), greeks, "analytic")

    def shifted(self, scenario: Scenario, ratios: Floats) -> PartValues:
        price = self._level * (ratios[None] - self._is_future)
        return PartValues(price, np.zeros_like(price))
