"""One solve: a model on one level of a layout.

Values are undiscounted and per unit of strike. A call is held as its excess over the forward contract, so that every
layer starts from the put's bounded payoff, and one European layer serves both rights.
"""

import math
from dataclasses import dataclass

import numpy as np

from pricing_core.engines.grid import adi
from pricing_core.engines.grid.factors import Coefficients, Factor, second_factor, total_variance_scale
from pricing_core.engines.grid.interpolation import NO_JUMPS, interpolate, jump_operator
from pricing_core.engines.grid.lanes import LANES
from pricing_core.engines.grid.layout import Contract, Layout, active_jumps
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats
from pricing_core.progress import Progress

_OPERATIONS_AT_ONCE = 2e7


@dataclass(frozen=True)
class Solution:
    prices: Floats  # today's forward over the strike, by row
    states: Floats | None
    values: Floats  # by [row, layer, state]: the European layer, and then one for each of the contract's signs

    def read(self, factor: Factor | None, moneyness: Floats) -> Floats:
        """By [order of derivative, layer, point], at the factor's present state."""
        if self.states is None or factor is None:
            return interpolate(self.prices, self.values[:, :, 0], moneyness)
        first = min(max(int(self.states.searchsorted(factor.start)) - 2, 0), self.states.size - 4)
        nodes, start = self.states[first : first + 4].tolist(), factor.start
        weights = [math.prod((start - other) / (node - other) for other in nodes if other != node) for node in nodes]
        return interpolate(self.prices, self.values[:, :, first : first + 4] @ np.array(weights), moneyness)


def solve(
    layout: Layout, level: int, market: MarketState, model: VolatilityModel, expiry: float, progress: Progress
) -> Solution:
    """`market` includes the layout's mean rate. `expiry` is the layout's own, or a little less if time is bumped."""
    dynamics, jumps, signs = model.dynamics(market), active_jumps(model), layout.contract.signs
    factor, log_prices, layers = second_factor(market, model), layout.log_prices(level), 1 + len(signs)
    coefficients = None
    if factor is not None and layout.factor is not None:
        coefficients = factor.coefficients(layout.factor_mesh(level), layout.factor)
    rows = _row_table(log_prices)
    excess_rate = np.zeros(1)
    if coefficients is not None and model.short_rate is not None:
        excess_rate = coefficients.state - layout.mean_rate
        coefficients = coefficients._replace(vol=np.ones(excess_rate.size))
    drift = market.carried * excess_rate + layout.frame_drift - (0.0 if jumps is None else jumps.compensator)
    rho = 0.0 if factor is None else factor.process.rho
    columns = _column_table(coefficients, rho, drift, market.discounted * excess_rate, layers)
    prices, states = np.exp(log_prices), 1 if coefficients is None else coefficients.state.size
    jump_weights, bands = NO_JUMPS if jumps is None else jump_operator(prices, jumps, layout.jump_points(level))

    times, exercisable = _times(layout, level, expiry)
    growth = np.exp(layout.frame_drift * (expiry - times))
    steps = np.empty((exercisable.size, adi.STEP_FIELDS))
    steps[:, adi.LENGTH] = times[:-1] - times[1:]
    variance = total_variance_scale(dynamics, times)
    # The layout has refused variance that falls, but a bump can still tip a flat stretch over.
    steps[:, adi.VARIANCE_SCALE] = np.maximum(variance[:-1] - variance[1:], 0.0) / steps[:, adi.LENGTH]
    steps[:, adi.EDGE_CHANGE] = prices[0] * (growth[:-1] - growth[1:])
    lines = _exercise_lines(market, layout.contract, times, growth, exercisable)
    sides = _exercise_sides(market, model, signs, times) if layout.contract.dates is None else (False, False)

    height, width = prices.size, columns.shape[1]
    workspace = _aligned_zeros(adi.PLANES, height * width + 2 * LANES)
    values = workspace[adi.VALUES, LANES:-LANES].reshape(height, width)
    values[:] = _payoff(log_prices, 1.0 if layout.contract.outright_calls else -1.0)[:, None]
    layer_of_column = np.minimum(np.arange(width) // states, layers - 1)
    at_once = max(int(_OPERATIONS_AT_ONCE / (width * (height + jump_weights.size / 40))), 1)
    for first in range(0, len(steps), at_once):
        progress(first / len(steps))
        part = slice(first, first + at_once)
        adi.march(
            workspace, rows, columns, jump_weights, bands, steps[part], lines[part].take(layer_of_column, axis=2),
            *sides, coefficients is not None,
        )  # fmt: skip
    return Solution(
        prices * growth[-1],
        None if coefficients is None else coefficients.state,
        values[:, : layers * states].reshape(height, layers, states).copy(),
    )


def exercise_terms(market: MarketState, times: Floats) -> tuple[Floats, Floats]:
    """What the strike, and the underlying for each unit of its forward, grow to from each time to the first."""
    rate, dividend = market.rate.integral(times), market.dividend.integral(times)
    rate, dividend = rate[0] - rate, dividend[0] - dividend
    return np.exp(market.discounted * rate), np.exp((market.discounted - market.carried) * rate + dividend)


def _exercise_sides(
    market: MarketState, model: VolatilityModel, signs: tuple[float, ...], times: Floats
) -> tuple[bool, bool]:
    """Whether exercise can lie above a price that is held, and below one.

    There are two boundaries if a put deep in the money is held, as at a negative rate, or a call, at a negative yield.
    """
    if signs and model.short_rate is not None:
        return True, True
    cash, asset = exercise_terms(market, times)
    calls, puts = 1.0 in signs, -1.0 in signs
    return (
        calls or (puts and bool((cash[1:] < cash[:-1]).any())),
        puts or (calls and bool((asset[1:] < asset[:-1]).any())),
    )


def _times(layout: Layout, level: int, expiry: float) -> tuple[Floats, Floats]:
    """Time that has passed comes out of the steps before the first date, in proportion."""
    times, exercisable = layout.times(level)
    if elapsed := layout.contract.expiry - expiry:
        first = layout.contract.expiry if layout.contract.dates is None else layout.contract.dates[0]
        times = times - elapsed * np.minimum(times / first, 1.0)
    return times, exercisable


def _exercise_lines(
    market: MarketState, contract: Contract, times: Floats, growth: Floats, exercisable: Floats
) -> Floats:
    """The value of exercise after each step, by [step, power of e^y, layer]."""
    lines = np.zeros((exercisable.size, 2, 1 + len(contract.signs)))
    cash, asset = exercise_terms(market, times)
    for layer, sign in enumerate(contract.signs, start=1):
        forward = float(sign > 0 and not contract.outright_calls)
        lines[:, 0, layer] = forward - sign * cash[1:]
        lines[:, 1, layer] = (sign * asset[1:] - forward) * growth[1:]
    lines[:, 0, 0] = lines[exercisable == 0, 0] = adi.NEVER
    return lines


def _payoff(log_prices: Floats, sign: float) -> Floats:
    payoff = np.maximum(sign * np.expm1(log_prices), 0.0)
    strike = int(log_prices.searchsorted(0.0))
    # The average over the strike's own cell, without which the kink costs most of the accuracy.
    payoff[strike] = (log_prices[strike + 1] - log_prices[strike - 1]) / 16
    return payoff


def _row_table(log_prices: Floats) -> Floats:
    """Weights that are exact for 1, y and e^y, so that a forward contract has no error however wide the cells."""
    rows = np.zeros((log_prices.size, adi.ROW_FIELDS))
    gaps = log_prices[1:] - log_prices[:-1]
    down, up = gaps[:-1], gaps[1:]
    fall, rise = np.expm1(-down), np.expm1(up)
    scale = 1 / (down * rise + up * fall)
    rows[:, adi.PRICE] = np.exp(log_prices)
    rows[1:-1, adi.CURVE_BELOW], rows[1:-1, adi.CURVE_ABOVE] = rise * scale, -fall * scale
    rows[1:-1, adi.SLOPE_BELOW], rows[1:-1, adi.SLOPE_ABOVE] = (up - rise) * scale, (down + fall) * scale
    return rows


def _column_table(coefficients: Coefficients | None, rho: float, drift: Floats, rate: Floats, layers: int) -> Floats:
    """Central differences. At either end the value is taken as linear in the state, which is exact at zero."""
    states = 1 if coefficients is None else coefficients.state.size
    table = _aligned_zeros(adi.COLUMN_FIELDS, LANES * -(-layers * states // LANES))
    if coefficients is None:
        table[adi.HALF_VARIANCE], table[adi.DRIFT] = 0.5, drift
        return table
    state, pull, noise, vol = coefficients
    gaps = state[1:] - state[:-1]
    down, up = gaps[:-1], gaps[1:]
    per_down, per_up = 1 / (down * (down + up)), 1 / (up * (down + up))
    diffusion, mixed = noise[1:-1] ** 2, (rho * noise * vol)[1:-1]
    own = table[:, :states]
    own[adi.HALF_VARIANCE], own[adi.DRIFT], own[adi.RATE] = 0.5 * vol**2, drift, rate
    own[adi.LEFT, 1:-1] = (diffusion - pull[1:-1] * up) * per_down
    own[adi.RIGHT, 1:-1] = (diffusion + pull[1:-1] * down) * per_up
    own[adi.RIGHT, 0], own[adi.LEFT, -1] = pull[0] / gaps[0], -pull[-1] / gaps[-1]
    own[adi.MIXED_LEFT, 1:-1], own[adi.MIXED_RIGHT, 1:-1] = -mixed * up * per_down, mixed * down * per_up
    for layer in range(1, layers):
        table[:, layer * states : (layer + 1) * states] = own
    return table


def _aligned_zeros(rows: int, width: int) -> Floats:
    """Starting on a cache line, so that no load of lanes straddles two."""
    block = np.zeros(rows * width + LANES)
    skip = -block.ctypes.data // 8 % LANES
    return block[skip : skip + rows * width].reshape(rows, width)
