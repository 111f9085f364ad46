"""The options of one expiry on successively halved grids, extrapolated, with the error that their agreement implies."""

from typing import NamedTuple

import numpy as np

from pricing_core.context import share
from pricing_core.engines.pde.events import Dividend, Exercise, GridContract
from pricing_core.engines.pde.layers import exercise_terms
from pricing_core.engines.pde.layout import Layout, Resolution, bends, coefficients_of, second_factor
from pricing_core.engines.pde.solution import Solution, solve
from pricing_core.engines.rows import Rows
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.processes.state_variables import StateVariable
from pricing_core.numerics.intrinsics import Floats, Integers

# Grids can agree by accident at one price, so they are also compared this many deviations to either side.
_NEIGHBOURS = np.array([[0.0], [-0.25], [0.25]])
_STRIKES_A_GRID = 24


class Solved(NamedTuple):
    solution: Solution
    factor: StateVariable | None
    forward: float
    discount: float


class Reading(NamedTuple):
    """In the units of the price, by [order of derivative in the underlying, neighbour, row]."""

    european: Floats
    premium: Floats


def shares_one_solution(market: MarketState, model: VolatilityModel) -> bool:
    """Whether every strike is read from the same layers."""
    is_plain = model.scale_free and market.scale_free and not model.follows_market
    return is_plain and coefficients_of(market, model).leverage() is None


def sharing_grids(
    market: MarketState, model: VolatilityModel, rows: Rows, *, whole_expiries: bool = False
) -> list[tuple[Integers, Rows]]:
    """The places and rows of each expiry, and where the rights differ in their layers, of each right.

    Strikes that cannot share a solution share a grid with some neighbours, or have their own if it has a second axis.
    """
    if rows.expiry.size < 2:
        return [(np.arange(1), rows)] * rows.expiry.size
    keys = rows.sign * rows.expiry
    if model.short_rate is None and shares_one_solution(market.without_dividends(), model):
        first_cash = market.dividends.times[market.dividends.cash > 0].min(initial=np.inf)
        keys = np.where(rows.expiry < first_cash * (1 - 1e-9), rows.expiry, keys)
    ordering, groups = np.lexsort((rows.strike, keys)), []
    for index in np.split(ordering, np.flatnonzero(np.diff(keys[ordering])) + 1):
        if whole_expiries or shares_one_solution(market.for_expiry(float(rows.expiry[index[0]])), model):
            groups.append(index)
        else:
            most = _STRIKES_A_GRID if second_factor(market, model) is None else 1
            groups += np.array_split(index, -(-index.size // most))
    return [(index, rows.take(index)) for index in groups]


def european_contract(
    market: MarketState, model: VolatilityModel, rows: Rows, strike: float | None = None
) -> GridContract:
    """For rows that share a grid. With a `strike`, all are read from its solution at their own moneyness."""
    expiry, sign = float(rows.expiry[0]), float(rows.sign[0])
    market = market.for_expiry(expiry)
    contract = GridContract(
        expiry,
        outright_calls=model.short_rate is not None and sign > 0,
        strike=float(rows.strike[0]) if strike is None else strike,
        european_sign=-1.0 if market.scale_free else sign,
    )
    if strike is None and not shares_one_solution(market, model) and np.ptp(rows.strike):
        unit = float(np.clip(market.forward(expiry), rows.strike.min(), rows.strike.max()))
        contract = contract._replace(strike=unit, strikes=tuple((rows.strike / unit).tolist()))
    return contract.with_events(Dividend(market.dividends.times)) if market.dividends else contract


def early_contract(
    market: MarketState, model: VolatilityModel, rows: Rows, dates: Floats | None = None, strike: float | None = None
) -> GridContract:
    """For rows that share a grid. It leaves out a right whose exercise never beats the forward contract."""
    contract = european_contract(market, model, rows, strike)
    times = dates if dates is not None else np.append(0.0, bends(market.breaks, contract.expiry))
    if times[0] == contract.expiry:
        return contract
    # What pays at any rate that a short rate can take pays at one of its extremes.
    rates = [0.0] if model.short_rate is None else [-1.0 if model.short_rate.is_gaussian else 0.0, 1.0]
    terms = [exercise_terms(market.with_rate_shift(rate), np.append(contract.expiry, times)) for rate in rates]
    signs = tuple(
        sign
        for sign in (-1.0, 1.0)
        if sign in rows.sign
        and (
            (sign > 0 and bool(contract.events))
            or any(((sign * (cash - 1) < 0) | (sign * (asset - 1) > 0)).any() for cash, asset in terms)
        )
    )
    contract = contract._replace(signs=signs, is_american=dates is None)
    if dates is None:
        return contract
    # On an ex-date a Bermudan sees the level after the fall, so going backwards its exercise comes first.
    return contract._replace(events=()).with_events(Exercise(dates[:-1]), *contract.events)


class NestedGrids:
    """Rows of one expiry on one layout. Other markets and models near the first can be read on the same grids."""

    def __init__(
        self, market: MarketState, model: VolatilityModel, rows: Rows, contract: GridContract, resolution: Resolution
    ) -> None:
        self.market, self.model, self.rows = market, model, rows
        own_layers = len(contract.strikes) > 1
        # By row: the price that is one on the grid, its European layer, and its early one.
        self.units = np.full(rows.sign.size, contract.strike) if own_layers else rows.strike
        self._europeans = np.arange(rows.sign.size) * (own_layers * (1 + len(contract.signs)))
        self.layers = self._europeans.copy()
        for layer, sign in enumerate(contract.signs, start=1):
            self.layers[rows.sign == sign] += layer
        self.layout = Layout.design(market, model, contract, self.units, resolution)
        self._solutions: dict[int, Solution] = {}

    def solved(self, level: int, market: MarketState, model: VolatilityModel) -> Solved | None:
        """None for a model whose state is of another kind than the one that the grids were laid out for."""
        layout, factor = self.layout, second_factor(market, model)
        expiry = layout.contract.expiry - (market.clock.elapsed - self.market.clock.elapsed)
        if type(factor) is not type(layout.factor):
            return None
        is_first = market is self.market and (model is self.model or self._shares_solutions(model, factor))
        market = market.with_rate_shift(layout.mean_rate)
        solution = self._solutions.get(level) if is_first else None
        if solution is None:
            solution = solve(layout, level, market, model, expiry)
        if is_first:
            self._solutions[level] = solution
        return Solved(solution, factor, float(market.forward(expiry)), float(market.discount(expiry)))

    def read(self, level: int, market: MarketState, model: VolatilityModel, neighbours: bool = False) -> Reading:
        """NaN where there is no solution."""
        contract, units, rows = self.layout.contract, self.units, self.rows
        moves = np.exp(min(self.layout.deviation, 1.0) * _NEIGHBOURS[: 3 if neighbours else 1])
        if (solved := self.solved(level, market, model)) is None:
            return Reading(*np.full((2, 3, moves.size, units.size), np.nan))
        solution, factor, forward, discount = solved
        forwards, growth = forward * moves, solution.per_level
        found = solution.read(factor, (forwards / units + solution.owed).ravel()).reshape(3, -1, moves.size, units.size)
        scale = discount * (1.0 if contract.is_digital else units)
        found[0] *= scale
        found[1] *= scale * growth / units
        found[2] *= scale * (growth / units) ** 2
        by_row, each = found.swapaxes(1, 2), np.arange(units.size)
        european, early = by_row[:, :, self._europeans, each], by_row[:, :, self.layers, each]
        premium, is_call = early - european, (rows.sign > 0) & (not contract.outright_calls)
        if contract.is_digital:
            european *= np.where(is_call, -1.0, 1.0)
            european[0] += is_call * discount
        else:
            european[0] += is_call * (discount * (forwards - rows.strike))
            european[1] += is_call * (discount * growth)
        return Reading(european, premium)

    def extrapolated(self, level: int, market: MarketState, model: VolatilityModel) -> Reading:
        """From `level` and the one below."""
        with share(0.0, 0.1):
            coarse = self.read(level - 1, market, model)
        with share(0.1, 1.0):
            fine = self.read(level, market, model)
        return Reading(richardson(coarse.european, fine.european), richardson(coarse.premium, fine.premium))

    def _shares_solutions(self, model: VolatilityModel, factor: StateVariable | None) -> bool:
        """Whether another model differs from the first in nothing but the volatility's present state."""
        if factor is None or self.layout.factor is None or model.short_rate is not None:
            return False
        if not shares_one_solution(self.market.without_dividends(), model):
            return False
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
