"""The options of one expiry on successively halved grids, extrapolated, with the error that their agreement implies."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing_core.engines.base import Rows
from pricing_core.engines.grid.factors import volatility_factor
from pricing_core.engines.grid.layout import Contract, Layout, Resolution, bends
from pricing_core.engines.grid.solution import Solution, exercise_terms, solve
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.progress import Progress, ignore_progress, share_of

# Grids can agree by accident at one price, so they are also compared this many deviations to either side.
_NEIGHBOURS = np.array([[0.0], [-0.25], [0.25]])


class Reading(NamedTuple):
    """In the units of the price, by [order of derivative in the underlying, neighbour, row]."""

    european: Floats
    premium: Floats


def by_expiry(rows: Rows) -> Iterator[tuple[Integers, Rows]]:
    ordering = np.argsort(rows.expiry, kind="stable")
    if ordering.size and rows.expiry[ordering[0]] == rows.expiry[ordering[-1]]:
        yield ordering, rows
    elif ordering.size:
        for index in np.split(ordering, np.flatnonzero(np.diff(rows.expiry[ordering])) + 1):
            yield index, rows.take(index)


def early_contract(market: MarketState, rows: Rows, dates: Floats | None = None) -> Contract:
    """For rows of one expiry. It leaves out a right whose exercise never beats the forward contract, and so never pays."""
    expiry = float(rows.expiry[0])
    times = dates if dates is not None else np.append(0.0, bends([market.rate, market.dividend], expiry))
    cash, asset = exercise_terms(market, np.append(expiry, times))
    signs = [
        sign
        for sign in (-1.0, 1.0)
        if (rows.sign == sign).any() and ((sign * (cash - 1) < 0) | (sign * (asset - 1) > 0)).any()
    ]
    return Contract(expiry, tuple(signs), dates)


class Ladder:
    """Rows of one expiry on one layout. Other markets and models near the first can be read on the same grids."""

    def __init__(
        self, market: MarketState, model: VolatilityModel, rows: Rows, contract: Contract, resolution: Resolution
    ) -> None:
        self.market, self.model, self.rows = market, model, rows
        self.layout = Layout.design(market, model, contract, rows.strike, resolution)
        self._layers = np.zeros(rows.sign.size, dtype=np.int64)
        for layer, sign in enumerate(contract.signs, start=1):
            self._layers[rows.sign == sign] = layer
        self._solutions: dict[int, Solution] = {}

    def read(
        self, level: int, market: MarketState, model: VolatilityModel, progress: Progress, neighbours: bool = False
    ) -> Reading:
        """NaN for a model whose state is of another kind than the one that the grids were laid out for."""
        layout, strike = self.layout, self.rows.strike
        factor, expiry = volatility_factor(model.dynamics(market)), layout.contract.expiry
        expiry -= market.clock.elapsed - self.market.clock.elapsed
        if type(factor) is not type(layout.factor):
            return Reading(*np.full((2, 3, 1, strike.size), np.nan))
        same_law = model is self.model or (
            factor is not None and layout.factor is not None
            and factor.law == layout.factor.law and model.jumps == self.model.jumps
        )  # fmt: skip
        if market is self.market and same_law:
            if level not in self._solutions:
                self._solutions[level] = solve(layout, level, market, model, expiry, progress)
            solution = self._solutions[level]
        else:
            solution = solve(layout, level, market, model, expiry, progress)

        forward, discount = market.forward(expiry), market.discount(expiry)
        forwards = forward * np.exp(min(layout.deviation, 1.0) * _NEIGHBOURS[: 3 if neighbours else 1])
        found = solution.read(factor, (forwards / strike).ravel()).reshape(3, -1, forwards.size, strike.size)
        growth = forward / market.underlying
        found[0] *= discount * strike
        found[1] *= discount * growth
        found[2] *= discount * growth**2 / strike
        european = found[:, 0]
        premium = np.take_along_axis(found, self._layers[None, None, None], axis=1)[:, 0] - european
        is_call = self.rows.sign > 0
        european[0] += is_call * (discount * (forwards - strike))
        european[1] += is_call * (discount * growth)
        return Reading(european, premium)

    def extrapolated(
        self, level: int, market: MarketState, model: VolatilityModel, progress: Progress = ignore_progress
    ) -> Reading:
        """From `level` and the one below."""
        coarse = self.read(level - 1, market, model, share_of(progress, 0.0, 0.1))
        fine = self.read(level, market, model, share_of(progress, 0.1, 1.0))
        return Reading(richardson(coarse.european, fine.european), richardson(coarse.premium, fine.premium))


def richardson(coarse: Floats, fine: Floats) -> Floats:
    return fine + (fine - coarse) / 3


def error_of(coarsest: Floats, coarse: Floats, fine: Floats) -> Floats:
    """For the extrapolation of the last two of three levels' values, which are by [neighbour, row].

    The second term stands for the part of the error, near an exercise boundary, that falls irregularly.
    """
    change = np.abs(richardson(coarse, fine) - richardson(coarsest, coarse))
    error: Floats = (0.5 * change + 0.15 * np.abs(fine - coarse)).max(axis=0)
    return error
