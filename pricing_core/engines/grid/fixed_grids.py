"""Prices at a chosen level of grid, with no refinement and no error estimate, for fits and studies.

Each is extrapolated from that level and the one below. A level takes about eight times as long as the last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.engines.base import Rows
from pricing_core.engines.grid.ladder import Ladder, early_contract, european_contract, sharing_grids
from pricing_core.engines.grid.layout import Contract
from pricing_core.engines.grid.sizing import coarsest_resolution, fits_a_grid, solve_seconds
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats
from pricing_core.progress import Progress, ignore_progress


class Premiums(NamedTuple):
    value: Floats
    delta: Floats


def early_exercise_premiums(
    market: MarketState, model: VolatilityModel, rows: Rows, level: int = 1, progress: Progress = ignore_progress
) -> Premiums:
    """American less European. `market` says whether the premium is margined."""
    assert fits_a_grid(model)
    value, delta = np.zeros((2, rows.strike.size))
    for index, group in sharing_grids(rows, model):
        contract = early_contract(market, model, group)
        if contract.signs:
            ladder = Ladder(market, model, group, contract, coarsest_resolution(market, model, contract.expiry))
            value[index], delta[index], _ = ladder.extrapolated(level, market, model, progress).premium[:, 0]
    return Premiums(np.maximum(value, 0.0), delta)


def grid_seconds(market: MarketState, model: VolatilityModel, rows: Rows, level: int, *, american: bool) -> float:
    """Roughly what one model takes."""
    signs = tuple(np.unique(rows.sign).tolist()) if american else ()
    return sum(
        solve_seconds(Contract(expiry, signs), model, coarsest_resolution(market, model, expiry), one)
        for expiry in np.unique(rows.expiry).tolist()
        for one in (level - 1, level)
    )


class FrozenGrids:
    """Grids laid out for one model, on which European values are smooth in the parameters of models near it."""

    def __init__(self, market: MarketState, model: VolatilityModel, rows: Rows, level: int = 1) -> None:
        assert model.short_rate is None
        self._market, self._level, self._count = market, level, rows.strike.size
        self._ladders = []
        for index, group in sharing_grids(rows, model):
            expiry = float(group.expiry[0])
            outside = group._replace(sign=np.where(group.strike >= market.forward(expiry), 1.0, -1.0))
            resolution = coarsest_resolution(market, model, expiry)
            self._ladders.append((index, Ladder(market, model, outside, european_contract(model, outside), resolution)))

    def time_values(self, models: Sequence[VolatilityModel]) -> Floats:
        """Undiscounted, as fractions of the forward, with a row for each model. Far out, one can be just below zero."""
        market, values = self._market, np.empty((len(models), self._count))
        for index, ladder in self._ladders:
            expiry = ladder.layout.contract.expiry
            unit = market.forward(expiry) * market.discount(expiry)
            for row, model in enumerate(models):
                values[row, index] = ladder.extrapolated(self._level, market, model).european[0, 0] / unit
        return values
