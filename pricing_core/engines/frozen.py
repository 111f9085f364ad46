"""Pricing the same quotes again and again, for a fit, on a discretisation that is held still."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pricing_core.engines.rows import Rows
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats, Integers

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class FitRows:
    """Options sorted by expiry, with the volatility at which each is quoted."""

    state: MarketState
    rows: Rows
    forward: Floats
    discount: Floats  # one where the premium is margined
    vol: Floats  # Black's, for the quote's own exercise
    american: Flags
    margined: Flags

    @cached_property
    def intrinsic(self) -> Floats:
        return self.discount * np.maximum(self.rows.sign * (self.forward - self.rows.strike), 0.0)


class FrozenPricer(ABC):
    """Its prices are smooth in the parameters, so that their differences are derivatives."""

    method: str
    is_exact = True  # if not, each evaluation is costly and has an error of its own
    resolution = 1e-10  # the smallest value, as a fraction of the forward, that is clear of numerical error
    step = 1e-6  # a change of coordinate that is small, yet clear of that error
    cost = 1e-4  # roughly the seconds that one model takes
    premiums_cost = 0.0

    @abstractmethod
    def time_values(self, models: Sequence[VolatilityModel]) -> Floats:
        """Of Europeans, undiscounted and as fractions of the forward, with a row for each of some similar models."""

    def changes(self, models: Sequence[VolatilityModel]) -> Floats:
        """The first model's time values, and how far each other model, which is very near it, moves them."""
        values = self.time_values(models)
        return np.vstack([values[0], values[1:] - values[0]])

    def premiums(self, model: VolatilityModel) -> Floats | None:
        """Of early exercise, in the units of the underlying, if this pricer finds them itself."""
        return None

    def lay_out_again(self) -> None:  # noqa: B027
        """Let the next model move the discretisation, as at the start of a search."""


def by_premium(
    state: MarketState, margined: Flags, among: Flags | bool = True
) -> Iterator[tuple[MarketState, Integers]]:
    """Some rows, as those paid upfront and those margined, each with the market that prices them."""
    for market, rows in ((state, among & ~margined), (state.margined(), among & margined)):
        if rows.any():
            yield market, np.flatnonzero(rows)


def by_market(
    state: MarketState, expiry: Floats, margined: Flags, among: Flags | bool = True
) -> Iterator[tuple[MarketState, Integers]]:
    """As `by_premium`, and apart for each future of a strip, and for the rows that expire before any dividend."""
    for market, index in by_premium(state, margined, among):
        if market.strip is None and not market.dividends:
            yield market, index
            continue
        kinds = market.dividends.count(expiry[index]) > 0 if market.strip is None else market.strip.index(expiry[index])
        for kind in np.unique(kinds):
            part = index[kinds == kind]
            yield market.for_expiry(float(expiry[part].max())), part
