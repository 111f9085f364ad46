"""The options of one expiry on successively halved grids, extrapolated, with the error that their agreement implies."""

from typing import NamedTuple

import numpy as np

from pricing_core.engines.base import Rows
from pricing_core.engines.grid.factors import Factor, second_factor
from pricing_core.engines.grid.layout import Contract, Layout, Resolution, bends
from pricing_core.engines.grid.solution import Solution, exercise_terms, solve
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.short_rates import Cir
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.progress import Progress, ignore_progress, share_of

# Grids can agree by accident at one price, so they are also compared this many deviations to either side.
_NEIGHBOURS = np.array([[0.0], [-0.25], [0.25]])


class Reading(NamedTuple):
    """In the units of the price, by [order of derivative in the underlying, neighbour, row]."""

    european: Floats
    premium: Floats


def sharing_grids(rows: Rows, model: VolatilityModel) -> list[tuple[Integers, Rows]]:
    """The positions and the rows of each expiry, and under a short rate of each right too."""
    keys = rows.expiry if model.short_rate is None else rows.sign * rows.expiry
    ordering = np.argsort(keys, kind="stable")
    if not keys.size or keys[ordering[0]] == keys[ordering[-1]]:
        return [(ordering, rows)] if keys.size else []
    return [(index, rows.take(index)) for index in np.split(ordering, np.flatnonzero(np.diff(keys[ordering])) + 1)]


def european_contract(model: VolatilityModel, rows: Rows) -> Contract:
    """For rows that share a grid."""
    return Contract(float(rows.expiry[0]), outright_calls=model.short_rate is not None and bool(rows.sign[0] > 0))


def early_contract(market: MarketState, model: VolatilityModel, rows: Rows, dates: Floats | None = None) -> Contract:
    """For rows that share a grid. It leaves out a right whose exercise never beats the forward contract."""
    contract = european_contract(model, rows)
    times = dates if dates is not None else np.append(0.0, bends([market.rate, market.dividend], contract.expiry))
    if times[0] == contract.expiry:
        return contract
    # What pays at any rate that a short rate can take pays at one of its extremes.
    rates = [0.0] if model.short_rate is None else [0.0 if isinstance(model.short_rate, Cir) else -1.0, 1.0]
    terms = [exercise_terms(market.with_rate_shift(rate), np.append(contract.expiry, times)) for rate in rates]
    signs = tuple(
        sign
        for sign in (-1.0, 1.0)
        if sign in rows.sign
        and any(((sign * (cash - 1) < 0) | (sign * (asset - 1) > 0)).any() for cash, asset in terms)
    )
    return contract._replace(signs=signs, dates=dates)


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
        factor = second_factor(market, model)
        expiry = layout.contract.expiry - (market.clock.elapsed - self.market.clock.elapsed)
        if type(factor) is not type(layout.factor):
            return Reading(*np.full((2, 3, 1, strike.size), np.nan))
        is_first = market is self.market and self._shares_solutions(model, factor)
        market = market.with_rate_shift(layout.mean_rate)
        solution = self._solutions.get(level) if is_first else None
        if solution is None:
            solution = solve(layout, level, market, model, expiry, progress)
        if is_first:
            self._solutions[level] = solution

        forward, discount = market.forward(expiry), market.discount(expiry)
        forwards = forward * np.exp(min(layout.deviation, 1.0) * _NEIGHBOURS[: 3 if neighbours else 1])
        found = solution.read(factor, (forwards / strike).ravel()).reshape(3, -1, forwards.size, strike.size)
        growth = forward / market.underlying
        found[0] *= discount * strike
        found[1] *= discount * growth
        found[2] *= discount * growth**2 / strike
        european = found[:, 0]
        premium = np.take_along_axis(found, self._layers[None, None, None], axis=1)[:, 0] - european
        is_call = (self.rows.sign > 0) & (not layout.contract.outright_calls)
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

    def _shares_solutions(self, model: VolatilityModel, factor: Factor | None) -> bool:
        """Whether a model differs from the first in nothing but the volatility's present state."""
        if factor is None or self.layout.factor is None or model.short_rate is not None:
            return model is self.model
        return factor.law == self.layout.factor.law and model.jumps == self.model.jumps


def richardson(coarse: Floats, fine: Floats) -> Floats:
    return fine + (fine - coarse) / 3


def error_of(coarsest: Floats, coarse: Floats, fine: Floats) -> Floats:
    """For the extrapolation of the last two of three levels' values, which are by [neighbour, row].

    The first term is all of the error if that falls only like the step. The second stands for the part, near an
    exercise boundary, that falls irregularly.
    """
    change = np.abs(richardson(coarse, fine) - richardson(coarsest, coarse))
    error: Floats = (change + 0.15 * np.abs(fine - coarse)).max(axis=0)
    return error
